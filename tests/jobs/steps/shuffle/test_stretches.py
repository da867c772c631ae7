"""The loops that pass over long runs of rows, against a reading of each row."""

from itertools import groupby
from random import Random

import numpy as np
import pytest

from liability_jobs.steps.shuffle.stretches import find_stretches

EDGES_PER_NETWORK = 50
NETWORKS = 3


def runs_with_strays(random):
    """(label, edge) for runs of any length, with a row here and there that belongs elsewhere."""
    rows = []
    for _ in range(40):
        label = random.randrange(3)
        first = random.randrange(NETWORKS) * EDGES_PER_NETWORK
        length = random.choice([1, 2, 65, 300])
        rows += [[label, first + random.randrange(EDGES_PER_NETWORK)] for _ in range(length)]
    for row in random.sample(rows, 10):
        row[0] = random.randrange(3)
    for row in random.sample(rows, 10):
        row[1] = random.choice([-1, 0, EDGES_PER_NETWORK - 1, EDGES_PER_NETWORK])
    return rows


@pytest.mark.parametrize("seed", range(20))
def test_a_stretch_ends_at_any_row_of_another_scenario_or_network_or_with_no_edge(seed):
    rows = runs_with_strays(Random(seed))
    expected = []
    first = 0
    for (label, network), run in groupby(rows, lambda row: (row[0], row[1] // EDGES_PER_NETWORK)):
        end = first + len(list(run))
        if network >= 0:
            expected.append([first, end - first, network, label])
        first = end
    labels, edges = np.array(rows, np.int32).T.copy()
    edge_network = np.repeat(np.arange(NETWORKS, dtype=np.int32), EDGES_PER_NETWORK)
    edge_starts = np.arange(NETWORKS + 1, dtype=np.int32) * EDGES_PER_NETWORK
    stretches = find_stretches(edges, labels, edge_network, edge_starts)
    assert np.transpose(stretches).tolist() == expected

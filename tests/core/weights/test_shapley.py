"""Shapley weights, against exact arithmetic."""

from fractions import Fraction
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from liability_core import ModelError, Network, exact_shapley_weights, liabilities, shapley_weights
from liability_core.graph.generators import grid
from liability_core.graph.path_counts import log10_paths
from liability_core.weights.exact import shapley_numerators
from tests import oracles
from tests.core.networks import TRIANGLE, named


def test_weights_match_path_enumeration():
    random = Random(2)
    for _ in range(150):
        graph = oracles.random_graph(random, 8)
        network = Network.from_edges(graph)
        for source in oracles.movers(graph):
            exact = oracles.weights("shapley", graph, source)
            expected = [float(exact.get(agent, 0)) for agent in network.agents]
            np.testing.assert_allclose(shapley_weights(network, source), expected, rtol=1e-13)
            numerators = shapley_numerators(network.reachable(source))
            assert [Fraction(n, sum(numerators)) for n in numerators] == list(exact.values())


def test_no_overflow_at_two_to_the_3000_paths():
    network = named(grid(3000))
    weights = dict(zip(network.agents, shapley_weights(network), strict=True))
    assert log10_paths(network).max() == pytest.approx(3000 * np.log10(2), rel=1e-14)
    assert weights.pop("t") == 0
    assert weights.pop("s") == pytest.approx(1 / 3001, rel=1e-10, abs=0)
    np.testing.assert_allclose(list(weights.values()), 1 / 6002, rtol=1e-10)


def test_depth_100_000_with_paths_of_every_length():
    depth = 100_000
    chain = [f"{i:06}" for i in range(depth)]
    network = Network.from_edges([*pairwise(chain), *((agent, "end") for agent in chain)])
    # Agent i moves on the paths of lengths i + 1 to depth, one of each.
    expected = np.cumsum(1 / np.arange(depth, 0, -1, dtype=np.longdouble))[::-1] / depth
    np.testing.assert_allclose(shapley_weights(network)[:-1], expected.astype(float), rtol=1e-10)


@pytest.mark.parametrize("agents", [33, 34, 129, 130, 257, 400])
def test_irregular_graphs_on_both_sides_of_each_quadrature(agents):
    random = Random(agents)
    names = [f"{i:03}" for i in range(agents)]
    jumps = [(i, min(i + random.choice([2, 3, 40]), agents - 1)) for i in range(agents - 1)]
    network = Network.from_edges([*pairwise(names), *((names[i], names[j]) for i, j in jumps)])
    exact = [float(weight) for weight in exact_shapley_weights(network).values()]
    np.testing.assert_allclose(shapley_weights(network), exact, rtol=1e-11)


@pytest.mark.parametrize("layers", [520, 900])
def test_a_tiny_weight_keeps_its_relative_accuracy(layers):
    network = Network.from_edges([*named(grid(layers)).edges, ("s", "x"), ("x", "t")])
    weight = shapley_weights(network)[network.agents.index("x")]
    assert weight == pytest.approx(float(Fraction(1, 2 * (2**layers + 1))), rel=1e-10, abs=0)


def test_exact_weights_that_would_not_fit_in_memory_are_refused():
    # Agent i is reached by paths of i/2 to i edges: 25 million counts of up to 2,090 digits.
    chain = [f"{i:05}" for i in range(10_000)]
    network = Network.from_edges([*pairwise(chain), *zip(chain, chain[2:], strict=False)])
    with pytest.raises(ModelError, match="too deep for those; use floating-point amounts"):
        shapley_numerators(network)


def test_a_refusal_of_exact_weights_leaves_the_ways_out_that_it_names(monkeypatch):
    monkeypatch.setattr("liability_core.weights.exact.MAX_EXACT_BYTES", 0)
    network = Network.from_edges(TRIANGLE.edges)
    losses = {("s", "t"): 6.0}
    with pytest.raises(ModelError, match="a rule such as 'equal'"):
        liabilities(network, "st", losses, decimals=2)
    assert liabilities(network, "st", losses) == pytest.approx({"s": 4.5, "i": 1.5})
    assert liabilities(network, "st", losses, "equal", decimals=2) == dict.fromkeys("sit", 2)

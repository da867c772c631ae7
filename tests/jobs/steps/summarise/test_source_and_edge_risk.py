"""Where the loss comes from: source_risk and edge_risk."""

from collections import defaultdict
from itertools import pairwise
from random import Random

import numpy as np
import polars as pl
import pytest

from liability_jobs import run_tables
from tests.jobs import brute_force
from tests.jobs.brute_force import grouped

RULES = ["shapley", "local"]
MEASURES = "probability expected_loss"


@pytest.mark.parametrize(
    "options",
    [{}, {"decimals": 2}, {"tables": "source_risk,edge_risk,comparison"}],
    ids=["floats", "cents", "no ledger"],
)
def test_each_source_and_edge_gets_the_loss_that_brute_force_gives_it(options):
    random = Random(0)
    tables, events = brute_force.random_events(random, brute_force.mixed_graphs(random, 12))
    found = run_tables(**tables, rules=RULES, cycles="follow", **options)

    sources = defaultdict(lambda: np.zeros(2))
    edges = defaultdict(lambda: np.zeros(2))
    totals = defaultdict(float)
    for event in events:
        chance = float(event.probability)
        for rule in RULES:
            losses = {edge: float(event.graph[edge]) for edge in pairwise(event.played(rule)[0])}
            sources[event.network, event.source, rule] += chance, chance * sum(losses.values())
            totals[event.network, rule] += chance * sum(losses.values())
            for edge, loss in losses.items():
                edges[event.network, rule, *edge] += chance, chance * loss

    for name, keys, expected in (
        ("source_risk", "network_id source rule", sources),
        ("edge_risk", "network_id rule from_agent to_agent", edges),
    ):
        rows = grouped(found[name], keys, MEASURES)
        assert rows == {key: [pytest.approx(tuple(own))] for key, own in expected.items()}
    compared = grouped(found["comparison"], "network_id rule", "expected_loss")
    assert compared == {key: [pytest.approx((loss,))] for key, loss in totals.items()}


@pytest.mark.parametrize("name", ["source_risk", "edge_risk"])
def test_on_draws_either_table_alone_adds_up_the_cancellations_of_a_full_run(name):
    random = Random(1)
    tables, _ = brute_force.random_events(random, brute_force.mixed_graphs(random, 4))
    options = tables | {"scenarios": None, "draws": 300, "distribution": "uniform:0,9"}
    full = run_tables(**options, rules=RULES, cycles="follow")
    alone = run_tables(**options, rules=RULES, cycles="follow", tables=name)[name]

    keys = alone.drop(MEASURES.split()).columns
    steps = full["cancellations"].join(
        full["outcomes"], ["network_id", "scenario_id", "source", "rule"]
    )
    expected = steps.group_by(keys).agg((pl.col("loss") * pl.col("probability")).sum()).sort(keys)
    assert alone.sort(keys).select(keys).equals(expected.select(keys))
    assert alone.sort(keys)["expected_loss"].to_list() == pytest.approx(expected["loss"].to_list())

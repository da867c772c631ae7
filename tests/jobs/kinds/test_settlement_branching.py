"""Settling cascades that branch or stop."""

import networkx as nx
import polars as pl
import pytest

from liability_jobs import InputError, settle_tables
from tests.jobs.brute_force import grouped
from tests.jobs.kinds.cascades import (
    DIAMOND,
    cancelled,
    payments,
    settle_random_cascades,
    shapley_bills,
)


def test_a_cascade_that_forks_meets_again_and_stops_is_booked_as_by_hand():
    lost = cancelled(x={"bm": 12, "am": 9, "sb": 2, "sa": 1})
    found = settle_tables(DIAMOND, lost, branching=True, rules=["shapley", "local"], decimals=2)
    ledger = grouped(found["ledger"], "rule", "agent liability")
    assert dict(ledger["shapley",]) == {"s": 8, "a": 4, "b": 4, "m": 8}
    assert dict(ledger["local",]) == {"s": 3, "a": 9, "b": 12}
    # m has borne 21, a 1 and b 2.
    paid = payments(found["transfers"].filter(rule="shapley"))
    assert paid == [("a", "m", 3), ("b", "m", 2), ("s", "m", 8)]


@pytest.mark.parametrize("decimals", [None, 2])
def test_random_cascades_are_shared_by_the_sources_weights(decimals):
    graphs, cascades, found = settle_random_cascades(decimals)
    event = "network_id scenario_id source"
    ledger = grouped(found["ledger"], event, "agent liability")
    steps = grouped(found["cancellations"], event, "from_agent to_agent step")
    for key, losses in cascades.items():
        name, _, source = key
        owed = shapley_bills(graphs[name], source, losses, decimals)
        assert dict(ledger[key]) == (owed if decimals else pytest.approx(owed))
        depth = nx.shortest_path_length(nx.DiGraph(list(losses)), source)
        assert sorted(steps[key]) == [(i, j, 1 + depth[i]) for i, j in losses]


@pytest.mark.parametrize(
    ("losses", "options", "message"),
    [
        ({"sa": 1, "sb": 1}, {}, r"cancels two contracts of 's'.*--branching"),
        ({"sa": 1}, {}, r"stops at 'a'.*--branching"),
        ({"am": 1, "bm": 1}, {"branching": True}, "must all follow from one source"),
        ({"sa": 1}, {"branching": True, "rules": "on-path-equal"}, r"--branching.*fixed-weight"),
    ],
)
def test_cascades_that_cannot_be_settled_are_refused(losses, options, message):
    with pytest.raises(InputError, match=message):
        settle_tables(DIAMOND, cancelled(x=losses), **options)


def test_branching_changes_no_row_of_a_plain_path():
    lost = cancelled(x={"sa": 1, "am": 2, "mt": 4})
    rules = ["shapley", "equal", "local"]
    branched = settle_tables(DIAMOND, lost, rules=rules, branching=True)
    for name, rows in settle_tables(DIAMOND, lost, rules=rules).items():
        assert branched[name].sort(pl.all()).equals(rows.sort(pl.all())), name

"""With `--members`, only the members share their losses."""

from collections import Counter

import polars as pl
import pytest

from liability_jobs import run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame
from tests.jobs.rules.games import GROUP, World, assert_equal_but_for_one_play, own_bills, play


@pytest.mark.parametrize("has_owners", [False, True])
@pytest.mark.parametrize("rule", ["shapley", "equal"])
def test_members_share_what_members_cancel_and_outsiders_pay_their_own(rule, has_owners):
    world = World(4, has_owners)
    members = {party for party in world.parties if world.random.random() < 0.5}
    result = run_tables(
        **world.options, members=frame("network_id party", members), rules=rule, out="o"
    )
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    pooled = Counter()
    assert set(tables["members"]["network_id", "party"].rows()) == members
    for event, path, bills in world.booked(tables, rule):
        inside = {a for a, owner in world.owner.items() if (event.network, owner) in members}
        purse = world.owner | dict.fromkeys(inside, "the pool")
        assert path == play(event.graph, purse.get, event.source)
        cancelled = own_bills(event.graph, path)
        shared = sum(loss for agent, loss in cancelled.items() if agent in inside)
        weights = brute_force.weights(rule, brute_force.simple_paths(event.graph, event.source))
        scaled = brute_force.normalised({a: w for a, w in weights.items() if a in inside})
        due = oracles.rounded({a: w * shared for a, w in scaled.items()}, 2) if shared else {}
        assert bills == due | {a: loss for a, loss in cancelled.items() if a not in inside}
        pooled[event.network, event.source] += float(shared * event.probability)
    stated = tables["source_risk"]["network_id", "source", "pooled_loss"].rows()
    assert {(n, s): loss for n, s, loss in stated} == pytest.approx(dict(pooled))


@pytest.mark.parametrize("decimals", [None, 2])
def test_if_all_are_members_the_rows_are_those_without_the_flag(decimals):
    world = World(5)
    options = world.options | {"decimals": decimals, "rules": ["shapley", "owner-local"]}
    everyone = run_tables(**options, members=frame("network_id party", world.parties))
    assert_equal_but_for_one_play(everyone, run_tables(**options))


def test_a_settlement_pools_only_what_members_cancelled():
    lost = frame("scenario_id from to loss", [("x", "s", "a", 10), ("x", "a", "t", 90)])
    members = frame("party", [("s",), ("b",)])
    result = settle_tables(GROUP, lost, members=members, decimals=2, out="o")
    result.verify()
    bills = dict(result["ledger"].select("agent", pl.col("liability").cast(float)).collect().rows())
    assert bills == {"s": 6.67, "b": 3.33, "a": 90}

"""`pro-rata` against brute force."""

from collections import Counter
from itertools import pairwise

import pytest

from liability_jobs import run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.jobs.rules.games import World, own_bills, play


@pytest.mark.parametrize("has_owners", [False, True])
def test_pro_rata_takes_a_cheapest_path_and_bills_nobody_above_the_baseline(has_owners):
    world = World(6, has_owners)
    result = run_tables(**world.options, rules="pro-rata", out="o")
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    assert ("owner-local" in tables["comparison"]["rule"]) == has_owners
    for event, path, bills in world.booked(tables, "pro-rata"):
        assert path == event.played("shapley")[0]
        before = own_bills(event.graph, play(event.graph, world.owner.get, event.source))
        share = oracles.total(event.graph, path) / (sum(before.values()) or 1)
        assert bills == oracles.rounded({a: bill * share for a, bill in before.items() if share}, 2)
        assert all(bill <= before[agent] for agent, bill in bills.items())


def pro_rata_bills(graph, owner, paths):
    """For every path, cheapest or not, by the rule's definition."""

    def least(*history):
        ways = brute_force.simple_paths(graph, *history)
        return min(oracles.total(graph, way) for way in ways)

    before = own_bills(graph, play(graph, owner.get, paths[0][0]))
    share = least(paths[0][0]) / (sum(before.values()) or 1)
    owed = {}
    for path in paths:
        owed[path] = Counter({agent: bill * share for agent, bill in before.items()})
        for k, mover in enumerate(path[:-1]):
            owed[path][mover] += least(*path[: k + 2]) - least(*path[: k + 1])
    return owed


def test_the_equilibria_of_pro_rata_are_the_cheapest_paths_and_any_path_settles():
    world = World(7)
    lost = []
    assessed = []
    due = {}
    for k, event in enumerate(world.events):
        paths = brute_force.simple_paths(event.graph, event.source)
        owed = pro_rata_bills(event.graph, world.owner, paths)
        assert brute_force.equilibria(owed) == brute_force.equilibria(
            brute_force.bills("equal", event.graph, paths)
        )
        path = world.random.choice(paths)
        rows = [(event.network, str(k), *edge, int(loss)) for edge, loss in event.graph.items()]
        assessed += rows
        lost += [row for row in rows if row[2:4] in pairwise(path)]
        due[str(k),] = oracles.rounded({a: bill for a, bill in owed[path].items() if bill}, 2)
    columns = "network_id scenario_id from_agent to_agent loss"
    options = {key: world.options[key] for key in ("networks", "owners", "cycles", "decimals")}
    result = settle_tables(
        cancellations=frame(columns, lost),
        scenarios=frame(columns, assessed),
        rules="pro-rata",
        out="o",
        **options,
    )
    result.verify()
    ledger = grouped(result["ledger"].collect(), "scenario_id", "agent liability")
    assert {key: dict(ledger[key]) for key in due} == due

"""With `--playbook`, a mover who shares sees only its own contracts."""

import re
from itertools import pairwise
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, run_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.jobs.rules.games import GROUP, World, own_bills
from tests.support import manifest

PLAYBOOK = frame("agent knock_on", [("a", 10), ("b", 50)])


def by_playbook(graph, knock_on, inside, owner, *history):
    """A member takes the least sum, and an outsider what costs its owner least from there on."""
    mover = history[-1]
    plays = [
        by_playbook(graph, knock_on, inside, owner, *history, customer)
        for customer in oracles.successors(graph, mover)
    ]

    def cost(path):
        onward = path[len(history) - 1 :]
        if mover in inside:
            return graph[onward[:2]] + knock_on.get(onward[1], 0)
        return sum(graph[i, j] for i, j in pairwise(onward) if owner[i] == owner[mover])

    return min(plays, key=cost, default=history)


@pytest.mark.parametrize("decimals", [None, 2])
@pytest.mark.parametrize(("has_owners", "has_members"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_members_take_the_least_sum_and_are_billed_the_truth(has_owners, has_members, decimals):
    world = World(11, has_owners, networks=30, has_cycles=False)
    random = world.random
    members = {party for party in world.parties if not has_members or random.random() < 0.5}
    knock_ons = {
        name: {a: random.randint(0, 4) for a in oracles.movers(graph) if random.random() < 0.8}
        for name, graph in world.graphs.items()
    }
    rows = [(name, *row) for name in knock_ons for row in knock_ons[name].items()]
    options = world.options | {"rules": ["shapley", "local", "owner-local"], "decimals": decimals}
    if has_members:
        options["members"] = frame("network_id party", members)
    result = run_tables(**options, playbook=frame("network_id agent knock_on", rows), out="o")
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    outcomes = tables["outcomes"].filter(rule="shapley")
    least = grouped(outcomes, "network_id source scenario_id", "efficient_loss")
    dearer = 0
    for k, (event, path, bills) in enumerate(world.booked(tables, "shapley")):
        graph = event.graph
        inside = {a for a, owner in world.owner.items() if (event.network, owner) in members}
        knock_on = knock_ons[event.network]
        assert path == by_playbook(graph, knock_on, inside, world.owner, event.source)
        paths = brute_force.simple_paths(graph, event.source)
        cheapest = min(oracles.total(graph, way) for way in paths)
        assert least[event.network, event.source, str(k % 3)] == [(cheapest,)]
        dearer += oracles.total(graph, path) > cheapest
        cancelled = own_bills(graph, path)
        shared = sum(loss for agent, loss in cancelled.items() if agent in inside)
        weights = brute_force.weights("shapley", paths)
        scaled = brute_force.normalised({a: w for a, w in weights.items() if a in inside})
        due = {agent: weight * shared for agent, weight in scaled.items() if shared}
        due |= {agent: loss for agent, loss in cancelled.items() if agent not in inside}
        if decimals:
            assert bills == oracles.rounded(due, 2)
        else:
            assert bills == pytest.approx(due)
    assert dearer > 10

    def of_the_baselines(ledger):
        return ledger.filter(pl.col("rule") != "shapley").drop("run_id").sort(pl.all())

    plain = run_tables(**options)["ledger"]
    assert of_the_baselines(tables["ledger"]).equals(of_the_baselines(plain))


def test_a_year_is_priced_on_the_playbooks_routes():
    shocks = frame("source annual_rate", [("s", 2)])
    result = run_tables(GROUP, shocks=shocks, annual=True, playbook=PLAYBOOK, out="o")
    result.verify()
    years = result["annual"].collect().filter(return_period=10)
    assert years["mean_total"].sum() == pytest.approx(2 * 101)


def test_of_several_contracts_with_one_customer_the_cheapest_is_cancelled():
    rows = [("s", "a", "x", 5), ("s", "a", "y", 3), ("s", "b", "z", 1), ("b", "t", "w", 1)]
    tables = run_tables(frame("from to contract_id loss", rows), playbook=PLAYBOOK, decimals=0)
    assert tables["cancellations"]["contract_id", "loss"].rows() == [("y", 3)]


def test_explain_shows_what_the_mover_knew_beside_what_it_cost(cli):
    GROUP.write_csv("n.csv")
    PLAYBOOK.write_csv("p.csv")
    cli("run", "--networks=n.csv", "--playbook=p.csv", "--decimals=0", "--out=o")
    text = cli("explain", "o", "--source=s")
    assert "with the others then going by the playbook" in text
    assert re.search(r"s +a -> t \(booked\) +101 +50.50 +11\n", text), text
    assert re.search(r"b -> t +52 +26.00 +52\n", text), text


def test_inputs_never_supplies_a_playbook_and_another_playbook_is_another_run(cli):
    Path("in").mkdir()
    GROUP.write_csv("in/networks.csv")
    PLAYBOOK.write_csv("in/playbook.csv")
    cli("run", "--inputs=in", "--out=plain", "--strict")
    assert set(manifest("plain")["inputs"]) == {"networks"}
    flags = "run", "--inputs=in", "--playbook=in/playbook.csv", "--out=o"
    cli(*flags)
    assert "already complete" in cli(*flags)
    PLAYBOOK.with_columns(knock_on=0).write_csv("in/playbook.csv")
    assert "--overwrite" in cli(*flags, code=2)


CYCLE = pl.concat([GROUP, frame("from to loss", [("a", "b", 1), ("b", "a", 1)])])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": "pro-rata"}, "does not go with --playbook"),
        ({"reports": GROUP}, "either on reports or by a playbook"),
        ({"networks": CYCLE, "cycles": "follow"}, "network 'default' has a cycle.*--playbook"),
        ({"playbook": frame("agent knock_on", [("A", 1)])}, "row 1: .*did you mean 'a'"),
        ({"playbook": frame("agent knock_on", [("a", -1)])}, "row 1: .*negative"),
        ({"playbook": frame("agent knock_on", [("a", 1), ("b", None)])}, "row 2: .*is missing"),
        ({"playbook": frame("agent knock_on", [("a", 1), ("a", 2)])}, "row 2: .* 2.00 here but"),
        ({"playbook": PLAYBOOK.clear(), "strict": True}, "no row in the playbook"),
    ],
)
def test_what_a_playbook_cannot_serve_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_tables(**{"networks": GROUP, "playbook": PLAYBOOK, "decimals": 2} | options)


def test_cycles_that_are_cut_are_no_obstacle():
    tables = run_tables(CYCLE, cycles="cut", playbook=PLAYBOOK)
    assert tables["cancellations"].sort("step")["to_agent"][0] == "a"

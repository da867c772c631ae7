"""Movers choose on reported losses, and are billed the true ones."""

from fractions import Fraction

import pytest

from liability_jobs import run_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.jobs.rules.games import World, assert_equal_but_for_one_play, play, random_reports


@pytest.mark.parametrize("rule", ["shapley", "local", "owner-local"])
def test_movers_choose_on_the_mean_report_and_are_billed_the_truth(rule):
    world = World(8)
    reports, said = random_reports(world)
    result = run_tables(**world.options, reports=reports, rules=rule, out="o")
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    disputes = set()
    purse = {"shapley": lambda _: "all", "local": str, "owner-local": world.owner.get}[rule]
    least = grouped(tables["outcomes"], "network_id source scenario_id", "efficient_loss")
    for k, (event, path, bills) in enumerate(world.booked(tables, rule)):
        scenario = str(k % 3)
        reported = {}
        for edge, loss in event.graph.items():
            sides = said.get((event.network, scenario, edge), [None, None])
            supplier, customer = (loss if side is None else side for side in sides)
            reported[edge] = Fraction(supplier + customer, 2)
            if supplier != customer:
                disputes.add((event.network, scenario, *edge, supplier, customer))
        assert path == play(reported, purse, event.source)
        paths = brute_force.simple_paths(event.graph, event.source)
        due = brute_force.bills(rule.removeprefix("owner-"), event.graph, paths)[path]
        assert bills == oracles.rounded(due, 2)
        cheapest = min(oracles.total(event.graph, way) for way in paths)
        assert least[event.network, event.source, scenario] == [(cheapest,)]
    assert set(tables["disputes"].drop("run_id").rows()) == disputes


def test_truthful_reports_change_nothing():
    options = World(9).options | {"rules": ["shapley", "local", "owner-local"]}
    truthful = run_tables(**options, reports=options["scenarios"])
    assert truthful["disputes"].is_empty()
    assert_equal_but_for_one_play(truthful, run_tables(**options))


def test_under_fixed_weights_no_false_report_lowers_the_liars_bill():
    world = World(10, has_owners=False, networks=40)
    random = world.random
    options = world.options | {"decimals": None}
    liars = {name: random.choice(oracles.movers(graph)) for name, graph in world.graphs.items()}
    lies = [
        (name, *edge, random.randint(0, 20), liar)
        for name, liar in liars.items()
        for edge in world.graphs[name]
        if liar in edge
    ]
    reports = frame("network_id from_agent to_agent loss reporter", lies)
    honest, lying = (run_tables(**options, reports=given) for given in (None, reports))
    extra = [
        after.get(liars[event.network], 0) - before.get(liars[event.network], 0)
        for (event, _, before), (_, _, after) in zip(
            world.booked(honest, "shapley"), world.booked(lying, "shapley"), strict=True
        )
    ]
    assert min(extra) >= -1e-12
    assert max(extra) > 0

"""Equilibria and their bills, through the public functions."""

from decimal import Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from liability_core import ModelError, Network, Rule, equilibria, fixed_weight_rule, liabilities
from liability_core.graph.generators import grid, hourglass
from tests import oracles
from tests.core.networks import TRIANGLE, named


def assert_event_matches(found, scenario, source, rule, graph):
    """Check one event against backward induction, and say whether it has several outcomes."""
    event = scenario, found.sources.index(source)
    outcomes = oracles.outcomes(rule, graph, source)
    totals = [float(oracles.total(graph, path)) for path in outcomes]
    assert found.path(scenario, source) == outcomes[0]
    assert found.equilibrium_paths[event] == len(outcomes)
    assert found.total_loss[event] == pytest.approx(totals[0])
    assert found.best_loss[event] == pytest.approx(min(totals))
    assert found.worst_loss[event] == pytest.approx(max(totals))
    assert found.efficient_loss[event] == pytest.approx(oracles.cheapest(graph, source))
    return len(outcomes) > 1


@pytest.mark.parametrize("rule", oracles.ALL_RULES)
@pytest.mark.parametrize("unit", [1, 0.1], ids=["integers", "tenths"])
def test_equilibria_match_backward_induction(rule, unit):
    random = Random(3)
    ties = 0
    for _ in range(15):
        network = Network.from_edges(oracles.random_graph(random))
        counts = np.array([[random.randint(0, 3) for _ in network.edges] for _ in range(3)])
        sources = oracles.movers(network.edges)
        found = equilibria(network, counts * unit, rule, sources)
        for s, row in enumerate(counts.tolist()):
            graph = {e: n * Fraction(str(unit)) for e, n in zip(network.edges, row, strict=True)}
            ties += sum(assert_event_matches(found, s, source, rule, graph) for source in sources)
    assert ties > 5


@pytest.mark.parametrize("rule", ["shapley", "local"])
def test_a_rare_tie_is_found_among_scenarios_that_are_swept_together(rule):
    random = Random(4)
    ties = 0
    events = 0
    for _ in range(4):
        network = Network.from_edges(oracles.random_graph(random, agents=7))
        losses = np.array([[random.randint(1, 60) for _ in network.edges] for _ in range(40)])
        sources = oracles.movers(network.edges)
        found = equilibria(network, losses, rule, sources)
        for s, row in enumerate(losses.tolist()):
            graph = dict(zip(network.edges, map(Fraction, row), strict=True))
            ties += sum(assert_event_matches(found, s, source, rule, graph) for source in sources)
            events += len(sources)
    assert 0 < ties < events / 20


@pytest.mark.parametrize("rule", oracles.ALL_RULES)
def test_liabilities_match_the_definitions_on_every_path(rule):
    random = Random(4)
    for _ in range(12):
        graph = oracles.random_graph(random, top=9)
        network = Network.from_edges(graph)
        floats = {e: float(x) for e, x in graph.items()}
        for path in oracles.paths(graph, oracles.roots(graph)[0]):
            exact = oracles.owed(rule, graph, path)
            expected = pytest.approx({agent: float(x) for agent, x in exact.items() if x})
            assert liabilities(network, path, floats, rule) == expected
            assert liabilities(network, path, graph, rule, decimals=1) == oracles.rounded(exact, 1)


def test_many_scenarios_match_scipy():
    generator = np.random.default_rng(0)
    network = named(hourglass(generator))
    losses = generator.uniform(0, 100, (150, len(network.edges)))
    found = equilibria(network, losses)
    sinks = [network.agents.index(agent) for agent in network.sinks]
    for row, totals in zip(losses, found.total_loss, strict=True):
        reverse = csr_array((row, (network.heads, network.tails)), shape=(110, 110))
        np.testing.assert_allclose(totals, dijkstra(reverse, indices=sinks, min_only=True)[:30])


def test_floats_tie_within_1e_12_and_no_further():
    losses = [[0.2, 0.1, 0.3], [0.2, 0.1, 0.3 - 1e-11]]
    assert equilibria(TRIANGLE, losses).equilibrium_paths.ravel().tolist() == [2, 1]
    assert equilibria(TRIANGLE, [10**15, 1, 10**15]).equilibrium_paths.item() == 1


def test_an_agent_whose_weight_underflows_still_chooses_the_cheapest():
    side = {("s", "x"): 0.0, ("x", "a"): 2.0, ("x", "b"): 1.0}
    losses = dict.fromkeys(named(grid(1200)).edges, 1.0) | side
    assert equilibria(Network.from_edges(losses), losses).path() == ("s", "x", "b")


@pytest.mark.parametrize("bad", [-1.0, np.nan, np.inf, 1e200, -1])
def test_bad_losses_name_the_scenario_and_edge(bad):
    with pytest.raises(ModelError, match=r"scenario 1 gives the edge \('s', 'i'\)"):
        equilibria(TRIANGLE, np.array([[1, 1, 1], [1, bad, 1]]))


@pytest.mark.parametrize(
    ("losses", "message"),
    [
        ([1, 2], "shape"),
        (pd.Series([1, 2, 3]), "labels would be ignored"),
        ([6 * 10**17] * 3, "1e18"),
    ],
)
def test_losses_that_cannot_be_played_are_refused(losses, message):
    with pytest.raises(ModelError, match=message):
        equilibria(TRIANGLE, losses)


def test_a_rule_that_needs_the_solver_is_refused_past_its_limit():
    with pytest.raises(ModelError, match="131,072 paths"):
        equilibria(named(grid(17)), np.ones(68), "source-pays")


def test_a_path_must_end_at_a_sink():
    with pytest.raises(ModelError, match="not a sink"):
        liabilities(TRIANGLE, "si", {("s", "i"): 1})


def test_a_rule_that_looks_off_the_path_needs_the_losses_there():
    with pytest.raises(ModelError, match="realized-loss dependence"):
        liabilities(TRIANGLE, "st", {("s", "t"): 1}, "max-loss")


def test_custom_weights_are_normalised_over_the_reachable_agents():
    rule = fixed_weight_rule({"s": 6, "i": 1, "t": 3})
    assert liabilities(TRIANGLE, "it", {("i", "t"): 8}, rule) == {"i": 2, "t": 6}
    assert liabilities(TRIANGLE, "st", {("s", "t"): 0.005}, rule, decimals=2) == {
        "s": Decimal("0.01")
    }


def test_custom_weights_that_break_theorem_1_are_refused():
    with pytest.raises(ModelError, match=r"'s' has a choice.*Theorem 1"):
        equilibria(TRIANGLE, [1, 1, 1], fixed_weight_rule({"i": 1}))
    with pytest.raises(ModelError, match="nobody would pay"):
        liabilities(TRIANGLE, "it", {("i", "t"): 1}, fixed_weight_rule({"s": 1}))


@pytest.mark.parametrize(
    ("share", "message"),
    [
        (lambda c: {"s": c.total / 2}, "in all for a loss of"),
        (lambda c: {"s": c.total + 1, "t": -1}, "negative"),
        (lambda c: {"x": c.total}, "cannot reach"),
        (lambda c: {"s": float("nan")}, "not a finite number"),
        (lambda c: [c.total], "not a dict"),
        (lambda c: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_rule_is_named(share, message):
    with pytest.raises(ModelError, match=f"rule 'mine'.*{message}"):
        equilibria(TRIANGLE, [1.0, 1.0, 1.0], Rule("mine", share))

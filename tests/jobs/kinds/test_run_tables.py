"""Every table of a run, under every rule, against brute force in exact arithmetic."""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

from liability_jobs import run_tables
from tests import oracles
from tests.jobs.brute_force import FIXED_WEIGHT_RULES, grouped, random_inputs
from tests.support import BY_EVENT


class Play(NamedTuple):
    """One event under one rule, as brute force has it. The first of `paths` is booked."""

    key: tuple
    graph: dict
    chance: Fraction
    paths: list
    owed: dict


class Run(NamedTuple):
    """A job's tables, beside what brute force says of the same events."""

    networks: object
    found: dict
    plays: list
    decimals: int | None


@pytest.fixture(scope="module", params=list(product([0, 1], [None, 1, 12])), ids=str)
def run(request):
    seed, decimals = request.param
    inputs, events = random_inputs(seed)
    plays = []
    for (network, scenario, source), (graph, chance) in events.items():
        for rule in oracles.ALL_RULES:
            paths = oracles.outcomes(rule, graph, source)
            owed = {agent: x for agent, x in oracles.owed(rule, graph, paths[0]).items() if x}
            if decimals is not None:
                owed = oracles.rounded(owed, decimals)
            plays.append(Play((network, scenario, source, rule), graph, chance, paths, owed))
    found = run_tables(*inputs, rules=oracles.ALL_RULES, decimals=decimals)
    return Run(inputs[0], found, plays, decimals)


def bills_of(run):
    bills = defaultdict(list)
    for (network, _, _, rule), _, chance, _, owed in run.plays:
        for agent, amount in owed.items():
            bills[network, rule, agent].append((Fraction(amount), chance))
    return bills


def test_sources_count_what_each_shock_reaches(run):
    sources = {row[1:3]: row[3:] for row in run.found["sources"].rows()}
    for (network, _, source, _), graph, *_ in run.plays:
        agents = oracles.reachable(graph, source)
        every = oracles.paths(graph, source)
        edges = sum(tail in agents for tail, _ in graph)
        on_all = set.intersection(*(set(path[1:-1]) for path in every))
        size = len(agents), edges, np.log10(len(every)), len(on_all)
        assert sources[network, source] == pytest.approx(size)


def test_outcomes_describe_the_equilibria(run):
    outcomes = {row[1:5]: row[5:] for row in run.found["outcomes"].rows()}
    assert len(outcomes) == len(run.found["outcomes"]) == len(run.plays)
    for key, graph, chance, paths, _ in run.plays:
        totals = [oracles.total(graph, path) for path in paths]
        least = oracles.cheapest(graph, key[2])
        row = chance, totals[0], least, min(totals), max(totals), len(paths[0]) - 1, len(paths)
        assert list(map(float, outcomes[key])) == pytest.approx(list(map(float, row)))


def test_cancellations_follow_the_booked_path(run):
    in_order = run.found["cancellations"].sort("step")
    steps = grouped(in_order, BY_EVENT, "step from_agent to_agent loss")
    for key, graph, _, paths, _ in run.plays:
        path = [(k, *edge, float(graph[edge])) for k, edge in enumerate(pairwise(paths[0]), 1)]
        assert [(*step[:3], float(step[3])) for step in steps[key]] == path


def test_the_ledger_has_what_each_agent_owes(run):
    ledger = grouped(run.found["ledger"], BY_EVENT, "agent liability")
    for key, *_, owed in run.plays:
        if run.decimals is None:
            assert dict(ledger[key]) == pytest.approx({a: float(x) for a, x in owed.items()})
        else:
            assert dict(ledger[key]) == owed


def test_weights_are_the_exact_ones(run):
    weights = grouped(run.found["weights"], "network_id source rule", "agent weight")
    for (network, _, source, rule), graph, *_ in run.plays:
        if rule in FIXED_WEIGHT_RULES:
            exact = {a: float(w) for a, w in oracles.weights(rule, graph, source).items() if w}
            assert dict(weights[network, source, rule]) == pytest.approx(exact)


def test_the_summary_measures_each_agents_bills(run):
    bills = bills_of(run)
    for row in run.found["summary"].rows(named=True):
        expected = oracles.risk(bills[row["network_id"], row["rule"], row["agent"]])
        assert {name: row[name] for name in expected} == pytest.approx(expected)
        assert row["standard_error"] is None


def test_the_comparison_averages_each_networks_paths(run):
    sums = defaultdict(lambda: np.zeros(3))
    for (network, _, source, rule), graph, chance, paths, _ in run.plays:
        own = oracles.total(graph, paths[0]), oracles.cheapest(graph, source), len(paths[0]) - 1
        sums[network, rule] += [float(chance * x) for x in own]
    for row in run.found["comparison"].rows(named=True):
        loss, efficient, length = sums[row["network_id"], row["rule"]]
        assert row["expected_loss"] == pytest.approx(loss)
        assert row["expected_path_length"] == pytest.approx(length)
        if efficient:
            assert row["loss_ratio"] == pytest.approx(loss / efficient)
        else:
            assert row["loss_ratio"] == (None if loss else 1)


def test_the_comparison_counts_who_gains_and_how_evenly_bills_fall(run):
    bills = bills_of(run)
    means = defaultdict(dict)
    for key in run.found["summary"].select("network_id", "rule", "agent").rows():
        means[key[:2]][key[2]] = oracles.risk(bills[key])["mean_liability"]
    for row in run.found["comparison"].rows(named=True):
        own, local = (means[row["network_id"], rule] for rule in (row["rule"], "local"))
        edges = run.networks.filter(network_id=row["network_id"])
        assert set(own) == {*edges["from_agent"], *edges["to_agent"]}
        assert row["agents_better_off"] == sum(own[a] < local[a] * (1 - 1e-13) for a in own)
        for column, agents in (("gini", own), ("gini_non_sink", set(edges["from_agent"]))):
            x = np.array([own[agent] for agent in agents])
            assert row[column] == pytest.approx(np.abs(x[:, None] - x).mean() / (2 * x.mean() or 1))


def test_a_loss_ratio_that_overflows_is_the_largest_double():
    edges = pl.DataFrame({"from": list("ssi"), "to": list("itt"), "loss": [0.0, 1e-300, 1e99]})
    found = run_tables(edges, rules=["shapley", "local"])["comparison"]
    assert found["loss_ratio"].to_list() == [1, np.finfo(float).max]

"""Cascades that branch or stop, and the payments that settle many events at once."""

from collections import Counter
from fractions import Fraction
from random import Random

import networkx as nx
import polars as pl
import pytest

from liability_jobs import InputError, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped

# From s, w* is 1/3 for s and for m, and 1/6 for a and for b.
DIAMOND = frame("from_agent to_agent", map(tuple, ["sa", "sb", "am", "bm", "mt"]))


def cancelled(**scenarios):
    rows = ((name, *edge, loss) for name, own in scenarios.items() for edge, loss in own.items())
    return frame("scenario_id from_agent to_agent loss", rows)


def payments(table):
    return sorted(table.select("payer", "payee", "amount").rows())


def test_a_cascade_that_forks_meets_again_and_stops_is_booked_as_by_hand():
    lost = cancelled(x={"bm": 12, "am": 9, "sb": 2, "sa": 1})
    found = settle_tables(DIAMOND, lost, branching=True, rules=["shapley", "local"], decimals=2)
    ledger = grouped(found["ledger"], "rule", "agent liability")
    assert dict(ledger["shapley",]) == {"s": 8, "a": 4, "b": 4, "m": 8}
    assert dict(ledger["local",]) == {"s": 3, "a": 9, "b": 12}
    # m has borne 21, a 1 and b 2.
    paid = payments(found["transfers"].filter(rule="shapley"))
    assert paid == [("a", "m", 3), ("b", "m", 2), ("s", "m", 8)]


def test_net_transfers_set_one_event_off_against_another():
    """a owes 4 for the first shock. In the second she bears 6 and owes 1."""
    lost = cancelled(x={"am": 0, "mt": 8}, y={"sa": 6, "am": 0, "mt": 0})
    found = settle_tables(DIAMOND, lost, decimals=2)
    assert payments(found["net_transfers"]) == [
        ("b", "a", 1),
        ("m", "t", 6),
        ("s", "t", 2),
    ]


def settle_random_cascades(decimals):
    """The networks, each event's real losses, and the verified tables."""
    random, cascades, rows = Random(0), {}, []
    graphs = {f"n{k}": oracles.random_graph(random, 7) for k in range(15)}
    for name, graph in graphs.items():
        for scenario in "wxyz":
            source = random.choice(oracles.movers(graph))
            paths = random.choices(oracles.paths(graph, source), k=3)
            edges = brute_force.edges_on(path[: random.randint(2, len(path))] for path in paths)
            losses = {edge: Fraction(random.randrange(10_000), 100) for edge in sorted(edges)}
            cascades[name, scenario, source] = losses
            rows += [(name, scenario, *edge, float(loss)) for edge, loss in losses.items()]
    random.shuffle(rows)
    result = settle_tables(
        brute_force.networks_table(graphs),
        frame("network_id scenario_id from_agent to_agent loss", rows),
        branching=True,
        decimals=decimals,
        out="o",
    )
    result.verify()
    return graphs, cascades, {name: rows.collect() for name, rows in result.items()}


def shapley_bills(graph, source, losses, decimals):
    weights = oracles.weights("shapley", graph, source)
    owed = {agent: w * sum(losses.values()) for agent, w in weights.items() if w}
    return oracles.rounded(owed, decimals) if decimals else owed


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


@pytest.mark.parametrize("decimals", [None, 2])
def test_net_transfers_clear_the_debts_of_random_cascades(decimals):
    graphs, cascades, found = settle_random_cascades(decimals)
    debts = {name: Counter() for name in graphs}
    for (name, _, source), losses in cascades.items():
        for agent, bill in shapley_bills(graphs[name], source, losses, decimals).items():
            debts[name][agent] += Fraction(bill)
        for (_, head), loss in losses.items():
            debts[name][head] -= loss
    netted = grouped(found["net_transfers"], "network_id", "payer payee amount")
    for name, debt in debts.items():
        assert len(netted[name,]) < sum(map(bool, debt.values()))
        for payer, payee, amount in netted[name,]:
            assert amount > 0
            debt.update({payer: -Fraction(amount), payee: Fraction(amount)})
        assert max(map(abs, debt.values())) <= (0 if decimals else 1e-9)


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
    lost, rules = cancelled(x={"sa": 1, "am": 2, "mt": 4}), ["shapley", "equal", "local"]
    branched = settle_tables(DIAMOND, lost, rules=rules, branching=True)
    for name, rows in settle_tables(DIAMOND, lost, rules=rules).items():
        assert branched[name].sort(pl.all()).equals(rows.sort(pl.all())), name

"""`settle` books the path that was really cancelled."""

from collections import Counter
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from random import Random

import pytest

from tests import oracles
from tests.jobs.brute_force import grouped
from tests.jobs.small_tasks import shrink_tasks
from tests.support import BY_EVENT, EXAMPLES, TRIANGLE, assert_same_rows, save, table

RULES = [
    "shapley",
    "equal",
    "local",
    "on-path-equal",
    "source-pays",
    "on-path-share",
    "total-dependent",
    "degree",
]

COLUMNS = ["network_id", "scenario_id", "from_agent", "to_agent", "loss"]


def cancellations(rows):
    return f"--cancellations={save('c', dict(zip(COLUMNS, zip(*rows, strict=True), strict=True)))}"


def random_settlement():
    """A command, and each event's losses and path. Its rows are shuffled, and one is repeated."""
    random = Random(0)
    edges = []
    rows = []
    events = {}
    for network in "abcde":
        graph = oracles.random_graph(random, 7)
        edges += [(network, *edge) for edge in graph]
        for scenario in map(str, range(6)):
            path = random.choice(oracles.paths(graph, random.choice(oracles.movers(graph))))
            real = {
                edge: Fraction(random.choice([0, 100, random.randrange(10**6)]), 100)
                for edge in pairwise(path)
            }
            rows += [(network, scenario, *edge, float(loss)) for edge, loss in real.items()]
            events[network, scenario, path[0]] = graph | real, path
    random.shuffle(rows)
    save("n", dict(zip(COLUMNS[:1] + COLUMNS[2:4], zip(*edges, strict=True), strict=True)))
    rules = [f"--rule={rule}" for rule in RULES]
    return ("settle", "--networks=n", cancellations([*rows, rows[0]]), *rules), events


@pytest.mark.parametrize("money", [[], ["--decimals=2"]])
def test_any_path_is_booked_and_the_transfers_settle_it(cli, money):
    command, events = random_settlement()
    cli(*command, *money, "--out=o")
    cli("verify", "o")
    ledger = grouped(table("o", "ledger"), BY_EVENT, "agent liability")
    payments = grouped(table("o", "transfers"), BY_EVENT, "payer payee amount")
    for event, (graph, path) in events.items():
        for rule in RULES:
            owed = oracles.owed(rule, graph, path)
            paid = payments[*event, rule]
            owed = (
                oracles.rounded(owed, 2) if money else {a: float(x) for a, x in owed.items() if x}
            )
            borne = Counter({head: graph[tail, head] for tail, head in pairwise(path)})
            for payer, payee, amount in paid:
                assert amount > 0
                borne.update({payer: Fraction(amount), payee: -Fraction(amount)})
            assert dict(ledger[*event, rule]) == (owed if money else pytest.approx(owed))
            for agent in {*borne, *owed}:
                assert abs(borne[agent] - Fraction(owed.get(agent, 0))) <= (0 if money else 1e-9)
            assert not paid or len(paid) < len({agent for row in paid for agent in row[:2]})


@pytest.mark.parametrize("money", [[], ["--decimals=2"]])
def test_a_settlement_in_many_tasks_gives_the_same_rows(cli, monkeypatch, money):
    command, _ = random_settlement()
    cli(*command, *money, "--out=o")
    shrink_tasks(monkeypatch, 1e-5)
    cli(*command, *money, "--out=split")
    assert_same_rows("o", "split")


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (["si"], "stops at 'i', which is not a sink"),
        (["si", "it", "st"], "cancels two contracts of 's'"),
        (["st", "it"], "and again at another agent"),
        (["ts"], "has no edge 't' -> 's'"),
    ],
)
def test_edges_that_are_not_one_path_to_a_sink_are_refused(cli, edges, message):
    given = cancellations([("default", "x", *edge, 1) for edge in edges])
    log = cli("settle", f"--networks={save('n', TRIANGLE)}", given, "--out=o", code=2)
    assert message in log
    assert message in cli("validate", "--networks=n", given, code=2)
    assert "c, row 1" in log


def test_rules_that_need_off_path_losses_are_refused(cli):
    given = (
        "settle",
        f"--networks={save('n', TRIANGLE)}",
        cancellations([("default", "x", "s", "t", 1)]),
    )
    for rule in ("externality", "punish-first", "max-loss"):
        assert "edges that were not cancelled" in cli(*given, f"--rule={rule}", "--out=o", code=2)
    Path("rule.py").write_text("def nosy(c):\n    return {'s': c.total + 0 * c.losses['i', 't']}\n")
    assert "which was not cancelled" in cli(*given, "--rule=rule.py:nosy", "--out=o", code=2)
    cli(*given, f"--rule={EXAMPLES}/my_rule.py:split_bill", "--out=o")
    assert table("o", "transfers").select("payer", "payee", "amount").rows() == [("s", "t", 0.5)]

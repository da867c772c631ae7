"""The rule robust, from a written agreement to the books, against brute force."""

from collections import Counter
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, JobError, Result, advise, propose, run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.agreement.propose.proposals import FEW, INSURER, sheets, text_of
from tests.jobs.agreement.written import forced_edges, write_agreement
from tests.jobs.brute_force import frame, grouped
from tests.jobs.rules.games import World, own_bills, play
from tests.jobs.small_tasks import shrink_tasks
from tests.support import assert_same_rows, forge

CLAIMS = frame(
    "scenario_id from to loss",
    [
        ("fire", "Screws", "Port", 90),
        ("fire", "Port", "Shop", 120_000.01),
        ("strike", "Mill", "Port", 7000),
        ("strike", "Port", "Shop", 93_000),
    ],
)


def signed_world(seed, has_members):
    world = World(seed)
    members = [party for party in world.parties if has_members and world.random.random() < 0.6]
    agreement = write_agreement(world, members, rule="robust")
    options = {table: world.options[table] for table in ("scenarios", "shocks")}
    shares = grouped(
        frame("network source agent party share", sheets(agreement)["shares"]),
        "network source",
        "agent share",
    )
    return world, set(members or world.parties), shares, options | {"agreement": agreement}


def due(event, path, inside, shares):
    """Return each agent's bill in exact arithmetic, and the loss that is shared."""
    forced = {tail for tail, _ in forced_edges(event.graph, event.source)}
    cancelled = own_bills(event.graph, path)
    kept = {a: loss for a, loss in cancelled.items() if a in forced or a not in inside}
    shared = sum(cancelled.values()) - sum(kept.values())
    parts = {agent: Fraction(str(share)) * shared for agent, share in shares}
    bills = Counter(kept)
    if shared:
        bills.update({a: Fraction(bill) for a, bill in oracles.rounded(parts, 2).items()})
    return {agent: bill for agent, bill in bills.items() if bill}, shared


@pytest.mark.parametrize("has_members", [False, True])
def test_a_bill_is_what_is_kept_plus_a_share_of_the_rest(has_members):
    world, members, shares, options = signed_world(2, has_members)
    result = run_tables(**options, out="o")
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    pooled = Counter()
    keeping = 0
    for event, path, bills in world.booked(tables, "robust"):
        key = event.network, event.source
        inside = {a for a, owner in world.owner.items() if (event.network, owner) in members}
        purse = world.owner | dict.fromkeys(inside, "the pool")
        assert path == play(event.graph, purse.get, event.source)
        expected, shared = due(event, path, inside, shares[key])
        assert bills == expected
        pooled[key] += float(shared * event.probability)
        keeping += 0 < shared < sum(own_bills(event.graph, path).values())
    assert keeping > 5
    risk = tables["source_risk"].filter(rule="robust")["network_id", "source", "pooled_loss"]
    assert {(n, s): loss for n, s, loss in risk.rows()} == pytest.approx(dict(pooled))


def test_the_equilibria_of_its_bills_are_the_cheapest_paths():
    world, _, shares, _ = signed_world(3, has_members=False)
    for event in world.events:
        paths = brute_force.simple_paths(event.graph, event.source)
        forced = forced_edges(event.graph, event.source)
        owed = {}
        for path in paths:
            shared = sum(event.graph[edge] for edge in set(pairwise(path)) - forced)
            own = shares[event.network, event.source]
            owed[path] = Counter({agent: Fraction(share) * shared for agent, share in own})
            owed[path].update({edge[0]: event.graph[edge] for edge in forced})
        least = min(oracles.total(event.graph, path) for path in paths)
        cheapest = [path for path in paths if oracles.total(event.graph, path) == least]
        assert brute_force.equilibria(owed) == sorted(cheapest)


def test_a_settlement_books_what_a_run_does_and_neither_depends_on_its_tasks(monkeypatch):
    _, _, _, options = signed_world(5, has_members=True)
    played = run_tables(**options, out="whole")
    event = pl.format("{} {}", "scenario_id", "source").alias("scenario_id")
    steps = played["cancellations"].filter(rule="robust").with_columns(event).collect()
    claims = steps["network_id", "scenario_id", "from_agent", "to_agent", "loss"]
    shrink_tasks(monkeypatch, 1e-5)
    run_tables(**options, out="split")
    assert_same_rows("whole", "split")
    settled = settle_tables(None, claims, agreement=options["agreement"], out="settled")
    settled.verify()
    columns = "network_id", "scenario_id", "agent", "liability"
    ledgers = played["ledger"].filter(rule="robust").with_columns(event), settled["ledger"]
    first, second = (sorted(rows.select(columns).collect().rows()) for rows in ledgers)
    assert first == second


@pytest.fixture(scope="module")
def agreement(tmp_path_factory):
    return propose(INSURER, tmp_path_factory.mktemp("insurer"), rule="robust", **FEW).agreement


def test_a_statement_and_an_explanation_show_what_is_kept_apart(agreement, cli):
    result = settle_tables(None, CLAIMS, agreement=agreement, years=1, out="o")
    ledger = result["ledger"].filter(scenario_id="fire").collect()
    bills = dict(ledger.select("agent", pl.col("liability").cast(float)).rows())
    assert bills == {"Screws": 90, "Port": 120_000.01}
    cli("report", "o", "--firm=Port", "--out=port.html")
    page = text_of("port.html")
    assert "+ It keeps" in page
    assert "120,000.01" in page
    said = cli("explain", "o", "--scenario=fire")
    assert "Kept by their cancellers" in said
    assert "Screws 90" in said
    cli("export", "o", "--out=sheets")
    assert len(pl.read_csv(Path("sheets/kept.csv"))) == 2


def test_verify_finds_a_kept_contract_that_was_shared(agreement):
    run_tables(agreement=agreement, out="o")
    forge("kept", lambda rows: rows.set_column(2, rows.field(2), [["Mill"] * len(rows)]))
    with pytest.raises(JobError, match="but the rule makes it"):
        Result("o").verify()


def test_advice_follows_the_cheapest_route(agreement):
    assert advise("Mill", agreement).route == ["Mill", "Barge", "Shop"]


@pytest.mark.parametrize("work", [run_tables, settle_tables])
def test_the_rule_is_taken_only_through_an_agreement(work):
    with pytest.raises(InputError, match="--agreement"):
        work(INSURER["networks"], CLAIMS, rules="robust")

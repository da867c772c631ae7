"""Any history of a register adds up to one settlement of its last state, to the cent."""

import shutil
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import JobError, Result, settle_tables
from liability_jobs.driver import job, preparation
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.steps.register.carry import Carrier
from liability_jobs.steps.register.review import Review
from liability_jobs.steps.summarise.collation import Collation
from tests.jobs.small_tasks import shrink_tasks
from tests.jobs.steps.register.histories import History, as_plain_claims, books_of

# A job is cut off when it comes to one of these.
STOPS = [
    (Review, "run"),
    (Carrier, "facts"),
    (Collation, "carried"),
    (OutputFolder, "_move_files"),
]


def cut_off(monkeypatch, stop, settle):
    def fail(*_):
        raise JobError("cut off")

    with monkeypatch.context() as patch:
        patch.setattr(*stop, fail)
        with pytest.raises(JobError, match="cut off"):
            settle()


def random_assessments(history, booked):
    """Return losses for some contracts that no claim of their scenario is on."""
    claimed = {
        (r["network_id"], r["scenario_id"], r["from_agent"], r["to_agent"]) for r in history.rows
    }
    scenarios = sorted({event[:2] for event in booked})
    possible = {(*each, *edge) for each in scenarios for edge in history.world.graphs[each[0]]}
    chosen = [key for key in sorted(possible - claimed) if history.random.random() < 0.1]
    columns = ["network_id", "scenario_id", "from_agent", "to_agent", "loss"]
    rows = [(*key, history.random.randint(0, 9)) for key in chosen]
    return pl.DataFrame(rows, columns, orient="row")


def events_in(result, table):
    return set(result[table].select("network_id", "scenario_id", "source").collect().rows())


def rows_by_event(result):
    rows = {}
    for table, columns in (("ledger", "agent liability"), ("cancellations", "to_agent loss")):
        keys = "network_id", "scenario_id", "source"
        for *event, one, other in result[table].select(*keys, *columns.split()).collect().rows():
            rows.setdefault(tuple(event), set()).add((table, one, other))
    return rows


@pytest.mark.parametrize(
    ("seed", "rule", "fee_basis", "has_members"),
    [
        (1, "designed", "per year", True),
        (2, "designed", "per event", False),
        (3, "robust", "per event", True),
        (4, "robust", "per year", False),
        (5, "pro-rata", "per year", False),
    ],
)
def test_a_chain_adds_up_to_one_settlement(monkeypatch, seed, rule, fee_basis, has_members):
    history = History(seed, rule, fee_basis, has_members)
    part = Fraction(1, 7) if fee_basis == "per year" else None
    totals = {name: Counter() for name in books_of()}
    last = None
    before = {}
    reversed_events = 0
    for month, stop in enumerate(STOPS, start=1):
        history.advance()
        booked, held = history.booked()
        options = {"agreement": history.agreement}
        if rule == "pro-rata" and month > 1:
            options["scenarios"] = random_assessments(history, booked)
        whole = settle_tables(
            None,
            as_plain_claims(booked),
            **options,
            years=part and part * month,
            out=f"all-{month}",
        )

        register = history.register

        def settle(month=month, register=register, options=options, last=last):
            return settle_tables(None, register, **options, years=part, since=last, out=f"{month}")

        with monkeypatch.context() as patch:
            if (month + seed) % 2:  # The tasks of one month do not fit those of the next.
                shrink_tasks(patch, 3e-5)
            if stop[0] is not Collation or fee_basis == "per event" or last:
                cut_off(monkeypatch, stop, settle)
            result = settle()
        if last:
            shutil.rmtree(last.path)
        last = result
        result.verify()

        for name, sums in books_of(result).items():
            totals[name].update(sums)
        so_far = {name: {k: v for k, v in sums.items() if v} for name, sums in totals.items()}
        assert so_far == books_of(whole)
        assert so_far["payments"] == so_far["net_transfers"]
        assert set(result["held"].collect()["claim_id"]) == held
        # It books just the events whose rows differ, as they now stand.
        now = rows_by_event(whole)
        assert rows_by_event(result) == {
            e: rows for e, rows in now.items() if before.get(e) != rows
        }
        if month > 1:
            undone = events_in(result, "reversals")
            assert undone <= {event for event, rows in before.items() if now.get(event) != rows}
            reversed_events += len(undone)
        before = now
    assert reversed_events > 3
    assert so_far["fees"] or rule == "pro-rata"


KILLED = """
import os, sys
from liability_jobs.cli import main
from liability_jobs.steps.summarise.collation import Collation

Collation.carried = lambda *_: os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""


@pytest.mark.slow
def test_a_settlement_that_is_killed_resumes_and_cannot_be_followed_before(cli):
    history = History(9, "robust", "per event", has_members=True)
    history.advance()
    first = settle_tables(None, history.register, agreement=history.agreement, out="first")
    history.advance()
    history.register.write_parquet("claims")
    command = "settle", f"--agreement={history.agreement}", "--cancellations=claims"
    second = *command, "--since=first", "--out=second"
    assert subprocess.run([sys.executable, "-c", KILLED, *second]).returncode == -9
    assert "is unfinished" in cli(*command, "--since=second", "--out=third", code=2)
    assert "resumed: " in cli(*second)
    cli(*command, "--out=whole")
    assert books_of(first, Result("second")) == books_of(Result("whole"))


def test_a_party_that_did_not_sign_deals_only_over_its_own_contracts():
    history = History(6, "robust", "per event", has_members=True)
    owner = history.world.owner
    last = None
    before = Counter()
    for month in range(2):
        history.advance()
        last = settle_tables(
            None, history.register, agreement=history.agreement, since=last, out=f"{month}"
        )
        owed = Counter()
        for (network, _, _), losses in history.booked()[0].items():
            for (tail, head), loss in losses.items():
                pair = (network, owner[tail]), (network, owner[head])
                if not set(pair) <= history.signers:
                    owed[pair] += loss
                    owed[pair[::-1]] -= loss
        direct = {
            ((network, payer), (network, payee)): amount
            for network, payer, payee, amount in last["payments"]
            .select("network_id", "payer", "payee", "amount")
            .collect()
            .rows()
            if not {(network, payer), (network, payee)} <= history.signers
        }
        change = {pair: owed[pair] - before[pair] for pair in {*owed, *before}}
        assert direct == {pair: amount for pair, amount in change.items() if amount > 0}
        assert len(direct) > 1
        before = owed


def test_a_network_that_is_left_out_catches_up_later():
    history = History(7, "designed", "per year")
    options = {"agreement": history.agreement, "years": 0.25, "on_error": "skip"}
    chain = []
    for month in range(3):
        history.advance()
        register = history.register
        if month == 1:
            network = next(name for (name, _), fee in history.fees.items() if fee)
            spoilt = (
                pl.when(network_id=pl.lit(network)).then(pl.lit("nobody")).otherwise("to_agent")
            )
            register = register.with_columns(to_agent=spoilt)
        since = chain[-1] if chain else None
        chain.append(settle_tables(None, register, **options, since=since, out=f"{month}"))
        chain[-1].verify()
    assert chain[1]["rejects"].collect()["network_id"].to_list() == [network]
    assert not any(key[0] == network for book in books_of(chain[1]).values() for key in book)
    whole = settle_tables(None, register, agreement=history.agreement, years=0.75, out="whole")
    assert books_of(*chain) == books_of(whole)


def test_a_chain_on_an_object_store_whose_bundles_are_merged(s3, monkeypatch):
    history = History(8, "robust", "per event")
    monkeypatch.setattr(job, "_steady_budget", lambda *_: Budget(2e-4, 2, on_store=True))
    monkeypatch.setattr(preparation, "MOST_OVERLAP", 1)
    chain = []
    for month in range(2):
        history.advance()
        for number, rows in enumerate(history.register.iter_slices(len(history.rows) // 2 + 1)):
            Path("claims").mkdir(exist_ok=True)
            rows.write_parquet(f"claims/{number}.parquet")
        options = {"agreement": history.agreement, "since": chain[-1] if chain else None}
        chain.append(settle_tables(None, "claims", **options, out=f"s3://books/{month}"))
    whole = settle_tables(None, "claims", agreement=history.agreement, out="whole")
    assert books_of(*chain) == books_of(whole)

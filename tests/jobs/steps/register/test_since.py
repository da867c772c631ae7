"""One settlement after another: what is booked, what is reversed, and what is refused."""

import json
import shutil
from decimal import Decimal
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest

from liability_jobs import Result
from tests.jobs.steps.register.histories import books_of
from tests.jobs.steps.register.quarry import (
    FROST,
    STRIKE,
    settle,
    sums,
    write_networks,
    write_quarry_agreement,
)
from tests.support import FIXTURES, first_file, forge, manifest, snapshot, table

NO_IDS = "scenario_id,from_agent,to_agent,loss,status"


@pytest.fixture
def january(cli):
    write_quarry_agreement()
    settle(cli, "jan", [*FROST, *STRIKE], "--years=1/12")


def test_a_late_claim_reverses_its_event_and_books_it_anew(cli, january):
    before = snapshot("jan")
    rows = [*FROST, *STRIKE, "frost,Kiln,Yard,300,A3,"]
    printed = settle(cli, "feb", rows, "--since=jan", "--years=1/12", "--strict")
    assert "Reversed: 1 event, with a loss of 2,700.00. To date: 2 events." in printed
    assert snapshot("jan") == before
    assert sums(table("feb", "ledger"), "agent", "liability") == dict.fromkeys(
        ["Kiln", "Paver", "Quarry"], 1000
    )
    assert table("feb", "reversals")["agent", "liability", "incurred"].rows() == [
        ("Kiln", 900, 800),
        ("Paver", 900, 0),
        ("Quarry", 900, 0),
        ("Yard", 0, 1900),
    ]
    assert manifest("feb")["settings"]["agreement"]["years"] == 1 / 12
    # A sixth of 120.10 is 20.02, of which January had 10.01.
    assert sums(table("feb", "fees"), "party", "amount")["Kiln"] == Decimal("10.01")
    payments = table("feb", "payments")
    assert sorted(payments["payer", "payee", "amount"].rows()) == [
        ("Kiln", "Yard", 300),
        ("Paver", "Kiln", 100),
        ("Quarry", "Kiln", Decimal("89.99")),
    ]
    assert set(payments["currency"]) == {"EUR"}
    ids = {*payments["payment_id"], *table("jan", "payments")["payment_id"]}
    assert len(ids) == len(payments) + len(table("jan", "payments"))
    assert max(map(len, ids)) <= 35
    settle(cli, "again", rows, "--since=jan", "--years=1/12", "--run-id=feb")
    assert table("again", "payments").equals(payments)


def test_a_quiet_month_books_only_its_fees_and_has_no_warning(cli, january):
    rows = [*STRIKE, *FROST, "frost,Kiln,Yard,50,A3,rejected"]
    settle(cli, "feb", rows, "--since=jan", "--years=11/12", "--strict")
    assert table("feb", "ledger").is_empty()
    assert table("feb", "reversals").is_empty()
    assert table("feb", "payments")["payer", "payee", "amount"].rows() == [
        ("Kiln", "Quarry", Decimal("110.09"))
    ]
    cli("verify", "feb")


def test_an_outsider_pays_its_customer_and_nobody_else(cli):
    write_quarry_agreement(members=["Quarry", "Kiln"])
    settle(cli, "o", STRIKE)
    assert sorted(table("o", "payments")["payer", "payee", "amount"].rows()) == [
        ("Kiln", "Quarry", 500),
        ("Paver", "Council", 200),
        ("Quarry", "Paver", 1000),
    ]


def test_an_event_with_no_loss_owes_its_fee_until_it_is_void(cli):
    write_quarry_agreement(fee_basis="per event")
    settle(cli, "jan", [f"{row}pending" for row in FROST])
    settle(cli, "feb", [f"{row}void" for row in FROST], "--since=jan")
    fees = [sums(table(month, "fees"), "party", "amount")["Kiln"] for month in ("jan", "feb")]
    assert fees == [Decimal("120.10"), Decimal("-120.10")]


@pytest.mark.parametrize("flags", [[], ["--on-error=skip"]])
def test_a_register_that_has_lost_a_row_is_refused(cli, january, flags):
    printed = settle(cli, "feb", [*FROST, STRIKE[0]], "--since=jan", *flags, code=2)
    assert "feb.csv has no row for the claim 'B2' of scenario 'strike'" in printed
    assert "give it the status void" in printed
    assert not Path("feb").exists()
    assert "4 problems" in settle(cli, "feb", [], "--since=jan", code=2)


def test_a_claim_that_was_held_must_keep_its_row_too(cli):
    write_quarry_agreement()
    settle(cli, "jan", [FROST[0]])
    assert "no row for the claim 'A1'" in settle(cli, "feb", STRIKE, "--since=jan", code=2)


def test_a_claim_may_move_to_another_event(cli, january):
    rows = [*FROST, *(row.replace("strike", "lockout") for row in STRIKE)]
    assert "their claim ids stand elsewhere" in settle(cli, "feb", rows, "--since=jan")
    assert set(table("feb", "reversals")["scenario_id"]) == {"strike"}
    assert set(table("feb", "ledger")["scenario_id"]) == {"lockout"}
    assert table("feb", "payments").is_empty()


def test_a_lost_row_is_warned_of_if_another_firm_has_its_invoice_number(cli):
    write_quarry_agreement()
    rows = [*FROST, "frost,Kiln,Yard,500,A1,"]
    settle(cli, "jan", rows, "--strict")
    printed = settle(cli, "feb", FROST, "--since=jan", "--strict", code=2)
    assert "lost their row, though their id stands on another contract" in printed
    settle(cli, "feb", [*FROST, f"{rows[-1]}void"], "--since=jan", "--strict")


def test_a_lost_column_of_statuses_and_a_booked_event_that_waits_are_warned_of(cli, january):
    printed = settle(cli, "feb", [*FROST, *STRIKE], "--since=jan", "--ignore-column=status")
    assert "had a column status and this one has none" in printed
    printed = settle(cli, "mar", [*FROST, STRIKE[0], f"{STRIKE[1]}void"], "--since=jan")
    assert "what was paid for them is taken back" in printed
    assert "Reversed for Council" in cli("explain", "mar", "--agent=Council")
    assert "books no event anew" in cli("explain", "mar", code=2)


def test_without_ids_each_event_must_keep_a_row(cli):
    write_quarry_agreement()
    frost, strike = ([row.rsplit(",", 2)[0] + "," for row in rows] for rows in (FROST, STRIKE))
    settle(cli, "jan", [*frost, *strike], header=NO_IDS)
    printed = settle(cli, "feb", frost, "--since=jan", header=NO_IDS, code=2)
    assert "no row for scenario 'strike'" in printed
    settle(cli, "feb", [*frost, f"{strike[0]}void"], "--since=jan", header=NO_IDS)
    assert sums(table("feb", "reversals"), "scenario_id", "incurred") == {"strike": 1200}
    # Giving the claims ids changes no booked row.
    settle(cli, "mar", FROST, "--since=feb")
    assert table("mar", "ledger").is_empty()


def spoil_manifest():
    recorded = manifest("jan")
    recorded["settings"]["agreement"]["years"] = 1
    Path("jan/_manifest.json").write_text(json.dumps(recorded))


def leave_unfinished():
    Path("jan/_SUCCESS").unlink()
    Path("jan/_liability_work").mkdir()


def flip_a_byte():
    path = first_file("_bills_to_date", "jan")
    content = bytearray(path.read_bytes())
    content[50] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: shutil.rmtree("jan"), "--since jan: there is no such folder"),
        (leave_unfinished, "--since jan is unfinished"),
        (lambda: Path("jan/_SUCCESS").unlink(), "jan holds no complete result"),
        (lambda: Path("jan/_manifest.json").write_text("{"), "_manifest.json is damaged"),
        (spoil_manifest, "its manifest has been altered"),
        (flip_a_byte, "--since jan is damaged: _bills_to_date/part"),
        (lambda: first_file("ledger", "jan").unlink(), "--since jan is damaged: ledger/part"),
        (lambda: write_quarry_agreement(fee=Decimal(1)), "--since jan is under another agreement"),
    ],
)
def test_a_bad_since_is_refused(cli, january, spoil, message):
    spoil()
    assert message in settle(cli, "feb", [*FROST, *STRIKE], "--since=jan", code=2)
    assert not Path("feb").exists()


def test_since_needs_a_settlement_an_agreement_and_a_folder_of_its_own(cli, january):
    cli("run", "--agreement=agreement.xlsx", "--out=run")
    assert "is a run, and not a settlement" in settle(cli, "feb", FROST, "--since=run", code=2)
    flags = f"--networks={write_networks()}", "--cancellations=jan.csv", "--out=plain"
    assert "add --agreement" in cli("settle", *flags, "--since=jan", code=2)
    cli("settle", *flags)
    assert "another agreement: none" in settle(cli, "feb", FROST, "--since=plain", code=2)
    printed = settle(cli, "jan", [*FROST, *STRIKE], "--since=jan", "--overwrite", code=2)
    assert "nothing that was booked is edited" in printed
    for years in ("1/0", "1 1/2"):
        assert "no number of years" in settle(cli, "feb", FROST, f"--years={years}", code=2)


@pytest.mark.parametrize("names_sources", [False, True])
def test_a_settlement_of_release_1_2_can_be_followed(cli, names_sources):
    for release in ("1.1.0", "1.2.0"):
        shutil.copytree(FIXTURES.with_name(f"release-{release}"), ".", dirs_exist_ok=True)
    claims = (
        table("agreed", "cancellations").drop("rule", "step").rename({"source": "shock_source"})
    )
    claims = claims.with_row_index("claim_id").with_columns(status=pl.lit(""))
    if not names_sources:
        claims = claims.drop("shock_source")
    flags = "--agreement=agreement.xlsx", "--cancellations=claims.csv", "--overwrite"
    claims.write_csv("claims.csv")
    cli("settle", *flags, "--since=agreed", "--out=same")
    assert not any(books_of(Result("same")).values())

    first, second = claims["scenario_id"].unique().sort()
    is_first = pl.col("scenario_id") == first
    claims.filter(is_first).write_csv("claims.csv")
    assert f"no row for scenario {second!r}" in cli(
        "settle", *flags, "--since=agreed", "--out=o", code=2
    )
    changed = claims.with_columns(
        loss=pl.col("loss") + 1, status=pl.when(is_first).then("status").otherwise(pl.lit("void"))
    )
    changed.write_csv("claims.csv")
    cli("settle", *flags, "--since=agreed", "--years=1/2", "--out=next")
    cli("verify", "next")
    cli("settle", *flags, "--years=1.5", "--out=whole")
    chain, whole = books_of(Result("agreed"), Result("next")), books_of(Result("whole"))
    assert chain | {"payments": None} == whole | {"payments": None}


def plus_a_cent(rows, column):
    values = rows[column].to_pylist()
    values[0] += Decimal("0.01")
    place = rows.schema.get_field_index(column)
    return rows.set_column(place, rows.field(column), pa.array(values, rows.field(column).type))


def test_verify_finds_a_change_to_any_amount_of_a_chain(cli, january):
    rows = [*FROST, *STRIKE, "frost,Kiln,Yard,300,A3,", "strike,Paver,Council,7,B3,pending"]
    settle(cli, "feb", rows, "--since=jan", "--years=1/12")
    for name, column, message in [
        ("reversals", "liability", "reversals of some event"),
        ("payments", "amount", "the payments leave"),
        ("net_transfers", "amount", "the net_transfers leave"),
        ("held", "loss", "the table held does not have"),
        ("_bills_to_date", "liability", "bills to date"),
        ("_claims_to_date", "loss", "for network 'default'"),
        ("_fees_to_date", "amount", "do not sum to 0"),
    ]:
        shutil.copytree("feb", "o", dirs_exist_ok=True)
        forge(name, lambda rows, column=column: plus_a_cent(rows, column))
        assert message in cli("verify", "o", code=1), name

"""The columns `claim_id` and `status`: what counts, what is held, and what is refused."""

from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import settle_tables
from tests.jobs.input_files import write_lines
from tests.jobs.steps.register.quarry import (
    FROST,
    HEADER,
    STRIKE,
    settle,
    sums,
    write_networks,
    write_quarry_agreement,
)
from tests.support import manifest, table


@pytest.fixture
def plain(cli):
    """Settle these rows with no agreement, into the folder o."""

    def run(rows, *flags, header=HEADER, code=0):
        claims = write_lines("claims.csv", header, *rows)
        given = f"--networks={write_networks()}", f"--cancellations={claims}", "--decimals=2"
        return cli("settle", *given, "--out=o", "--overwrite", *flags, code=code)

    return run


def booked(out="o"):
    return sums(table(out, "cancellations"), "to_agent", "loss")


def held(out="o"):
    return dict(table(out, "held")["claim_id", "reason"].rows())


def test_a_void_row_is_as_if_it_were_absent_whatever_it_holds(plain):
    rows = [
        "frost,Quarry,Kiln,800,Approved",
        "frost,Kiln,Yard,1900, PAID ",
        "strike,Quarry,Paver,1000,Void",
        "strike,Paver,Nobody,USD -5,withdrawn",
        ",Paver,,n/a,DELETED",
    ]
    printed = plain(rows, "--strict", header="scenario_id,from,to,loss,Status")
    assert "1 event" in printed
    assert booked() == {"Kiln": 800, "Yard": 1900}
    assert table("o", "held").is_empty()


def test_a_claim_that_is_open_or_rejected_counts_as_nothing_and_an_unknown_one_in_full(plain, cli):
    rows = ["frost,Quarry,Kiln,800,A1,pending", "frost,Kiln,Yard,1900,A2,on hold"]
    rows += ["strike,Quarry,Paver,1000,B1,Disputed", "strike,Paver,Council,200,B2,rejected"]
    printed = plain(rows)
    assert "unknown status 'on hold', which count in full" in printed
    assert "claims.csv, line 3" in printed
    assert "Held back: 2 claims" in printed
    assert booked() == {"Kiln": 0, "Yard": 1900, "Paver": 0, "Council": 0}
    assert held() == {"A1": "pending", "B1": "disputed"}
    cli("verify", "o")


def test_invoices_and_credit_notes_add_up_once_their_column_is_named(plain):
    header = "scenario_id,from,to,loss,received,document"
    rows = ["strike,Quarry,Paver,1000,May,INV-1", "strike,Paver,Council,100,May,INV-2"]
    rows += ["strike,Paver,Council,(20.00),June,CN-1", "strike,Quarry,Paver,250,June,INV-3"]
    printed = plain(rows, header=header, code=2)
    assert printed.count("--column claim_id=document") >= 2
    plain(rows, "--column=claim_id=document", header=header)
    assert booked() == {"Paver": 1250, "Council": 80}


@pytest.mark.parametrize("kind", [pl.Float64, pl.Int32, pl.Decimal(9, 3), pl.String])
@pytest.mark.parametrize("decimals", [None, 2])
def test_a_credit_note_of_one_unit_is_not_taken_for_a_missing_loss(kind, decimals):
    claims = pl.DataFrame({"from": "s", "to": "t", "loss": [5, -1] * 1500, "scenario_id": "a"})
    claims = claims.with_row_index("claim_id").cast({"loss": kind})
    tables = settle_tables(claims[:1]["from", "to"], claims, decimals=decimals)
    assert tables["cancellations"]["loss"].to_list() == [6000]


def test_claims_that_cancel_but_for_rounding_come_to_nothing():
    claims = pl.DataFrame({"from": "s", "to": "t", "loss": [0.3, -0.1, -0.2], "scenario_id": "a"})
    tables = settle_tables(claims[:1]["from", "to"], claims.with_row_index("claim_id"))
    assert tables["cancellations"]["loss"].to_list() == [0]
    assert tables["held"].is_empty()


def test_a_claim_that_is_sent_twice_is_paid_once(plain):
    printed = plain([*FROST, FROST[1], "thaw,Quarry,Kiln,800,A1,", "thaw,Kiln,Yard,5,a-01,"])
    assert "counted once" in printed
    assert "'A1' on the edge 'Quarry' -> 'Kiln'" in printed
    assert "in several events" in printed
    assert booked() == {"Kiln": 1600, "Yard": 1905}
    assert "ids look alike" in plain([*FROST, "frost,Kiln,Yard,1900,a-02,"])


@pytest.mark.parametrize(
    ("row", "warning", "yard"),
    [
        ("frost,Kiln,Yard,1900.00,A2,void", "a void row repeats them", 1900),
        ("frost,Kiln,Yard,1900,,", "the same loss and no claim_id", 3800),
        ("frost,Kiln,Yard,1950,A2,void", None, 1900),
        ("frost,Kiln,Yard,50,,", None, 1950),
    ],
)
def test_a_second_row_that_may_be_the_same_claim_gets_a_warning(plain, row, warning, yard):
    plain([*FROST, row])
    assert booked()["Yard"] == yard
    warnings = manifest("o")["warnings"]
    assert [warning in text and "'A2'" in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "frost,Kiln,Yard,1950,A2,",
            "line 4: conflicting rows: in scenario 'frost', the claim 'A2'",
        ),
        ("frost,Kiln,Yard,1900,A2,pending", "is pending here, but approved at"),
        ("frost,Kiln,Yard,-20,,", "line 4: the loss is negative, but has no claim_id"),
        ("frost,Kiln,Paver,5,A3,pending", "has no edge 'Kiln' -> 'Paver'"),
        ("frost,Kiln,Yard,USD -20,A3,", None),
    ],
)
def test_bad_claims_are_refused(cli, row, message):
    write_quarry_agreement()
    printed = settle(cli, "o", [*FROST, row], code=2)
    assert (message or "in USD, but they would be booked as EUR") in printed
    assert not Path("o").exists()


def test_an_event_waits_if_the_register_has_ids_and_is_refused_if_not(cli):
    write_quarry_agreement()
    rows = [
        *FROST,
        "early,Quarry,Kiln,10,C1,",
        "midway,Kiln,Yard,20,D1,",
        "fork,Quarry,Kiln,1,E1,pending",
        "fork,Quarry,Paver,1,E2,",
        "credit,Quarry,Paver,5,F1,",
        "credit,Paver,Council,-5,F2,",
    ]
    assert "events that wait and are not booked, as the table held lists: 4" in settle(
        cli, "o", rows
    )
    assert booked() == {"Kiln": 800, "Yard": 1900}
    assert held() == {
        "C1": "waits, as the claims stop at Kiln, which is no end customer",
        "D1": "waits, as the claims start at Kiln, and the agreement does not cover a shock there",
        **dict.fromkeys(
            ["E1", "E2"],
            "waits, as Quarry cancels two contracts; make one void, or settle with --branching",
        ),
        **dict.fromkeys(
            ["F1", "F2"], "waits, as the claims on a contract of Paver add up to less than 0"
        ),
    }
    assert table("o", "held").filter(claim_id="F2")["loss"].item() == Decimal(-5)
    assert manifest("o")["register"] == {
        "booked": 1,
        "waiting": 4,
        "reversed": 0,
        "has_status": True,
    }
    printed = settle(cli, "p", rows[:3], "--ignore-column=claim_id", code=2)
    assert "stops at 'Kiln', which is not a sink" in printed


def test_the_table_held_comes_with_either_column_and_only_then(plain):
    plain([], "--tables=ledger")
    assert set(manifest("o")["tables"]) == {"ledger", "held"}
    plain([row.rsplit(",", 2)[0] for row in STRIKE], header="scenario_id,from,to,loss")
    assert "held" not in manifest("o")["tables"]

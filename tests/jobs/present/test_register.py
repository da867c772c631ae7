"""What people are shown of a register: the report, a statement, the export and `explain`."""

import csv
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import Result
from tests.jobs.agreement.propose.proposals import text_of
from tests.jobs.steps.register.quarry import FROST, STRIKE, settle, write_quarry_agreement
from tests.support import table

THAW = ["thaw,Quarry,Kiln,30,C1,", "thaw,Kiln,Builder,60,C2,"]


@pytest.fixture
def february(cli):
    """A late claim on the frost, a void strike, an unchanged thaw and a fire that waits."""
    write_quarry_agreement()
    settle(cli, "2026-01", [*FROST, *STRIKE, *THAW], "--years=1/12")
    rows = [*FROST, *(f"{row}void" for row in STRIKE), *THAW, "frost,Kiln,Yard,300,A3,"]
    rows += ["fire,Quarry,Kiln,55,<b>D1,", "frost,Quarry,Kiln,44,A4,disputed"]
    settle(cli, "2026-02", rows, "--since=2026-01", "--years=1/12")
    return Result("2026-02")


def test_the_report_lists_what_is_held_and_reversed_and_why(february):
    page = text_of(february.report())
    assert "fees for 1/12 of a year · follows 2026-01" in page
    assert "-900.00 in 1 disruption booked, less 2 reversed" in page.replace("−", "-")
    assert "waits, as the claims stop at Kiln, which is no end customer" in page
    assert "A4 44.00 disputed" in page
    assert "frost Quarry 2,700.00 a claim was added" in page
    assert "strike Quarry 1,200.00 all its claims were withdrawn or moved" in page
    assert all(each in page for each in table("2026-02", "payments")["payment_id"])
    assert "<b>D1" not in Path("2026-02.html").read_text()


def test_a_statement_goes_from_the_balance_before_to_the_total_to_date(february):
    page = text_of(february.report(firm="Kiln")).replace("−", "-")
    for line in (
        "Balance before 1,330.00 10.01 830.00 510.01",
        "Booked in this period 1,000.00 10.01 800.00 210.01",
        "Reversed in this period -1,300.00 0.00 -800.00 -500.00",
        "Total to date 1,030.00 20.02 830.00 220.02",
        "frost Quarry 900.00 800.00 a claim was added",
        "thaw Quarry 30.00 30.00",
        "It is repaid EUR 289.99",
    ):
        assert line in page.replace("\xa0", " ")
    assert "1,900.00" not in page  # That is the yard's claim.

    # The builder has nothing in February, but its statement is still the year's.
    page = text_of(february.report(firm="Builder")).replace("−", "-")
    assert "Total to date 0.00 0.00 60.00 -60.00" in page
    folder = Path(february.export("kiln", firm="Kiln"))
    assert pl.read_csv(folder / "balance.csv")["net"].to_list() == [510.01, 210.01, -500, 220.02]
    assert set(pl.read_csv(folder / "held.csv")["claim_id"]) == {"<b>D1", "A4"}
    february.export("kiln.xlsx", firm="Kiln")


def test_the_payments_file_needs_no_editing(february):
    folder = Path(february.export("csv"))
    assert not any(path.name.startswith("_") for path in folder.iterdir())
    with (folder / "payments.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    stored = february["payments"].collect().to_dicts()
    assert [row | {"amount": Decimal(row["amount"])} for row in rows] == stored
    assert len(stored) > 2


def test_explain_tells_what_became_of_each_event(cli, february):
    frost = cli("explain", "2026-02", "--scenario=frost")
    assert "taken back, as a claim was added" in frost
    assert "disputed" in frost
    assert "For Kiln: weight 0.333333 x total loss 3,000.00" in frost
    assert "all its claims were withdrawn" in cli("explain", "2026-02", "--scenario=strike")
    assert "Booked earlier, and unchanged" in cli("explain", "2026-02", "--scenario=thaw")
    assert "waits, as" in cli("explain", "2026-02", "--scenario=fire")
    assert "did you mean 'frost'" in cli("explain", "2026-02", "--scenario=frosd", code=2)
    assert "220.02" in cli("explain", "2026-02", "--agent=Kiln")
    assert "60.00" in cli("explain", "2026-02", "--agent=Builder")
    assert "since: none before, 2026-01 after" in cli("compare", "2026-01", "2026-02")

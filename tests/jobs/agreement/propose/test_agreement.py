"""Settling under an agreement."""

import shutil
import subprocess
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from liability_jobs import InputError, propose, settle_tables
from tests import oracles
from tests.jobs.agreement.propose.proposals import BIKES, FEW, LOST, STEEP, sheets, text_of
from tests.jobs.brute_force import frame
from tests.support import EXAMPLES, snapshot, table


def edit(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save("edited.xlsx")
    return "edited.xlsx"


def test_a_bill_is_the_written_share_of_the_loss_rounded_by_largest_remainder(bikes):
    result = settle_tables(agreement=bikes.agreement, inputs=BIKES, out="o")
    result.verify()
    shares = sheets(bikes.agreement)["shares"]
    ledger = table("o", "ledger")
    lost = table("o", "cancellations").group_by("scenario_id", "source").agg(pl.col("loss").sum())
    assert len(lost) == 3
    for scenario, source, loss in lost.rows():
        due = {
            row[2]: Fraction(repr(row[4])) * Fraction(loss) for row in shares if row[1] == source
        }
        bills = ledger.filter(scenario_id=scenario)["agent", "liability"]
        assert dict(bills.rows()) == oracles.rounded(due, 2)


@pytest.mark.parametrize(
    ("sheet", "change"),
    [
        ("shares", lambda sheet: sheet.cell(2, 5, sheet.cell(2, 5).value + 1e-14)),
        ("networks", lambda sheet: sheet.delete_rows(3)),
        ("networks", lambda sheet: sheet.cell(1, 6, "note")),
        ("terms", lambda sheet: sheet.cell(2, 4, 0)),
        ("members", lambda sheet: sheet.append(["default", "s"])),
        ("about", lambda sheet: sheet.cell(6, 2, "3")),
    ],
)
def test_a_changed_value_is_refused(steep, sheet, change):
    edited = edit(steep.agreement, lambda book: change(book[sheet]))
    with pytest.raises(InputError, match=f"edited.xlsx: the sheet '{sheet}' has been changed"):
        settle_tables(None, LOST, agreement=edited)


def test_saving_the_agreement_again_changes_nothing():
    if not shutil.which("localc"):
        pytest.skip("LibreOffice is not installed")
    names = {"s": "007", "i": "=1+1", "t": " a\u00a0b_x000D_", "u": "#N/A"}
    more = frame("from to loss", [("i", name, 9600) for name in ("a\tb", "a\nb", "a\rb", "a\t")])
    odd = pl.concat([STEEP, more])
    odd = odd.with_columns(pl.col("from", "to").replace(names), pl.col("loss") * 1e6 / 7)
    agreement = propose(odd, "p", **FEW).agreement
    lost = LOST.with_columns(pl.col("from", "to").replace(names))
    first = settle_tables(None, lost, agreement=agreement, out="o")
    assert set(first["ledger"].collect()["agent"]) == {"007", "=1+1"}
    before = snapshot("o")
    profile = f"-env:UserInstallation={Path('profile').resolve().as_uri()}"
    command = (
        "localc",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "again",
        agreement,
    )
    subprocess.run(command, check=True, capture_output=True)
    settle_tables(None, lost, agreement="again/agreement.xlsx", out="o")
    assert snapshot("o") == before
    again = settle_tables(None, lost, agreement="again/agreement.xlsx", run_id="o")
    assert again["net_transfers"].equals(first["net_transfers"].collect())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"cancellations": frame("scenario_id from to loss", [("x", "s", "u", 1)])},
            "row 1: .*'s' -> 'u'",
        ),
        (
            {"cancellations": frame("scenario_id from to loss", [("x", "i", "t", 1)])},
            "no shares for a shock at 'i'",
        ),
        ({"networks": STEEP}, "drop --networks"),
        ({"decimals": 0}, "drop --decimals"),
        ({"rules": "local"}, "drop --rule"),
        ({"years": -1}, "0 or more"),
        ({"agreement": BIKES}, "no sheet 'about'"),
        ({"agreement": EXAMPLES / "networks.csv"}, "networks.csv"),
        ({"agreement": None, "networks": STEEP, "years": 1}, "add --agreement"),
    ],
)
def test_what_an_agreement_does_not_cover_is_refused(steep, options, message):
    with pytest.raises(InputError, match=message):
        settle_tables(**{"cancellations": LOST, "agreement": steep.agreement} | options)


def test_shared_settings_and_reading_flags_leave_the_agreement_alone(steep, cli):
    Path("lost.csv").write_text("Fall;Von;Nach;Betrag\nx;s;i;1,5\nx;s;t;1.000,25\n")
    columns = zip(
        ("scenario_id", "from_agent", "to_agent", "loss"),
        ("Fall", "Von", "Nach", "Betrag"),
        strict=True,
    )
    flags = [f"--column={ours}={theirs}" for ours, theirs in columns]
    flags += [f"--agreement={steep.agreement}", "--cancellations=lost.csv", "--branching"]
    shared = {
        "LIABILITY_NETWORKS": "other.csv",
        "LIABILITY_RULE": "local",
        "LIABILITY_DECIMALS": "0",
    }
    assert "inputs are valid" in cli("validate", *flags, env=shared)
    assert "1,001.75" in cli("settle", *flags, "--out=o", env=shared)


def test_under_pro_rata_the_listed_losses_stand_unless_others_are_assessed():
    proposal = propose(STEEP, "p", rule="pro-rata", **FEW)
    book = sheets(proposal.agreement)
    assert book["terms"] == book["shares"] == []
    assert "no fixed share" in text_of(proposal.offers["i"])
    lost = frame("scenario_id from to loss", [("x", "s", "t", 4500.5)])
    for assessed, bill in (
        (None, "4500.00"),
        (frame("scenario_id from to loss", [("x", "i", "t", 9)]), "9.00"),
    ):
        ledger = settle_tables(None, lost, agreement=proposal.agreement, scenarios=assessed)[
            "ledger"
        ]
        assert ledger.filter(agent="i")["liability"].to_list() == [Decimal(bill)]

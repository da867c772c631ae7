"""The quick reader of an agreement is used, and only where it gives what was signed."""

import openpyxl
import pytest

from liability_jobs import propose, settle_tables
from liability_jobs.steps.read import agreement
from liability_jobs.steps.read.formats import sealed
from tests.jobs.agreement.propose.proposals import FEW, LOST, STEEP
from tests.support import assert_same_rows


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    return propose(STEEP, tmp_path_factory.mktemp("signed") / "p", **FEW).agreement


def settle(path, out):
    return settle_tables(None, LOST, agreement=path, out=out, run_id="r")


def test_an_intact_agreement_is_not_read_by_the_slow_reader(signed, monkeypatch):
    monkeypatch.delattr(openpyxl, "load_workbook")
    assert len(settle(signed, "o")["ledger"].collect()) == 4


@pytest.mark.parametrize("misread", ["nothing", "numbers"])
def test_what_the_quick_reader_gets_wrong_is_read_again(signed, monkeypatch, misread):
    settle(signed, "quick")
    read = sealed.quick_cells

    def faulty(file, wanted):
        if misread == "nothing":
            return {}
        return {
            name: [[cell / 2 if isinstance(cell, float) else cell for cell in row] for row in rows]
            for name, rows in read(file, wanted).items()
        }

    for module in (sealed, agreement):
        monkeypatch.setattr(module, "quick_cells", faulty)
    settle(signed, "slow")
    assert_same_rows("quick", "slow")


@pytest.mark.parametrize(
    "change",
    [
        lambda sheet: sheet.insert_rows(1),
        lambda sheet: sheet.insert_rows(3),
        lambda sheet: setattr(sheet.row_dimensions[2], "hidden", True),
        lambda sheet: setattr(sheet["XFD1048576"], "number_format", "0.00"),
    ],
    ids=["a blank row on top", "a blank row within", "a hidden row", "a format far away"],
)
def test_the_layout_of_a_sheet_changes_no_bill(signed, change):
    settle(signed, "plain")
    book = openpyxl.load_workbook(signed)
    change(book["shares"])
    book.save("laid-out.xlsx")
    settle("laid-out.xlsx", "laid-out")
    assert_same_rows("plain", "laid-out")

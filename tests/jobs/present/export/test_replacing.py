"""An export or a report replaces only what we wrote and nobody has edited."""

import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest
import xlsxwriter

from liability_jobs import run_tables
from tests.jobs.input_files import write_text
from tests.jobs.present.export.exported import sheets
from tests.support import TRIANGLE, snapshot


def as_release_1_1_wrote_it(path):
    """A workbook with that release's writer and properties, and no seal."""
    with xlsxwriter.Workbook(path) as book:
        book.set_properties({"author": "liability", "created": datetime.datetime(2026, 1, 31)})
        book.add_worksheet("assumptions").write(0, 0, "item")


def edit_with_openpyxl(path):
    book = openpyxl.load_workbook(path)
    book["assumptions"]["A1"] = "mine"
    book.save(path)


def edit_the_xml(path):
    original = zipfile.ZipFile(io.BytesIO(Path(path).read_bytes()))
    with zipfile.ZipFile(path, "w") as edited:
        for name in original.namelist():
            edited.writestr(name, original.read(name).replace(b">item<", b">mine<"))


def test_an_export_removes_only_an_earlier_exports_files():
    result = run_tables(pl.DataFrame(TRIANGLE), out="o")
    write_text("mine/owners.csv", "agent,owner\n")
    result.export("mine", tables=["ledger"], overwrite=True)
    result.export("mine", tables=["summary"], overwrite=True)
    left = {path.name for path in Path("mine").iterdir()}
    assert left == {"assumptions.csv", "owners.csv", "summary.csv"}


def test_a_workbook_that_somebody_saved_is_replaced_only_on_request(cli, settled):
    cli("export", "o", "--out=o.xlsx")
    cli("export", "o", "--out=o.xlsx")
    openpyxl.Workbook().save("o.xlsx")
    assert "--overwrite" in cli("export", "o", "--out=o.xlsx", code=2)
    assert list(sheets("o.xlsx")) == ["Sheet"]
    cli("export", "o", "--out=o.xlsx", "--overwrite")
    assert "ledger" in sheets("o.xlsx")


@pytest.mark.parametrize("edit", [edit_with_openpyxl, edit_the_xml])
@pytest.mark.parametrize("is_old", [False, True])
def test_a_workbook_that_a_program_edited_is_kept(cli, settled, edit, is_old):
    as_release_1_1_wrote_it("o.xlsx")
    cli("export", "o", "--out=o.xlsx")
    assert "ledger" in sheets("o.xlsx")
    if is_old:
        as_release_1_1_wrote_it("o.xlsx")
    edit("o.xlsx")
    assert "--overwrite" in cli("export", "o", "--out=o.xlsx", code=2)
    assert sheets("o.xlsx")["assumptions"][0][0] == "mine"


@pytest.mark.parametrize("name", ["ledger.csv", "assumptions.csv"])
@pytest.mark.parametrize("is_old", [False, True])
def test_an_edited_csv_file_is_replaced_only_on_request(cli, settled, name, is_old):
    def export(*flags):
        cli("export", "o", "--out=csv", *flags)
        if is_old:  # Release 1.1 wrote no checksums.
            notes = Path("csv/assumptions.csv")
            notes.write_bytes(notes.read_bytes().partition(b"checksum of")[0])

    export()
    export()
    file = Path("csv", name)
    untouched = file.read_bytes()
    file.write_bytes(untouched + b"checked,by me\n")
    before = snapshot("csv")
    assert f"{name} may have been edited" in cli("export", "o", "--out=csv", code=2)
    assert snapshot("csv") == before
    export("--overwrite")
    assert file.read_bytes() == untouched


def test_an_edited_report_is_kept(cli, settled):
    cli("report", "o")
    cli("report", "o")
    page = Path("o.html")
    page.write_bytes(page.read_bytes().replace(b"<main>", b"<main>Agreed on Monday."))
    assert "not an untouched report" in cli("report", "o", code=2)
    assert b"Agreed on Monday." in page.read_bytes()

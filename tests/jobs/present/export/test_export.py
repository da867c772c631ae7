"""Workbooks and CSV files, read back by other programs."""

import shutil
import subprocess
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from liability_jobs import run_tables
from liability_jobs.present.export.meanings import meaning_of
from liability_jobs.spec.agreement import SHEETS
from liability_jobs.spec.outputs import OUTPUTS
from tests.jobs.present.export.exported import column, csv_rows, sheets
from tests.support import DEMO, manifest, table

IDS = ["007", "=B1+1", "1E5", "2026-01-31", "TRUE", "-3", "12345678901234567890", 'Smith, "Jr"']


@pytest.fixture
def chain():
    """A result whose agents have ids that a spreadsheet would change."""
    run_tables(pl.DataFrame({"from": IDS[:-1], "to": IDS[1:], "loss": 7}), out="o")


def test_a_workbook_holds_every_row_of_every_table(cli):
    cli("run", *DEMO, "--rule=shapley", "--rule=local", "--decimals=2", "--out=o")
    cli("export", "o", "--out=o.xlsx")
    book = sheets("o.xlsx")
    assert book.keys() == {"assumptions", "firms", *manifest("o")["tables"]}
    for name in manifest("o")["tables"]:
        stored = pl.read_parquet(f"o/{name}").cast({pl.Decimal: pl.Float64})
        assert book[name][0] == tuple(stored.columns)
        written = pl.DataFrame(book[name][1:], stored.schema, orient="row")
        assert_frame_equal(written, stored, rel_tol=1e-14, abs_tol=0)


def test_a_workbook_has_frozen_headers_number_formats_and_its_assumptions(cli, settled):
    cli("export", "o", "--out=o.xlsx")
    book = openpyxl.load_workbook("o.xlsx")
    assert {sheet.freeze_panes for sheet in book} == {"A2"}
    assert book["ledger"]["G2"].number_format == "#,##0.00"
    assert book.sheetnames[0] == "assumptions"
    assert ("money", "Bills are exact to 2 decimal places.") in book["assumptions"].values
    assert [row[2:] for row in book["firms"].values] == [
        ("firm", "incurs", "is_repaid", "pays_in", "bears"),
        ("i", 0, 0, 25.01, 25.01),
        ("s", 0, 0, 75.03, 75.03),
        ("t", 100.04, 100.04, 0, 0),
    ]


def test_ids_stay_text_in_a_workbook(cli, chain):
    cli("export", "o", "--out=o.xlsx")
    agents = openpyxl.load_workbook("o.xlsx")["summary"]["D"][1:]
    assert {(cell.value, cell.data_type) for cell in agents} == {(own, "s") for own in IDS}


def test_ids_in_csv_files_are_guarded_and_read_back_as_they_were(cli, chain):
    cli("export", "o", "--out=csv")
    assert {'="007"', '="=B1+1"'} < set(column(csv_rows("csv/summary.csv"), "agent"))
    unused = ["run_id", "scenario_id", "source", "rule", "step"]
    again = run_tables("csv/cancellations.csv", ignore_columns=unused)
    assert sorted(again["summary"]["agent"]) == sorted(IDS)


def test_a_csv_file_says_that_it_is_utf8(cli):
    run_tables(pl.DataFrame({"from": "Müller", "to": "t", "loss": 7}), out="o")
    cli("export", "o", "--out=csv")
    text = Path("csv/ledger.csv").read_text("utf-8")
    assert text.startswith("\ufeffrun_id,")
    assert text.endswith(",Müller,7.0\n")


def test_libreoffice_opens_both_formats_with_their_ids_intact(cli, chain, tmp_path):
    office = shutil.which("soffice")
    if not office:
        pytest.skip("LibreOffice is not on the PATH")
    cli("export", "o", "--tables=summary", "--out=book.xlsx")
    cli("export", "o", "--tables=summary", "--out=csv")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = "--headless", "--convert-to", "xlsx", "--outdir", "opened"
    files = "book.xlsx", "csv/summary.csv"
    subprocess.run([office, profile, *convert, *files], check=True, timeout=180)
    for name in ("book", "summary"):
        saved = openpyxl.load_workbook(f"opened/{name}.xlsx", data_only=True)["summary"]
        assert set(column(list(saved.values), "agent")) == set(IDS), name


def test_an_amount_with_more_digits_than_a_spreadsheet_keeps_is_text(cli):
    loss = "1234567890123.4567"
    run_tables(pl.DataFrame({"from": "s", "to": "t", "loss": loss}), decimals=4, out="o")
    cli("export", "o", "--out=o.xlsx")
    assert column(sheets("o.xlsx")["ledger"], "liability") == [loss]


def test_a_table_too_large_for_a_sheet_is_left_out_with_a_word(cli, monkeypatch):
    cli("run", *DEMO, "--tables=ledger,outcomes", "--out=o")
    events = len(table("o", "outcomes"))
    bills = len(table("o", "ledger"))
    monkeypatch.setattr("liability_jobs.present.export.export.SHEET_ROWS", events)
    word = f"ledger is left out, as its {bills} rows do not fit"
    assert word in cli("export", "o", "--out=o.xlsx")
    book = sheets("o.xlsx")
    assert list(book) == ["assumptions", "outcomes"]
    assert len(book["outcomes"]) == 1 + events
    assert word in dict(book["assumptions"])["left out"]
    cli("export", "o", "--out=csv")
    assert len(csv_rows("csv/ledger.csv")) == 1 + bills


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out=x.pdf"], "ends in .xlsx"),
        (["--out=o/x"], "may hold only the result"),
        (["--out=x", "--tables=summary"], "choose from"),
        (["--out=x", "--firm=nobody"], "no firm 'nobody'"),
    ],
)
def test_a_wrong_request_writes_nothing(cli, settled, flags, message):
    before = set(Path().rglob("*"))
    assert message in cli("export", "o", *flags, code=2)
    assert set(Path().rglob("*")) == before


def test_an_infinite_count_of_paths_is_text_and_no_formula(cli):
    """Each of 650 links has three equal routes, and 3**650 is past 1e308."""
    edges = [
        edge
        for link in range(650)
        for route in "abc"
        for edge in ((f"n{link}", f"{route}{link}", 1), (f"{route}{link}", f"n{link + 1}", 1))
    ]
    run_tables(pl.DataFrame(edges, ["from", "to", "loss"], orient="row"), out="o")
    cli("export", "o", "--tables=outcomes", "--out=o.xlsx")
    assert column(sheets("o.xlsx")["outcomes"], "equilibrium_paths") == ["inf"]


@pytest.mark.parametrize("names", ["firms,assumptions", "assumptions"])
def test_the_assumptions_may_be_named_among_the_tables(cli, settled, names):
    cli("export", "o", f"--tables={names}", "--out=o.xlsx")
    cli("export", "o", f"--tables={names}", "--out=csv")
    assert set(sheets("o.xlsx")) == {file.stem for file in Path("csv").iterdir()}
    assert set(sheets("o.xlsx")) == set(names.split(","))


def test_every_column_has_a_note_and_the_workbook_opens_on_the_answer(cli):
    assert all(column.meaning for table in OUTPUTS.values() for column in table.columns)
    assert all(meaning_of(sheet, column) for sheet in SHEETS for column in SHEETS[sheet])
    cli("run", *DEMO, "--out=o")
    cli("export", "o", "--out=o.xlsx")
    book = openpyxl.load_workbook("o.xlsx")
    assert (book.sheetnames[0], book.active.title) == ("assumptions", "firms")
    assert all(cell.comment.text for sheet in book for cell in sheet[1])

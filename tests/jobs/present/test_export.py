"""Workbooks and CSV files, read back by other programs."""

import csv
import datetime
import io
import shutil
import subprocess
import unicodedata
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from liability_jobs import run_tables, settle_tables
from liability_jobs.present.export.meanings import meaning_of
from liability_jobs.spec.agreement import SHEETS
from liability_jobs.spec.outputs import OUTPUTS
from tests.support import DEMO, TRIANGLE, manifest, snapshot, table

IDS = ["007", "=B1+1", "1E5", "2026-01-31", "TRUE", "-3", "12345678901234567890", 'Smith, "Jr"']


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def column(rows, name):
    return [row[rows[0].index(name)] for row in rows[1:]]


def csv_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def chain():
    """A result whose agents have ids that a spreadsheet would change."""
    run_tables(pl.DataFrame({"from": IDS[:-1], "to": IDS[1:], "loss": 7}), out="o")


@pytest.fixture
def settled():
    """The end customer t loses 100.04, of which s bears 75.03 and i 25.01."""
    lost = pl.DataFrame({"scenario_id": "fire", "from": "s", "to": "t", "loss": 100.04})
    settle_tables(pl.DataFrame(TRIANGLE), lost, decimals=2, out="o")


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
    events, bills = len(table("o", "outcomes")), len(table("o", "ledger"))
    monkeypatch.setattr("liability_jobs.present.export.export.SHEET_ROWS", events)
    word = f"ledger is left out, as its {bills} rows do not fit"
    assert word in cli("export", "o", "--out=o.xlsx")
    book = sheets("o.xlsx")
    assert list(book) == ["assumptions", "outcomes"]
    assert len(book["outcomes"]) == 1 + events
    assert word in dict(book["assumptions"])["left out"]
    cli("export", "o", "--out=csv")
    assert len(csv_rows("csv/ledger.csv")) == 1 + bills


def test_a_statement_has_the_firms_own_figures_and_the_total_that_they_rest_on(cli, settled):
    cli("export", "o", "--firm=i", "--out=i.xlsx")
    book = sheets("i.xlsx")
    values = {value for rows in book.values() for row in rows for value in row}
    assert {value for value in values if isinstance(value, float)} == {25.01, 100.04}
    assert column(book["ledger"], "total_loss") == [100.04]
    assert [row[-3:] for row in book["net_transfers"][1:]] == [("i", "t", 25.01)]
    assert column(book["cancellations"], "loss") == []


def test_an_owners_statement_covers_all_her_sites(cli):
    cli("run", *DEMO, "--decimals=2", "--out=plain")
    sites = ["Mine", "Smelter"]
    pl.DataFrame({"agent": sites, "owner": "Ore Group"}).write_csv("owners.csv")
    cli("run", *DEMO, "--owners=owners.csv", "--decimals=2", "--out=o")
    cli("export", "o", "--firm=Ore Group", "--out=csv")
    bills = table("plain", "ledger").filter(pl.col("agent").is_in(sites))["liability"]
    assert sorted(map(Decimal, column(csv_rows("csv/ledger.csv"), "liability"))) == sorted(bills)
    for name in ("ledger", "weights", "summary", "owners"):
        assert set(column(csv_rows(f"csv/{name}.csv"), "agent")) == set(sites)
    assert "belongs to 'Ore Group'" in cli("export", "o", "--firm=Mine", "--out=x", code=2)


def test_a_statement_keeps_nothing_of_the_export_that_it_replaces(cli):
    cli("run", *DEMO, "--out=o")
    cli("export", "o", "--out=csv")
    cli("export", "o", "--firm=Mine", "--out=csv")
    cli("export", "o", "--firm=Mine", "--out=fresh")
    replaced, fresh = (
        {f.name: f.read_bytes() for f in Path(d).iterdir()} for d in ("csv", "fresh")
    )
    assert replaced == fresh


def test_a_workbook_that_somebody_saved_is_replaced_only_on_request(cli, settled):
    cli("export", "o", "--out=o.xlsx")
    cli("export", "o", "--out=o.xlsx")
    openpyxl.Workbook().save("o.xlsx")
    assert "--overwrite" in cli("export", "o", "--out=o.xlsx", code=2)
    assert list(sheets("o.xlsx")) == ["Sheet"]
    cli("export", "o", "--out=o.xlsx", "--overwrite")
    assert "ledger" in sheets("o.xlsx")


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


def test_statements_get_names_that_differ_on_every_file_system(cli):
    alike = ["Acme", "ACME", "\u00c5s", "\u212bs", "Kap\u0131", "Kapi"]
    firms = [*alike, "Acme.", "Refinery"]
    run_tables(pl.DataFrame({"from": firms[:-1], "to": firms[1:], "loss": 7}), out="o")
    for firm in firms:
        cli("report", "o", f"--firm={firm}")
    names = {file.name for file in Path().glob("*.html")}
    assert len({unicodedata.normalize("NFD", name).upper() for name in names}) == len(firms)
    assert {name for name in names if "+" not in name} == {"o-Acme..html", "o-Refinery.html"}


def test_every_column_has_a_note_and_the_workbook_opens_on_the_answer(cli):
    assert all(column.meaning for table in OUTPUTS.values() for column in table.columns)
    assert all(meaning_of(sheet, column) for sheet in SHEETS for column in SHEETS[sheet])
    cli("run", *DEMO, "--out=o")
    cli("export", "o", "--out=o.xlsx")
    book = openpyxl.load_workbook("o.xlsx")
    assert (book.sheetnames[0], book.active.title) == ("assumptions", "firms")
    assert all(cell.comment.text for sheet in book for cell in sheet[1])

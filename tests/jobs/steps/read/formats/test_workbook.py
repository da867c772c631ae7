"""Workbooks as people save them: sheets, formulas, and merged or hidden cells."""

import datetime
import zipfile
from decimal import Decimal

import openpyxl
import pytest
import xlsxwriter

from liability_jobs import InputError
from liability_jobs.spec import limits
from tests.jobs.input_files import (
    COLUMNS,
    HEADER,
    TRIANGLE_ROWS,
    write_edges,
    write_lines,
    write_sheets,
)
from tests.jobs.steps.read.reading import read_edges, read_rows, refusal
from tests.support import DEMO, EXAMPLES, TRIANGLE, assert_same_rows, table


def workbook_with_formulas(*rows):
    """As XlsxWriter saves it. A pair is a formula and the value to store for it."""
    with xlsxwriter.Workbook("n.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(number, column, cell[0], None, cell[1])
                else:
                    sheet.write(number, column, cell)
    return "n.xlsx"


def saved_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_the_sheet_that_has_every_mapped_column_is_chosen():
    write_sheets(
        Sales=[["Mill", "Customer"], ["m", "x"]], Trips=[["Mill", "Dock", "loss"], ["m", "d", 8]]
    )
    assert read_edges("n.xlsx", columns=(("from_agent", "Mill"), ("to_agent", "Dock"))) == [
        ("m", "d", 8)
    ]


def test_a_strict_workbook_is_called_strict():
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    write_sheets(networks=[list(TRIANGLE), *TRIANGLE_ROWS])
    with zipfile.ZipFile("n.xlsx") as source, zipfile.ZipFile("strict.xlsx", "w") as target:
        for name in source.namelist():
            strict = source.read(name).replace(usual, b"purl.oclc.org/ooxml/spreadsheetml/main")
            target.writestr(name, strict)
    assert "Strict Open XML" in refusal("strict.xlsx")


def test_a_merged_cell_holds_for_its_own_rows_even_if_it_is_blank(cli):
    write_edges("a,z,1", "b,z,1", "c,z,1", "d,z,1")
    write_edges(
        "dry,a,z,8", "wet,d,z,801", name="s.csv", header="scenario_id,from_agent,to_agent,loss"
    )
    book = openpyxl.Workbook()
    book.active.append(["source", "scenario_id", "probability"])
    for source in "abcd":
        book.active.append([source, "dry" if source == "a" else None, 0.125])
    book.active.merge_cells("B2:B3")
    book.active.merge_cells("B4:B5")
    book.save("k.xlsx")
    cli("run", "--networks=n.csv", "--scenarios=s.csv", "--shocks=k.xlsx", "--out=o")
    # a and b are hit only when it is dry; c and d in either scenario.
    assert table("o", "comparison")["expected_loss"].item() == (8 + 1 + 1 + (1 + 801) / 2) / 8


def test_a_formula_that_was_never_calculated_is_not_zero_unless_vouched_for():
    workbook_with_formulas(COLUMNS, ["a", "b", 6], ["b", "c", "=C2-6"])
    with pytest.raises(InputError, match=r"row 3: a formula was never calc.*zero-formulas"):
        read_edges("n.xlsx")
    assert read_edges("n.xlsx", "zero-formulas") == [("a", "b", 6), ("b", "c", 0)]


def test_a_formula_with_a_value_or_in_an_unread_column_is_no_obstacle():
    workbook_with_formulas([*COLUMNS, "double"], ["a", "b", ("=3*7", 21), "=C2*2"])
    assert read_edges("n.xlsx") == [("a", "b", 21)]


def test_escapes_in_a_workbook_are_undone_once():
    workbook_with_formulas(COLUMNS, ["a", "b\r", 1], ["b", "c_x000D_", 2])
    assert read_edges("n.xlsx") == [("a", "b", 1), ("b", "c_x000D_", 2)]


def test_a_workbook_with_a_title_numbers_formats_and_dates():
    rows = [["Losses"], [], [None, "Scenario ID", "From", "To", "Loss"], []]
    rows += [[None, datetime.date(2026, 1, 31), 7, " NA ", 1.234], [None, "x", 12.0, "007", "2,5"]]
    book = saved_workbook("t.xlsx", Notes=[["about"]], Data=rows)
    book["Data"]["C5"].number_format = "000"
    book.save("t.xlsx")
    assert read_rows(None, "t.xlsx", "scenarios") == [
        ("2026-01-31", "007", "NA", 1.234),
        ("x", "12", "007", 2.5),
    ]


def test_workbooks_that_are_unclear(monkeypatch):
    header = ["from", "to", "loss"]
    saved_workbook(
        "t.xlsx", A=[header, ["a", "b", 1]], B=[header, ["a", "#N/A", 2]], C=[header, [1.1, "b", 1]]
    )
    assert read_rows(None, "t.xlsx#A") == [("a", "b", 1)]
    for name, message in (
        ("t.xlsx", "could each be the networks table"),
        ("t.xlsx#B", "sheet 'B', row 2: a cell shows #N/A"),
        ("t.xlsx#C", "the number 1.1"),
        ("t.xlsx#D", "no sheet 'D'"),
    ):
        with pytest.raises(InputError, match=message):
            read_rows(None, name)
    monkeypatch.setattr(limits, "SPREADSHEET_BYTES", 1000)
    with pytest.raises(InputError, match="past the limit"):
        read_rows(None, "t.xlsx#A")


def test_one_workbook_gives_the_ledger_of_the_clean_files(cli):
    def cells(table):
        lines = (EXAMPLES / f"{table}.csv").read_text().splitlines()
        return [[Decimal(c) if c[0].isdigit() else c for c in line.split(",")] for line in lines]

    tables = ("networks", "scenarios", "shocks")
    saved_workbook("all.xlsx", **{table.title(): cells(table) for table in tables})
    cli("run", *DEMO, "--decimals=2", "--out=clean")
    cli("run", *(f"--{table}=all.xlsx" for table in tables), "--decimals=2", "--out=book")
    assert_same_rows("clean", "book")


def test_cells_that_only_look_empty_and_currency_formats():
    book = saved_workbook(
        "t.xlsx",
        Sheet=[["scenario_id", "from", "to", "loss"], ["x", "a", "b", 1], [None, "b", "c", 2]],
    )
    book.active.merge_cells("A2:A3")
    book.active["D2"].number_format = book.active["D3"].number_format = '"$"#,##0'
    book.save("t.xlsx")
    assert read_rows(None, "t.xlsx", "scenarios") == [("x", "a", "b", 1), ("x", "b", "c", 2)]
    book.active["D3"].number_format = "[$€-407]#,##0"
    book.save("t.xlsx")
    with pytest.raises(InputError, match="row 3: an amount is in €"):
        read_rows(None, "t.xlsx", "scenarios")
    saved_workbook("t.xlsx", Sheet=[["source", "probability"], ["a", "=1/5"]])
    with pytest.raises(InputError, match="row 2: a formula has no saved value"):
        read_rows(None, "t.xlsx", "shocks")


def test_a_hidden_row_is_read_unless_the_user_says_otherwise(cli):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), ("a", "b", 9), ("a", "c", 2)):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save("n.xlsx")
    assert "--assume visible-rows" in cli("run", "--networks=n.xlsx", "--out=all")
    cli("run", "--networks=n.xlsx", "--assume=visible-rows", "--out=shown")
    assert [table(out, "ledger")["liability"].sum() for out in ("all", "shown")] == [2, 9]


def test_a_hidden_column_is_warned_of_only_if_it_is_read(cli):
    book = openpyxl.Workbook()
    for row in (("from_agent", "to_agent", "note", "loss"), ("a", "b", "old", 9)):
        book.active.append(row)
    book.active.column_dimensions["C"].hidden = True
    book.save("n.xlsx")
    assert "hidden" not in cli("validate", "--networks=n.xlsx")
    book.active.column_dimensions.group("C", "D", hidden=True)
    book.save("n.xlsx")
    log = cli("run", "--networks=n.xlsx", "--out=o")
    assert "hidden columns, read like the others: 1 ('loss'" in log
    assert table("o", "ledger")["liability"].sum() == 9


def test_a_web_page_is_called_one(cli):
    write_lines("n.xls", "<html><body><table><tr><th>from_agent</th></tr></table></body></html>")
    assert "n.xls is HTML" in cli("validate", "--networks=n.xls", code=2)

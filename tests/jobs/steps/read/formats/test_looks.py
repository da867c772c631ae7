"""What a sheet shows by striking, merging and formats is not passed over."""

import datetime

import pytest
import xlsxwriter
from openpyxl.comments import Comment
from openpyxl.styles import Font
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from liability_jobs.model.coded import texts
from liability_jobs.steps.read.values.dates import one_date_twice
from tests.jobs.steps.read.quarry import (
    CLAIMS,
    FROST,
    HEADER,
    NETWORKS,
    booked,
    settle,
    warnings_of,
    write_book,
)
from tests.support import table


def claims_with(change, rows=CLAIMS):
    return write_book("c.xlsx", {"Sheet": rows}, lambda book: change(book.active))


def in_formats(*formats):
    def change(sheet):
        for row, number_format in enumerate(formats, 2):
            sheet.cell(row, 4).number_format = number_format

    return claims_with(change)


def test_a_claim_that_is_merged_over_two_rows_is_refused(cli):
    claims = claims_with(lambda sheet: sheet.merge_cells("D2:D3"), [HEADER, *FROST])
    assert "row 3: the loss 800 is merged" in settle(cli, claims, code=2)
    settle(cli, claims, "--assume=merged-amounts", "--strict")
    assert booked() == 1600


def test_a_merged_id_is_fine_and_a_merged_listed_loss_gets_a_warning(cli):
    settle(cli, claims_with(lambda sheet: sheet.merge_cells("A2:A3")), "--strict")
    assert booked() == 3800
    write_book("n.xlsx", {"Sheet": NETWORKS}, lambda book: book.active.merge_cells("C4:C5"))
    cli("run", "--networks=n.xlsx", "--out=run")
    (warning,) = warnings_of("run")
    assert warning.startswith("rows with a merged amount")
    assert warning.endswith("row 5)")


@pytest.mark.parametrize("columns", ["ABCD", "D", "A"])
def test_rows_that_are_struck_through_get_a_warning(cli, columns):
    def strike(sheet):
        for column in columns:
            for row in (4, 5):
                sheet[f"{column}{row}"].font = Font(strike=True)

    settle(cli, claims_with(strike))
    (warning,) = warnings_of()
    assert "struck through" in warning
    assert warning.endswith(": 2 (first: c.xlsx, sheet 'Sheet', row 4)")
    assert booked() == 3800


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_text_that_is_struck_within_its_cell_gets_a_warning(cli, is_shared):
    """XlsxWriter stores texts in a shared list, or else each with its cell."""
    with xlsxwriter.Workbook("c.xlsx", {"constant_memory": not is_shared}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(CLAIMS):
            sheet.write_row(number, 0, row)
        struck = book.add_format({"font_strikeout": True})
        sheet.write_rich_string(4, 2, struck, "Coun", struck, "cil")
    settle(cli, "c.xlsx")
    (warning,) = warnings_of()
    assert "struck through" in warning
    assert warning.endswith("row 5)")


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter"])
def test_a_comment_on_a_claim_is_shown_but_not_one_on_a_heading(cli, writer):
    comments = {"D1": "In euros", "D4": "VOID,\ndo not pay"}
    if writer == "openpyxl":

        def comment(sheet):
            for cell, text in comments.items():
                sheet[cell].comment = Comment(text, "")

        claims_with(comment)
    else:
        with xlsxwriter.Workbook("c.xlsx") as book:
            book.add_worksheet("Notes").write_comment("A4", "Of another sheet")
            sheet = book.add_worksheet()
            for number, row in enumerate(CLAIMS):
                sheet.write_row(number, 0, row)
            for cell, text in comments.items():
                sheet.write_comment(cell, text)
    settle(cli, "c.xlsx")
    (warning,) = warnings_of()
    assert "It holds 'VOID, do not pay'." in warning
    settle(cli, "c.xlsx", "--ignore-column=comments", "--strict")


@pytest.mark.parametrize(
    ("debit", "credit", "sides"),
    [
        ('""0.00" Dr"', '""0.00" Cr"', "1,100.00 under 'Cr' and 2,700.00 under 'Dr'"),
        ("0.00", r"0.00\ \C\R", "1,100.00 under 'CR' and 2,700.00 where it is empty"),
        ("[$€-407]0.00", "[Red]-[$€-407]0.00", "1,100.00 under '-' and 2,700.00 where it is empty"),
        ("General", "(#,##0)", "1,100.00 under '()' and 2,700.00 where it is empty"),
    ],
)
def test_a_format_that_marks_a_credit_gets_a_warning_with_each_side(cli, debit, credit, sides):
    settle(cli, in_formats(debit, debit, credit, credit))
    (warning,) = warnings_of()
    assert sides in warning
    settle(cli, "c.xlsx", "--ignore-column=number format", "--strict")


@pytest.mark.parametrize(
    "usual",
    [
        "#,##0.00_);[Red](#,##0.00)",
        '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)',
        '_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-',
        '#,##0.00 "CHF"',
        "#,##0.00\\ [$kr-41D]",
        "# ##0",
        '#,##0".-"',
        '#,##0.00 "Euro"',
        "#'##0.00",
        "0.00E+00",
        r"[>=100000]##\,##\,##0;##,##0",
    ],
)
def test_the_usual_formats_of_money_get_no_warning(cli, usual):
    settle(cli, in_formats(*[usual] * 4), "--strict")
    assert booked() == 3800


def test_a_date_and_a_text_that_look_the_same_get_a_warning(cli):
    rows = [HEADER, (datetime.date(2026, 3, 14), *FROST[0][1:]), ("14/03/2026", *FROST[1][1:])]
    settle(cli, write_book("c.xlsx", {"Sheet": rows}), "--branching")
    (warning,) = warnings_of()
    assert "one date written in two ways" in warning
    assert set(table("o", "ledger")["scenario_id"]) == {"2026-03-14", "14/03/2026"}


@pytest.mark.parametrize(
    ("one", "other", "is_one_date"),
    [
        ("2026-03-14", "3/14/26", True),
        ("2026-03-14", "14.03.2026", True),
        ("2026-03-14", "14 Mar 2026", True),
        ("2026-03-14", "March 14, 2026", True),
        ("2026-03-14", "14. März 2026", True),
        ("2026-03-14", "46095", True),
        ("2026-03-01", "Mar-26", True),
        ("2026-03-14 09:30:00", "14/03/2026 9:30", True),
        ("03/04/2026", "3/4/2026", True),
        ("03/04/2026", "04/03/2026", False),
        ("2026-03-14", "15/03/2026", False),
        ("2026-03-14", "14/03/2026 9:30", False),
        ("1.2.10", "2010-02-01", False),
        ("site 12", "99/99/2026", False),
    ],
)
def test_which_ids_are_one_date(one, other, is_one_date):
    pairs = [set(pair) for pair in one_date_twice(texts([one, other]))]
    assert pairs == ([{one, other}] if is_one_date else [])


def test_an_openpyxl_without_the_private_names_that_we_use_is_named(cli, monkeypatch):
    claims = write_book("c.xlsx", {"Sheet": CLAIMS})
    make = ReadOnlyWorksheet.__init__

    def with_another_name(sheet, *arguments):
        make(sheet, *arguments)
        sheet._strings = vars(sheet).pop("_shared_strings")

    monkeypatch.setattr(ReadOnlyWorksheet, "__init__", with_another_name)
    printed = settle(cli, claims, code=1)
    assert "its sheets lack _shared_strings" in printed
    assert "damaged" not in printed

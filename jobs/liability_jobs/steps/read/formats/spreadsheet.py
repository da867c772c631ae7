"""Excel workbooks. Cells become the text that means the same as the cell."""

import datetime
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.formats.cells import batch_cells
from liability_jobs.steps.read.formats.workbook import (
    Area,
    SheetMarks,
    find_marks,
    open_workbook,
    unescape,
)
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.layout.header import HEADER_ROWS, HeaderFinder, Rating
from liability_jobs.steps.read.raw import NOT_OURS, NUMBER_CELL, Place, RawBatch, RawTable
from liability_jobs.steps.read.values.currencies import usual_name
from liability_jobs.steps.read.values.ids import SPREADSHEET_EXACT_BELOW, moment_text


@dataclass(frozen=True)
class _Candidate:
    """A sheet, its first rows, and how well they suit the table."""

    sheet: Any
    top: list[list[str]]
    rating: Rating


def open_spreadsheet(file: InputFile, finder: HeaderFinder, findings: Findings) -> RawTable:
    workbook = open_workbook(file)
    chosen = _choose_sheet(workbook.book, file, finder, findings)
    place = Place(file.name, sheet=chosen.sheet.title)
    header = finder.find(chosen.top, place, findings)
    # This is the first row of data. A sheet counts its rows from 1, and `header.row` from 0.
    first = 1 if header.row is None else header.row + 2
    place = replace(place, header_row=first - 1)
    names = [name.removeprefix(NUMBER_CELL) for name in header.names]

    def batches(needed: list[int], further: list[int]) -> Iterator[RawBatch]:
        marks = find_marks(chosen.sheet, workbook.awaits_calculation, place)
        if finder.reading.assumes(Assumption.ZERO_FORMULAS):
            marks.doubtful.clear()
        _refuse_uncalculated(marks, first, needed, place)
        for position in needed:
            if position + 1 in marks.hidden_columns:
                where = f"{names[position]!r} in {place.table}"
                findings.warn_once("hidden columns, read like the others", where)
        rows = _rows(chosen.sheet, first, len(header.names), needed, marks.merged, place, findings)
        rows = _minding_hidden(rows, marks.hidden_rows, finder.reading, place, findings)
        return batch_cells(rows, header, [*needed, *further], place, findings)

    return RawTable(names, batches, place, typed=True, point_is_decimal=False)


def _refuse_uncalculated(marks: SheetMarks, first: int, wanted: list[int], place: Place) -> None:
    """Raise if a wanted column has a formula that was not calculated, from the row `first` on."""
    fix = "open the workbook, recalculate it and save it"
    for areas, what in (
        (marks.unsaved, f"has no saved value; {fix}"),
        (
            marks.doubtful,
            f"was never calculated, and its writer stored 0 or nothing for it; {fix}. If that is "
            f"its true value, pass {Assumption.ZERO_FORMULAS.flag}",
        ),
    ):
        for area in areas:
            if area.bottom >= first and any(area.left <= p + 1 <= area.right for p in wanted):
                raise InputError(f"{place} {max(area.top, first)}: a formula {what}")


def _rows(
    sheet: Any,
    first: int,
    width: int,
    wanted: list[int],
    merged: list[Area],
    place: Place,
    findings: Findings,
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row from `first` on, as its number and the text of `width` cells.

    A cell merged down a column counts for each of its rows, even if it is blank.
    """
    starting: dict[int, list[Area]] = {}
    for area in merged:
        if area.top >= first and area.left <= width:
            starting.setdefault(area.top, []).append(area)
    # By column: the last row of the merged cell that is being passed, and its text.
    carried: dict[int, tuple[int, str]] = {}
    # By column: the currency that the formats of its cells have shown so far.
    currencies: dict[int, str] = {}
    for number, cells in enumerate(sheet.iter_rows(min_row=first), first):
        row = [_text(cell) for cell in cells[:width]]
        row += [""] * (width - len(row))
        for p in wanted:
            if row[p]:
                _check_cell(cells[p], currencies, p, f"{place} {number}")
        if any(row):
            for p, (bottom, text) in carried.items():
                if number <= bottom:
                    row[p] = text
        elif any(cell.value is not None and _text(cell).strip() for cell in cells[width:]):
            findings.warn_once(NOT_OURS, f"{place} {number}")
        for area in starting.get(number, ()):
            carried[area.left - 1] = area.bottom, row[area.left - 1]
        yield number, row


def _minding_hidden(
    rows: Iterable[tuple[int, list[str]]],
    hidden: set[int],
    reading: Reading,
    place: Place,
    findings: Findings,
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows and warn of hidden ones, which `--assume visible-rows` leaves out.

    A filter may hide a row because it no longer counts, or just to look at the others.
    """
    for number, row in rows:
        if number in hidden and any(row):
            where = f"{place} {number}"
            if reading.assumes(Assumption.VISIBLE_ROWS):
                findings.warn_once("hidden rows, not read", where)
                continue
            flag = Assumption.VISIBLE_ROWS.flag
            findings.warn_once(f"hidden rows, read like the others unless you pass {flag}", where)
        yield number, row


def _check_cell(cell: Any, currencies: dict[int, str], position: int, where: str) -> None:
    """Raise if a cell shows an error, or another currency than the cells above it."""
    if cell.data_type == "e":
        raise InputError(f"{where}: a cell shows {cell.value}; correct it")
    sign = _currency(cell.number_format or "") if cell.data_type == "n" else ""
    if sign and currencies.setdefault(position, sign) != sign:
        raise InputError(
            f"{where}: an amount is in {sign}, but those above are in {currencies[position]}; "
            "use one currency"
        )


@cache
def _currency(number_format: str) -> str:
    """Return the currency that a number format shows, or "" if it shows none.

    It may be a sign or a code, as in [$€-407], $#,##0 and #,##0 "CHF".
    """
    shown = re.search(r'\[\$([^-\]]*)|([$€£¥₹₩₽])|" ?([A-Z]{3}) ?"', number_format)
    return usual_name(shown[1] or shown[2] or shown[3] or "") if shown else ""


def _choose_sheet(
    book: Any, file: InputFile, finder: HeaderFinder, findings: Findings
) -> _Candidate:
    """Return the sheet that was asked for, or is named like the table, or alone has its columns."""
    table = finder.table.name
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if file.sheet is not None:
        sheets = [sheet for sheet in book.worksheets if sheet.title == file.sheet]
    if not sheets:
        raise InputError(f"{file.name} has no sheet {file.sheet!r}; it has {book.sheetnames}")
    named = [s for s in sheets if simplify(s.title).rstrip("s") == table.rstrip("s")]
    candidates = [_candidate(sheet, finder) for sheet in named or sheets]
    best = max(candidates, key=lambda candidate: candidate.rating)
    fitting = [
        candidate.sheet.title
        for candidate in candidates
        if candidate.rating.named == 1 and candidate.rating.mapped == best.rating.mapped
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{file.name}: the sheets {fitting} could each be the {table} table; "
            f"choose one as {f'{file.name}#{fitting[0]}'!r}"
        )
    if file.sheet is None and len(book.sheetnames) > 1:
        others = ", ".join(repr(name) for name in book.sheetnames if name != best.sheet.title)
        findings.note(
            f"{table}: reading the sheet {best.sheet.title!r} of {file.name}, not {others}"
        )
    return best


def _candidate(sheet: Any, finder: HeaderFinder) -> _Candidate:
    sheet.reset_dimensions()  # Some writers declare a size that would cut rows off.
    top = [[_text(cell).strip() for cell in row] for row in islice(sheet.rows, HEADER_ROWS)]
    for row in top:  # Formatting alone makes cells, up to the sheet's edge.
        while row and not row[-1]:
            row.pop()
    return _Candidate(sheet, top, finder.best(top)[0])


def _text(cell: Any) -> str:
    """Return the text that means the same as a cell."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return moment_text(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unescape(str(value))
    if float(value).is_integer() and abs(value) < SPREADSHEET_EXACT_BELOW:
        # The format 000 shows 7 as 007, and that is the id that its author sees.
        width = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
        return str(int(value)).zfill(width)
    return NUMBER_CELL + repr(float(value))

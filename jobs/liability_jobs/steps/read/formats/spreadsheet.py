"""Excel workbooks. Cells become the text that means the same as the cell."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.files.table_names import is_ignored, nearly_names, table_named
from liability_jobs.steps.read.formats.cells import batch_cells
from liability_jobs.steps.read.formats.looks import Looks
from liability_jobs.steps.read.formats.workbook import (
    Area,
    SheetMarks,
    cell_text,
    find_marks,
    open_workbook,
)
from liability_jobs.steps.read.layout.captions import see_title
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.layout.header import HEADER_ROWS, HeaderFinder, Rating
from liability_jobs.steps.read.raw import NUMBER_CELL, Place, RawBatch, RawTable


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
    name = f"the name of {place.table}"
    see_title(chosen.sheet.title, name, finder.table, finder.reading, findings)
    # This is the first row of data. A sheet counts its rows from 1, and `header.row` from 0.
    first = 1 if header.row is None else header.row + 2
    place = replace(place, header_row=first - 1)
    names = [name.removeprefix(NUMBER_CELL) for name in header.names]

    def batches(needed: list[int], further: list[int]) -> Iterator[RawBatch]:
        marks = find_marks(workbook, chosen.sheet, place)
        if finder.reading.assumes(Assumption.ZERO_FORMULAS):
            marks.doubtful.clear()
        _refuse_uncalculated(marks, first, needed, place)
        looks = Looks(finder, names, needed, marks, place, findings)
        rows = _rows(chosen.sheet, first, len(names), marks.merged, looks)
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
    sheet: Any, first: int, width: int, merged: list[Area], looks: Looks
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
    for number, cells in enumerate(sheet.iter_rows(min_row=first), first):
        row = [cell_text(cell) for cell in cells[:width]]
        row += [""] * (width - len(row))
        is_filled = any(row)
        is_left_out = is_filled and looks.leaves_out(number)
        if not is_filled:
            looks.see_blank(number, cells[width:])
        elif not is_left_out:
            looks.see(number, cells, row)
        for position, (bottom, text) in carried.items():
            if is_filled and number <= bottom:
                row[position] = text
                if not is_left_out:
                    looks.see_merged(number, position, text)
        for area in starting.get(number, ()):
            carried[area.left - 1] = area.bottom, row[area.left - 1]
        if not is_left_out:
            yield number, row
    looks.report()


def _choose_sheet(
    book: Any, file: InputFile, finder: HeaderFinder, findings: Findings
) -> _Candidate:
    """Return the sheet that was asked for, or is named like the table, or alone has its columns."""
    if file.sheet is not None:
        for sheet in book.worksheets:
            if sheet.title == file.sheet:
                return _candidate(sheet, finder)
        raise InputError(f"{file.name} has no sheet {file.sheet!r}; it has {book.sheetnames}")
    table = finder.table.name
    sheets = [sheet for sheet in book.worksheets if not is_ignored(sheet.title, finder.reading)]
    every = [_candidate(sheet, finder) for sheet in sheets]
    candidates = [each for each in every if each.sheet.sheet_state == "visible"]
    if not candidates:
        raise InputError(
            f"{file.name} has only sheets that are hidden or ignored; choose one as "
            f"{f'{file.name}#{book.sheetnames[0]}'!r}"
        )
    named = [c for c in candidates if simplify(c.sheet.title).rstrip("s") == table.rstrip("s")]
    # A sheet with the name of another table is taken for this one only if no other sheet fits.
    unclaimed = [c for c in candidates if c.rating.named == 1 and not table_named(c.sheet.title)]
    best = _best(named or unclaimed or candidates, file, table)
    for other in every:
        if other is not best and _may_hold_the_table(other, finder):
            title = other.sheet.title
            findings.warn_in_full(
                f"{file.name}: the sheet {title!r} is not read, but looks like the {table} table. "
                f"If its rows count, move them to {best.sheet.title!r}; if not, pass "
                f"--ignore-table {title!r}"
            )
    if len(book.sheetnames) > 1:
        others = ", ".join(repr(name) for name in book.sheetnames if name != best.sheet.title)
        findings.note(
            f"{table}: reading the sheet {best.sheet.title!r} of {file.name}, not {others}"
        )
    return best


def _may_hold_the_table(candidate: _Candidate, finder: HeaderFinder) -> bool:
    """Return whether a sheet looks like the table, and is not named after another one."""
    title = candidate.sheet.title
    table = finder.table.name
    if table_named(title) not in (None, table):
        return False
    return finder.has_table(candidate.top) or nearly_names(title, table, is_missing=False)


def _best(candidates: list[_Candidate], file: InputFile, table: str) -> _Candidate:
    """Return the sheet that suits the table best, or raise if several suit it equally."""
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
    return best


def _candidate(sheet: Any, finder: HeaderFinder) -> _Candidate:
    top = top_of_sheet(sheet)
    return _Candidate(sheet, top, finder.best(top)[0])


def top_of_sheet(sheet: Any) -> list[list[str]]:
    """Return the rows in which a header is looked for, as text."""
    sheet.reset_dimensions()  # Some writers declare a size that would cut rows off.
    top = [[cell_text(cell).strip() for cell in row] for row in islice(sheet.rows, HEADER_ROWS)]
    for row in top:  # Formatting alone makes cells, up to the sheet's edge.
        while row and not row[-1]:
            row.pop()
    return top

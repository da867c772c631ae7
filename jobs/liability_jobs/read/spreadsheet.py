"""Excel workbooks. Cells become the text that means the same as the cell."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import Any
from xml.etree.ElementTree import iterparse

from liability_jobs.errors import InputError
from liability_jobs.read.columns import simplify
from liability_jobs.read.discover import InputFile
from liability_jobs.read.ids import moment_text
from liability_jobs.read.raw import (
    HEADER_ROWS,
    NUMBER_CELL,
    HeaderScore,
    RawBatch,
    RawTable,
    batch_cells,
    best_header,
)
from liability_jobs.spec import limits


def open_spreadsheet(file: InputFile, table: str, score: HeaderScore) -> RawTable:
    sheet, skipped, header = _choose_sheet(_workbook(file), file, table, score)
    place = f"{file.name}, sheet {sheet.title!r}, row"

    def batches(wanted: list[int]) -> Iterator[RawBatch]:
        return batch_cells(
            _rows(sheet, skipped + 2, len(header), wanted, place), header, wanted, place
        )

    return RawTable(header, batches, place, typed=True, point_is_decimal=False)


def _rows(
    sheet: Any, first: int, width: int, wanted: list[int], place: str
) -> Iterator[tuple[int, list[str]]]:
    blanks, currencies = cache(partial(_false_blanks, sheet)), dict[int, str]()
    above = [""] * width
    for number, cells in enumerate(sheet.iter_rows(min_row=first, max_col=width or 1), first):
        row = [_text(cell) for cell in cells[:width]]
        for p in wanted:
            if cells[p].data_type == "e":
                raise InputError(f"{place} {number}: a cell shows {cells[p].value}; correct it")
            if not row[p] and (number, p + 1) in blanks()[0]:
                raise InputError(
                    f"{place} {number}: a formula has no saved value; open and save the workbook"
                )
            if not row[p] and any(row) and (number, p + 1) in blanks()[1]:
                row[p] = above[p]
            above[p] = row[p] or above[p]
            sign = (
                _currency(cells[p].number_format or "")
                if row[p] and cells[p].data_type == "n"
                else ""
            )
            if sign and currencies.setdefault(p, sign) != sign:
                raise InputError(
                    f"{place} {number}: an amount is in {sign}, but those above are in "
                    f"{currencies[p]}; use one currency"
                )
        yield number, row


def _false_blanks(sheet: Any) -> tuple[set[tuple[int, int]], set[tuple[int, int]]]:
    """The (row, column) of formulas that were never calculated, and of cells merged with one above.

    When it streams, openpyxl shows both as empty.
    """
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    formulas, merged = set(), set[tuple[int, int]]()
    with sheet._get_source() as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "c" and element.find("{*}f") is not None and element.get("t") != "str":
                if not element.findtext("{*}v") and element.get("r"):
                    formulas.add(coordinate_to_tuple(element.get("r")))
            elif tag == "mergeCell":
                column, top, _, bottom = range_boundaries(element.get("ref"))
                merged.update((row, column) for row in range(top + 1, bottom + 1))
            elif tag == "row":
                element.clear()
    return formulas, merged


@cache
def _currency(number_format: str) -> str:
    found = re.search(r"\[\$([^-\]]*)|([$€£¥₹₩₽])", number_format)
    return (found[1] or found[2] or "") if found else ""


def _workbook(file: InputFile) -> Any:
    import openpyxl

    with file.location.open() as stream:
        with zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > limits.SPREADSHEET_BYTES:
            raise InputError(
                f"{file.name} unpacks to {size:,} bytes, past the limit of "
                f"{limits.SPREADSHEET_BYTES:,}; save the table as CSV or Parquet"
            )
        stream.seek(0)
        content = io.BytesIO(stream.read())
    warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it does not support.
    return openpyxl.load_workbook(content, read_only=True, data_only=True)


def _choose_sheet(
    book: Any, file: InputFile, table: str, score: HeaderScore
) -> tuple[Any, int, list[str]]:
    """The sheet that was asked for, or is named like the table, or alone has its columns."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if file.sheet is not None:
        sheets = [sheet for sheet in book.worksheets if sheet.title == file.sheet]
    if not sheets:
        raise InputError(f"{file.name} has no sheet {file.sheet!r}; it has {book.sheetnames}")
    named = [s for s in sheets if simplify(s.title).rstrip("s") == table.rstrip("s")]
    rated = []
    for sheet in named or sheets:
        sheet.reset_dimensions()  # Some writers declare a size that would cut rows off.
        top = [[_text(cell).strip() for cell in row] for row in islice(sheet.rows, HEADER_ROWS)]
        rating, position = best_header(top, score)
        rated.append((rating, sheet, position, top[position] if top else []))
    fitting = [sheet.title for rating, sheet, _, _ in rated if rating[0] == 1]
    if len(fitting) > 1:
        raise InputError(
            f"{file.name}: the sheets {fitting} could each be the {table} table; "
            f"choose one as {f'{file.name}#{fitting[0]}'!r}"
        )
    return max(rated, key=lambda entry: entry[0])[1:]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return moment_text(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if float(value).is_integer() and abs(value) < 1e15:
        # The format 000 shows 7 as 007, and that is the id that its author sees.
        width = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
        return str(int(value)).zfill(width)
    return NUMBER_CELL + repr(float(value))

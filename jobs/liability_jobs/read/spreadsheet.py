"""Excel workbooks. Cells become the text that means the same as the cell."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from liability_jobs import limits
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


def open_spreadsheet(file: InputFile, table: str, score: HeaderScore) -> RawTable:
    sheet, skipped, header = _choose_sheet(_workbook(file), file, table, score)
    place = f"{file.name}, sheet {sheet.title!r}, row"

    def batches(wanted: list[int]) -> Iterator[RawBatch]:
        def rows() -> Iterator[tuple[int, list[str]]]:
            for number, cells in enumerate(sheet.iter_rows(min_row=skipped + 2), skipped + 2):
                for cell in (cells[p] for p in wanted if p < len(cells)):
                    if cell.data_type == "e":
                        raise InputError(f"{place} {number}: a cell shows {cell.value}; correct it")
                yield number, [_text(cell) for cell in cells[: len(header)]]

        return batch_cells(rows(), header, wanted, place)

    return RawTable(header, batches, place, typed=True, point_is_decimal=False)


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

"""The sheets of an agreement, whose values are under a checksum.

That lets us read them with calamine, which is many times faster than openpyxl but shows less of a
workbook. What it gives is used only if it fits the checksum, so it cannot be misread.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from liability_jobs.model.findings import Findings
from liability_jobs.spec.agreement import DIGITS
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.formats.cells import batch_cells
from liability_jobs.steps.read.formats.workbook import value_text, workbook_content
from liability_jobs.steps.read.layout.header import Header
from liability_jobs.steps.read.raw import Place, RawBatch, RawTable

# The sheet `about` shows this many characters of each other sheet's checksum.
CHECKSUM_SHOWN = 8

# A sheet's rows, the header first.
Cells = Sequence[Sequence[Any]]
Texts = list[list[str]]


def as_texts(rows: Cells) -> Texts:
    """Return the rows as text, without empty rows, or empty cells at a row's end."""
    texts = []
    for row in rows:
        cells = [cell if type(cell) is str else _text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            texts.append(cells)
    return texts


def _text(cell: Any) -> str:
    if isinstance(cell, float | int | Decimal) and not isinstance(cell, bool):
        return f"{float(cell) + 0.0:.{DIGITS}g}"  # Adding zero turns -0.0 into 0.0.
    return "" if cell is None else str(cell)


def checksum(rows: Texts) -> str:
    """Return a checksum of a sheet's values, whatever the order of the rows below its header."""
    return hashlib.sha256(json.dumps([rows[:1], sorted(rows[1:])]).encode()).hexdigest()


def checksum_item(sheet: str) -> str:
    """Return the item under which the sheet `about` shows another sheet's checksum."""
    return f"checksum of {sheet}"


def quick_cells(file: InputFile, wanted: Iterable[str]) -> dict[str, Cells]:
    """Return the cells of those wanted sheets that the file has, or none if calamine fails on it.

    The caller must check them against a checksum.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(workbook_content(file))
        return {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in wanted
            if name in book.sheet_names
        }
    except CalamineError:
        return {}


def open_sealed(file: InputFile, findings: Findings) -> RawTable | None:
    """Open a sheet of an agreement, or return `None` if it has to be read as any other sheet."""
    assert file.sheet is not None
    sheets = quick_cells(file, ("about", file.sheet))
    if len(sheets) < 2:
        return None
    rows = sheets[file.sheet]
    texts = as_texts(rows)
    shown = [checksum_item(file.sheet), checksum(texts)[:CHECKSUM_SHOWN]]
    has_header_on_top = texts[:1] == as_texts(rows[:1])
    if shown not in as_texts(sheets["about"]) or not has_header_on_top:
        return None
    header = Header(texts[0], row=0)
    place = Place(file.name, sheet=file.sheet, header_row=1)

    def batches(needed: list[int], further: list[int]) -> Iterator[RawBatch]:
        cells = ([cell if type(cell) is str else value_text(cell) for cell in row] for row in rows)
        next(cells)
        return batch_cells(enumerate(cells, 2), header, [*needed, *further], place, findings)

    return RawTable(header.names, batches, place, typed=True, point_is_decimal=False)

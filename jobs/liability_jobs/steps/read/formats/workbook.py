"""Open an Excel workbook, and find in its XML what openpyxl does not show when it streams."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from liability_jobs.errors import InputError, JobError
from liability_jobs.spec import limits
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.formats.comments import comments_in
from liability_jobs.steps.read.raw import NUMBER_CELL, Place
from liability_jobs.steps.read.values.ids import SPREADSHEET_EXACT_BELOW, moment_text

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
# The size of the largest sheet that Excel allows.
_LAST_ROW = 1 << 20
_LAST_COLUMN = 1 << 14


@dataclass(frozen=True)
class Workbook:
    """An openpyxl workbook in streaming mode."""

    book: Any
    # Whether it asks to be calculated when it is opened. Libraries that cannot calculate ask for
    # that, and store 0 for every formula.
    awaits_calculation: bool
    # By a sheet's title, and then by row.
    comments: dict[str, dict[int, list[str]]]


class _StruckText(str):
    """A cell's text, of which some part is struck through."""


@dataclass(frozen=True, order=True)
class Area:
    """A rectangle of cells, counted from 1 and including its ends."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, reference: str) -> "Area":
        from openpyxl.utils import range_boundaries

        left, top, right, bottom = range_boundaries(reference)
        # "A:A" and "1:1" run to the sheet's edge.
        return cls(top or 1, left or 1, bottom or _LAST_ROW, right or _LAST_COLUMN)


@dataclass
class SheetMarks:
    """The cells of a sheet that are not what they seem."""

    merged: list[Area] = field(default_factory=list)
    # Formulas with no saved value, and those whose saved value may be a stand-in.
    unsaved: list[Area] = field(default_factory=list)
    doubtful: list[Area] = field(default_factory=list)
    # These may have been hidden by a filter, or by hand.
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    # The rows in which a text that is stored with its cell has a part struck through.
    struck_rows: set[int] = field(default_factory=set)
    comments: dict[int, list[str]] = field(default_factory=dict)


def unescape(text: str) -> str:
    """Return a cell's text with Excel's escapes undone.

    Excel stores a carriage return as _x000D_, and the text "_x000D_" as _x005F_x000D_.
    """
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def cell_text(cell: Any) -> str:
    """Return the text that means the same as a cell."""
    text = value_text(cell.value)
    # The format 000 shows 7 as 007, and that is the id that its author sees.
    if _is_whole_number(cell.value) and re.fullmatch("0+", cell.number_format):
        return text.zfill(len(cell.number_format))
    return text


def value_text(value: Any) -> str:
    """Return the text that means the same as a cell's value, whatever the cell's format."""
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return moment_text(value)
    if _is_whole_number(value):
        return str(int(value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unescape(str(value))
    return NUMBER_CELL + repr(float(value))


def _is_whole_number(value: Any) -> bool:
    if type(value) not in (int, float):
        return False
    return float(value).is_integer() and abs(value) < SPREADSHEET_EXACT_BELOW


def is_struck(cell: Any) -> bool:
    with suppress(IndexError):  # Some writers give a cell a style that they do not define.
        if cell.font.strike:
            return True
    return isinstance(cell.value, _StruckText)


def _has_strike(element: Element) -> bool:
    strikes = element.iterfind(".//{*}strike")
    return any(strike.get("val") not in ("0", "false") for strike in strikes)


def workbook_content(file: InputFile) -> io.BytesIO:
    """Return the bytes of a workbook, or raise if it is too large to unpack."""
    with file.location.open() as stream:
        with zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > limits.SPREADSHEET_BYTES:
            raise InputError(
                f"{file.name} unpacks to {size:,} bytes, past the limit of "
                f"{limits.SPREADSHEET_BYTES:,}; save the table as CSV or Parquet"
            )
        stream.seek(0)
        return io.BytesIO(stream.read())


def open_workbook(file: InputFile) -> Workbook:
    import openpyxl

    content = workbook_content(file)
    archive = zipfile.ZipFile(content)
    parts = {name.rpartition("/")[2].lower(): name for name in archive.namelist()}
    if "workbook.xml" not in parts:
        raise InputError(
            f"{file.name} is a zip archive, but not an xlsx workbook; "
            "save it as xlsx, CSV (which may be gzipped) or Parquet"
        )
    outline = archive.read(parts["workbook.xml"])
    if b"purl.oclc.org/ooxml/spreadsheetml" in outline:
        raise InputError(
            f'{file.name} is a "Strict Open XML" workbook; save it as an "Excel Workbook (.xlsx)"'
        )
    warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it does not support.
    book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    for sheet in book.worksheets:
        _require_private_names(sheet)
    if "sharedstrings.xml" in parts:
        _restore_escapes(book, archive, parts["sharedstrings.xml"])
    awaits_calculation = re.search(rb"""fullCalcOnLoad=["'](1|true)""", outline) is not None
    return Workbook(book, awaits_calculation, comments_in(archive, parts["workbook.xml"]))


def _restore_escapes(book: Any, archive: zipfile.ZipFile, part: str) -> None:
    """Give the sheets their shared strings as they are stored, with every escape intact.

    openpyxl deletes every "x005F_", after which an escape and its own text look the same.
    """
    from openpyxl.cell.text import Text

    with archive.open(part) as source:
        strings = []
        for item in _elements(source, "si"):
            text = Text.from_tree(item).content
            strings.append(_StruckText(text) if _has_strike(item) else text)
    for sheet in book.worksheets:
        sheet._shared_strings = strings


def _require_private_names(sheet: Any) -> None:
    """Raise if openpyxl has dropped a name that we use, but that is not in its public interface.

    A cell could then be misread in silence, or a sound workbook be called damaged.
    """
    import openpyxl

    for name in ("_shared_strings", "_get_source"):
        if not hasattr(sheet, name):
            raise JobError(
                f"liability does not know openpyxl {openpyxl.__version__}, as its sheets lack "
                f"{name}; install openpyxl 3.1, or give the table as CSV or Parquet"
            )


def _elements(source: Any, *tags: str) -> Iterator[Element]:
    for _, element in iterparse(source):
        if element.tag.rpartition("}")[2] in tags:
            yield element
            element.clear()


def find_marks(workbook: Workbook, sheet: Any, place: Place) -> SheetMarks:
    """Return a sheet's merged cells, uncalculated formulas, comments, and what is hidden or struck.

    Raise if rows are stored out of order, as openpyxl would drop them without a word.
    """
    marks = SheetMarks(comments=workbook.comments.get(sheet.title, {}))
    row = 0
    with sheet._get_source() as source:
        for element in _elements(source, "col", "row", "mergeCell"):
            is_hidden = element.get("hidden") in ("1", "true")
            if element.tag.endswith("col"):
                if is_hidden:
                    first, last = int(element.get("min", 1)), int(element.get("max", 0))
                    marks.hidden_columns.update(range(first, min(last, _LAST_COLUMN) + 1))
                continue
            if element.tag.endswith("mergeCell"):
                marks.merged.append(Area.of(element.get("ref", "")))
                continue
            above = row
            row = int(float(element.get("r", row + 1)))
            if row <= above:
                raise InputError(
                    f"{place} {row} is stored out of order; open and save the workbook"
                )
            if is_hidden or float(element.get("ht", 1)) == 0:
                marks.hidden_rows.add(row)
            if element.find("{*}c/{*}is/{*}r") is not None and _has_strike(element):
                marks.struck_rows.add(row)
            if element.find("{*}c/{*}f") is not None:
                _mark_formulas(element, row, workbook.awaits_calculation, marks)
    return marks


def _mark_formulas(cells: Element, row: int, awaits_calculation: bool, marks: SheetMarks) -> None:
    """Add to `marks` each formula of a row whose saved value is missing, or may be a stand-in."""
    column = 0
    for cell in cells:
        reference = cell.get("r")
        column = Area.of(reference).left if reference else column + 1
        formula = cell.find("{*}f")
        saved = cell.findtext("{*}v")
        if formula is None:
            continue
        area = Area(row, column, row, column)
        if formula.get("t") == "array" and formula.get("ref"):
            area = Area.of(formula.get("ref", ""))
        if not saved and cell.get("t") != "str":
            marks.unsaved.append(area)
        elif awaits_calculation and saved in (None, "", "0"):
            marks.doubtful.append(area)

"""Frames become the sheets of a workbook. Text is only ever written as text."""

import datetime
import io
import math
import re
import textwrap
import zipfile
import zlib
from decimal import Decimal
from typing import Any

import polars as pl
import xlsxwriter

from liability_jobs.present.export.meanings import meaning_of
from liability_jobs.results.destination import Seal

# A sheet's rows, less one for the header.
SHEET_ROWS = 1_048_575

_AUTHOR = "liability"
_SEAL = Seal("SHA-256 {}")
# The date that XlsxWriter gives each part of the zip archive.
_XLSXWRITER_DATE = (1980, 1, 31)
# A spreadsheet keeps this many digits of a number.
_DIGITS = 15
# A sheet's name may have this many characters.
_LONGEST_NAME = 31
# The widths of columns, in characters.
_NARROWEST = 8
_WIDEST = 60
_PROSE = 110
# The height of a line of text.
_LINE_POINTS = 15
_FORMATS = {
    "probability": "0.000000",
    "weight": "0.000000",
    "factor": "0.000000",
    "share": "0.000000000000000",
    "return_period": "General",
    "equilibrium_paths": "General",
}


def is_untouched_export(content: bytes) -> bool:
    return _SEAL.is_intact(content) or _is_untouched_without_seal(content)


def _is_untouched_without_seal(content: bytes) -> bool:
    """Return whether this is an export of release 1.1 that nobody has saved since.

    That release wrote no seal. But whatever saves a workbook leaves a name, a time or a revision.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        properties = archive.read("docProps/core.xml").decode()
    except (zipfile.BadZipFile, zlib.error, KeyError, UnicodeDecodeError):
        return False
    values = dict(re.findall(r"<\w+:(\w+)[^>]*>([^<]+)</", properties))
    created = values.get("created")
    as_written = {
        "creator": _AUTHOR,
        "lastModifiedBy": _AUTHOR,
        "created": created,
        "modified": created,
    }
    part_dates = {part.date_time[:3] for part in archive.infolist()}
    return values == as_written and part_dates == {_XLSXWRITER_DATE}


def needs_text(column: pl.Series) -> bool:
    """Return whether a column's exact amounts have more digits than a spreadsheet keeps."""
    if not isinstance(column.dtype, pl.Decimal) or column.is_empty():
        return False
    return bool(Decimal(str(column.abs().max())).scaleb(column.dtype.scale) >= 10**_DIGITS)


class WorkbookWriter:
    """Writes a workbook row by row through temporary files, so that memory stays small."""

    def __init__(
        self, created: datetime.datetime, comment: str = "Made by liability export"
    ) -> None:
        self._content = io.BytesIO()
        options = {"constant_memory": True, "use_zip64": True}
        self._book = xlsxwriter.Workbook(self._content, options)
        # The comment keeps a workbook that has lost its seal from passing for one of release 1.1.
        self._book.set_properties({"author": _AUTHOR, "created": created, "comments": comment})
        self._text = self._book.add_format({"num_format": "@"})

    def add_sheet(self, name: str, frame: pl.DataFrame, wrap: bool = False) -> None:
        sheet = self._book.add_worksheet(name[:_LONGEST_NAME])
        frame = frame.with_columns(column.cast(pl.String) for column in filter(needs_text, frame))
        formats = []
        for k, column in enumerate(frame):
            if column.dtype == pl.String:
                look = {"num_format": "@", "text_wrap": wrap, "valign": "top"}
                align = "left"
            else:
                look = {"num_format": _number_format(column)}
                align = "right"
            formats.append(self._book.add_format(look))
            sheet.set_column(k, k, _width(column, _PROSE if wrap else _WIDEST))
            header = {"bold": True, "bottom": 1, "bg_color": "#EEF2F6", "align": align}
            sheet.write_string(0, k, column.name, self._book.add_format(header))
            if meaning := meaning_of(name, column.name):
                sheet.write_comment(0, k, meaning, {"author": _AUTHOR, "width": 260, "height": 80})
        for row, values in enumerate(frame.iter_rows(), 1):
            if wrap:  # LibreOffice does not fit a row to its text when it prints.
                lines = len(textwrap.wrap(str(values[-1]), _PROSE - 5))
                sheet.set_row(row, _LINE_POINTS * max(lines, 1) + 2)
            for k, value in enumerate(values):
                if isinstance(value, str):
                    self._write_text(sheet, row, k, value, formats[k])
                elif value is not None and math.isfinite(value):
                    sheet.write_number(row, k, float(value), formats[k])
                elif value is not None:  # A spreadsheet has no number for infinity.
                    sheet.write_string(row, k, str(value), formats[k])
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        if not wrap:
            sheet.autofilter(0, 0, len(frame), frame.width - 1)

    def open_on(self, name: str) -> None:
        self._book.get_worksheet_by_name(name[:_LONGEST_NAME]).activate()

    def finish(self, as_export: bool = True) -> bytes:
        """Close the workbook, and return its content.

        Only an export is sealed, and so may be replaced by the next one.
        """
        self._book.close()
        if not as_export:
            return self._content.getvalue()
        # A zip archive ends with the length of its comment, and the seal becomes that comment.
        archive = self._content.getvalue()[:-2] + _SEAL.size.to_bytes(2, "little")
        return _SEAL.applied_to(archive)

    def _write_text(self, sheet: Any, row: int, column: int, text: str, look: Any) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for XML.
            sheet.write_rich_string(row, column, text[:1], self._text, text[1:], look)
        else:
            sheet.write_string(row, column, text, look)


def _places(column: pl.Series) -> int:
    """Return a column's number of decimals: exact money's own, or enough for its largest value."""
    largest: Any = column.abs().max()
    if isinstance(largest, Decimal):
        return max(-int(largest.as_tuple().exponent), 0)
    if isinstance(largest, int) or not largest or largest >= 1e5:
        return 0
    return min(max(3 - math.floor(math.log10(largest)), 2), _DIGITS)


def _number_format(column: pl.Series) -> str:
    places = _places(column)
    return _FORMATS.get(column.name, f"#,##0.{'0' * places}" if places else "#,##0")


def _width(column: pl.Series, most: int) -> int:
    """Return a width at which no number shows as ####, with room for the filter's button."""
    if column.dtype == pl.String:
        longest = max(column.str.len_chars().drop_nulls().unique(), default=0)
    else:
        longest = len(f"{column.abs().max() or 0:,.{_places(column)}f}") + 1  # type: ignore[str-bytes-safe]
    longest = max(longest, len(_FORMATS.get(column.name, "")))
    return int(min(max(longest + 2, len(column.name) + 4, _NARROWEST + 2), most))

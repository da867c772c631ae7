"""The sheets of a workbook, or the files and subfolders of a folder, with a glance at each."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from liability_jobs.errors import InputError, JobError
from liability_jobs.model.manifest import MANIFEST, PROPOSAL_RECORD, WORK
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.files.fingerprint import format_of, naming_damage
from liability_jobs.steps.read.files.table_names import ENDINGS, table_named
from liability_jobs.steps.read.formats.delimited import top_of_text
from liability_jobs.steps.read.formats.parquet import open_parquet
from liability_jobs.steps.read.formats.spreadsheet import top_of_sheet
from liability_jobs.steps.read.formats.workbook import cell_text, open_workbook
from liability_jobs.steps.read.layout.header import HeaderFinder, Row
from liability_jobs.storage.location import Location

# A text file of at most this many bytes is looked at, to see if it is blank.
_BLANK_FILE_BYTES = 1000
# A folder that holds one of these was written by us.
_SIGNS_OF_OUTPUT = (MANIFEST, WORK, PROPOSAL_RECORD, f"runs/{PROPOSAL_RECORD}")


@dataclass(frozen=True)
class Part:
    """A sheet, a file or a subfolder."""

    name: str
    # What names it as an input.
    path: str
    reading: Reading
    # The sheet, if it is one.
    sheet: Any = None

    @property
    def title(self) -> str:
        """Return what a message calls it."""
        return repr(self.name) if self.sheet is None else f"the sheet {self.name!r}"

    @property
    def is_hidden(self) -> bool:
        return self.sheet is not None and self.sheet.sheet_state != "visible"

    @property
    def is_our_output(self) -> bool:
        """Return whether it is a result's folder, or a proposal's or a part of one."""
        if self.sheet is not None:
            return False
        folder = Location.of(self.path)
        return folder.is_folder() and any((folder / sign).info() for sign in _SIGNS_OF_OUTPUT)

    @property
    def is_blank(self) -> bool:
        """Return whether it has nothing at all, not even a header."""
        if self.sheet is not None:
            self.sheet.reset_dimensions()
            return not any(cell_text(cell).strip() for row in self.sheet.rows for cell in row)
        location = Location.of(self.path)
        info = location.info()
        if info is None or info["type"] == "directory" or info["size"] > _BLANK_FILE_BYTES:
            return False
        # A file with no bytes is a write that failed, and not a table left blank.
        is_text = location.name.lower().endswith((".csv", ".tsv", ".txt"))
        if not is_text or info["size"] == 0:
            return False
        content = (location.read() or b"").removeprefix(codecs.BOM_UTF8)
        return not content.strip(b" \t\r\n,;")

    def has_columns_of(self, table: str) -> bool:
        finder = HeaderFinder(INPUTS[table], self.reading)
        return any(finder.has_table(rows) for rows in self._tops)

    @cached_property
    def _tops(self) -> Sequence[Sequence[Row]]:
        """Return its first rows, under each way of reading them; or none if it is no table."""
        try:
            if self.sheet is not None:
                return [top_of_sheet(self.sheet)]
            file = _first_file(Location.of(self.path))
            if file is None:
                return []
            with naming_damage(file):
                return _tops_of(file, self.reading)
        except (InputError, JobError, OSError):  # It is not used, so it need not be readable.
            return []


def parts_of(path: str, reading: Reading) -> list[Part] | None:
    """Return the parts of a workbook or a folder, or `None` if the path is neither."""
    location = Location.of(path)
    info = location.info()
    if info is not None and info["type"] == "directory":
        names = [name for name in sorted(location.children()) if not name.startswith((".", "~"))]
        return [Part(name, str(location / name), reading) for name in names]
    if info is None or not location.name.lower().endswith((".xlsx", ".xlsm")):
        return None
    file = InputFile.at(location, info)
    with naming_damage(file):
        sheets = open_workbook(file).book.worksheets
    return [Part(sheet.title, f"{location}#{sheet.title}", reading, sheet) for sheet in sheets]


def _first_file(location: Location) -> InputFile | None:
    """Return the file itself, or a subfolder's first, if it is named like a table's file."""
    info = location.info()
    if info is None:
        return None
    if info["type"] != "directory":
        # Many programs give a text file the ending .xls.
        is_table = ENDINGS.search(location.name) or location.name.lower().endswith(".xls")
        return InputFile.at(location, info) if is_table else None
    for name, inner in sorted(location.children().items()):
        if inner["type"] != "directory" and ENDINGS.search(name):
            return InputFile.at(location / name, inner)
    return None


def _tops_of(file: InputFile, reading: Reading) -> Sequence[Sequence[Row]]:
    kind = format_of(file)
    if kind == "xlsx":
        sheets = open_workbook(file).book.worksheets
        # Such a workbook is an agreement, or a whole set of inputs of its own.
        if any(table_named(sheet.title) == "networks" for sheet in sheets):
            return []
        return [top_of_sheet(sheet) for sheet in sheets]
    if kind == "text":
        return top_of_text(file, reading.encoding)
    table = open_parquet(file, None, 0)
    return [] if table.empty else [[table.names, ["its first row"]]]

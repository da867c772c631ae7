"""Read an agreement's cells as they stand, and refuse it if any value has changed.

The reference fingerprints values, and not bytes. So it survives saving, sorting and formatting.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.spec.agreement import DIGITS, SHEETS
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.files.fingerprint import naming_damage
from liability_jobs.steps.read.formats.workbook import open_workbook, unescape
from liability_jobs.storage.location import Location

REFERENCE = "reference"
_FIX = "use the workbook as it was signed, or make a new one with `liability propose`"
# The sheet `about` shows this many characters of each other sheet's checksum.
_CHECKSUM_SHOWN = 8

# A sheet's rows, the header first.
Cells = Sequence[Sequence[Any]]


@dataclass(frozen=True)
class AgreementBook:
    """An intact agreement. Each sheet is its rows after the header, with every cell as text."""

    location: Location
    sheets: dict[str, list[list[str]]]

    @property
    def about(self) -> dict[str, str]:
        return {row[0]: "".join(row[1:2]) for row in self.sheets["about"]}


def sealed(sheets: Mapping[str, Cells]) -> list[tuple[str, str]]:
    """Return the rows of the sheet `about`, with what is needed to notice a change.

    The reference comes first, and the checksum of each other sheet comes last.
    """
    header, *items = sheets["about"]
    checks = [
        (_check_item(name), _short_checksum(sheets[name])) for name in SHEETS if name != "about"
    ]
    rows = [*(tuple(item) for item in items), *checks]
    return [(REFERENCE, _reference({**sheets, "about": [header, *rows]})), *rows]


def read_agreement(path: str) -> AgreementBook:
    """Read the agreement at this path, or raise if it no longer fits its reference."""
    location = Location.of(path)
    sheets = _cells(location)
    book = AgreementBook(location, {name: _texts(rows)[1:] for name, rows in sheets.items()})
    about = book.about
    rest = [row for row in _texts(sheets["about"]) if row[0] != REFERENCE]
    # `rest` has the header and lacks the reference, while the book's sheet has it the other way.
    has_one_reference = len(rest) == len(book.sheets["about"])
    if not has_one_reference or about.get(REFERENCE) != _reference({**sheets, "about": rest}):
        changed = [
            name
            for name in SHEETS
            if name != "about" and about.get(_check_item(name)) != _short_checksum(sheets[name])
        ]
        sheet = changed[0] if changed else "about"
        raise InputError(
            f"{location.short}: the sheet {sheet!r} has been changed, so the "
            f"workbook no longer fits its reference; {_FIX}"
        )
    return book


def _cells(location: Location) -> dict[str, Cells]:
    info = location.info()
    if info is None or info["type"] == "directory":
        raise InputError(f"{location.short}: there is no such file; name an agreement.xlsx")
    file = InputFile.at(location, info)
    with naming_damage(file):
        book = open_workbook(file).book
        for name in SHEETS:
            if name not in book.sheetnames:
                raise InputError(
                    f"{location.short} has no sheet {name!r}, so it is no agreement; {_FIX}"
                )
            book[name].reset_dimensions()
        return {
            name: [
                [unescape(cell) if isinstance(cell, str) else cell for cell in row]
                for row in book[name].iter_rows(values_only=True)
            ]
            for name in SHEETS
        }


def _texts(rows: Iterable[Sequence[Any]]) -> list[list[str]]:
    """Return the rows as text, without empty rows, or empty cells at a row's end."""
    texts = []
    for row in rows:
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            texts.append(cells)
    return texts


def _text(cell: Any) -> str:
    if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        return f"{float(cell) + 0.0:.{DIGITS}g}"  # Adding zero turns -0.0 into 0.0.
    return "" if cell is None else str(cell)


def _check_item(sheet: str) -> str:
    return f"checksum of {sheet}"


def _checksum(cells: Cells) -> str:
    """Return a checksum of a sheet's values, whatever the order of the rows below its header."""
    rows = _texts(cells)
    return hashlib.sha256(json.dumps([rows[:1], sorted(rows[1:])]).encode()).hexdigest()


def _short_checksum(cells: Cells) -> str:
    return _checksum(cells)[:_CHECKSUM_SHOWN]


def _reference(sheets: Mapping[str, Cells]) -> str:
    """Return a checksum of all the sheets, as six groups of four characters."""
    checksums = "".join(_checksum(sheets[name]) for name in SHEETS)
    digest = hashlib.sha256(checksums.encode()).hexdigest().upper()
    return "-".join(digest[start : start + 4] for start in range(0, 24, 4))

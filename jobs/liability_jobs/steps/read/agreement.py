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
    """The rows of `about` with the reference before them, and each other sheet's checksum after."""
    header, *items = sheets["about"]
    checks = [
        (_check_item(name), _checksum(sheets[name])[:8]) for name in SHEETS if name != "about"
    ]
    rows = [*(tuple(item) for item in items), *checks]
    return [(REFERENCE, _reference({**sheets, "about": [header, *rows]})), *rows]


def read_agreement(path: str) -> AgreementBook:
    location = Location.of(path)
    sheets = _cells(location)
    book = AgreementBook(location, {name: _texts(rows)[1:] for name, rows in sheets.items()})
    about = book.about
    rest = [row for row in _texts(sheets["about"]) if row[0] != REFERENCE]
    is_once = len(rest) == len(book.sheets["about"])
    if not is_once or about.get(REFERENCE) != _reference({**sheets, "about": rest}):
        changed = [
            name
            for name in SHEETS
            if name != "about" and about.get(_check_item(name)) != _checksum(sheets[name])[:8]
        ]
        raise InputError(
            f"{location.short}: the sheet {(changed or ['about'])[0]!r} has been changed, so the "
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
    """Without empty rows, or empty cells at a row's end."""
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
        return f"{float(cell) + 0.0:.{DIGITS}g}"
    return "" if cell is None else str(cell)


def _check_item(sheet: str) -> str:
    return f"checksum of {sheet}"


def _checksum(cells: Cells) -> str:
    rows = _texts(cells)
    return hashlib.sha256(json.dumps([rows[:1], sorted(rows[1:])]).encode()).hexdigest()


def _reference(sheets: Mapping[str, Cells]) -> str:
    """Six groups of four characters."""
    checksums = "".join(_checksum(sheets[name]) for name in SHEETS)
    digest = hashlib.sha256(checksums.encode()).hexdigest().upper()
    return "-".join(digest[start : start + 4] for start in range(0, 24, 4))

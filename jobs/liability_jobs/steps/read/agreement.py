"""Read an agreement's cells as they stand, and refuse it if any value has changed.

The reference fingerprints values, and not bytes. So it survives saving, sorting and formatting.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from liability_jobs.errors import InputError
from liability_jobs.spec.agreement import OPTIONAL_SHEETS, SHEETS
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.files.fingerprint import naming_damage
from liability_jobs.steps.read.formats.sealed import (
    CHECKSUM_SHOWN,
    Cells,
    Texts,
    as_texts,
    checksum,
    checksum_item,
    quick_cells,
)
from liability_jobs.steps.read.formats.workbook import open_workbook, unescape
from liability_jobs.storage.location import Location

REFERENCE = "reference"
_FIX = "use the workbook as it was signed, or make a new one with `liability propose`"


@dataclass(frozen=True)
class AgreementBook:
    """An intact agreement. Each sheet is its rows after the header, with every cell as text."""

    location: Location
    sheets: dict[str, Texts]

    @property
    def about(self) -> dict[str, str]:
        return _items(self.sheets["about"])


def sealed(sheets: Mapping[str, Cells]) -> list[tuple[str, str]]:
    """Return the rows of the sheet `about`, with what is needed to notice a change.

    The reference comes first, and the checksum of each other sheet comes last.
    """
    header, *items = sheets["about"]
    others = [name for name in SHEETS if name in sheets and name != "about"]
    checksums = {name: checksum(as_texts(sheets[name])) for name in others}
    checks = [(checksum_item(name), full[:CHECKSUM_SHOWN]) for name, full in checksums.items()]
    rows = [*(tuple(item) for item in items), *checks]
    return [(REFERENCE, _reference(as_texts([header, *rows]), checksums)), *rows]


def read_agreement(path: str) -> AgreementBook:
    """Read the agreement at this path, or raise if it no longer fits its reference."""
    location = Location.of(path)
    info = location.info()
    if info is None or info["type"] == "directory":
        raise InputError(f"{location.short}: there is no such file; name an agreement.xlsx")
    file = InputFile.at(location, info)
    with naming_damage(file):
        # A workbook is refused only once the slower and more careful reader has tried it.
        for read in (quick_cells, _careful_cells):
            sheets = _signed_sheets(read(file, SHEETS))
            fault = _fault(location.short, sheets)
            if fault is None:
                return AgreementBook(location, {name: rows[1:] for name, rows in sheets.items()})
    raise InputError(fault)


def has_reference(path: str, reference: str) -> bool:
    """Return whether the file at this path is an intact agreement with this reference."""
    try:
        return read_agreement(path).about[REFERENCE] == reference
    except InputError:
        return False


def _careful_cells(file: InputFile, wanted: Iterable[str]) -> dict[str, Cells]:
    """Return the cells of those wanted sheets that the file has."""
    book = open_workbook(file).book
    sheets: dict[str, Cells] = {}
    for name in wanted:
        if name in book.sheetnames:
            book[name].reset_dimensions()
            sheets[name] = [
                [unescape(cell) if isinstance(cell, str) else cell for cell in row]
                for row in book[name].iter_rows(values_only=True)
            ]
    return sheets


def _signed_sheets(cells: Mapping[str, Cells]) -> dict[str, Texts]:
    """Return the sheets as text, without any that only has the name of an optional one."""
    about = _items(as_texts(cells.get("about", ())))
    return {
        name: as_texts(rows)
        for name, rows in cells.items()
        if name not in OPTIONAL_SHEETS or checksum_item(name) in about
    }


def _fault(file_name: str, sheets: Mapping[str, Texts]) -> str | None:
    """Return why these sheets are not an intact agreement, or `None` if they are one."""
    about = _items(sheets.get("about", [])[1:])
    for name in SHEETS:
        is_due = name not in OPTIONAL_SHEETS or checksum_item(name) in about
        if is_due and name not in sheets:
            return f"{file_name} has no sheet {name!r}, so it is no agreement; {_FIX}"
    for item in about.keys() - map(checksum_item, SHEETS):
        if item.startswith(checksum_item("")):
            return f"{file_name} has a {item}, a sheet that this release lacks; upgrade liability"
    checksums = {name: checksum(rows) for name, rows in sheets.items() if name != "about"}
    rest = [row for row in sheets["about"] if row[0] != REFERENCE]
    has_one_reference = len(rest) == len(sheets["about"]) - 1
    if has_one_reference and about.get(REFERENCE) == _reference(rest, checksums):
        return None
    changed = [
        name
        for name, full in checksums.items()
        if about.get(checksum_item(name)) != full[:CHECKSUM_SHOWN]
    ]
    sheet = changed[0] if changed else "about"
    return (
        f"{file_name}: the sheet {sheet!r} has been changed, so the workbook no longer fits its "
        f"reference; {_FIX}"
    )


def _items(about: Texts) -> dict[str, str]:
    return {row[0]: "".join(row[1:2]) for row in about}


def _reference(about: Texts, checksums: Mapping[str, str]) -> str:
    """Return a checksum of `about` and the other sheets, as six groups of four characters."""
    joined = checksum(about) + "".join(checksums.values())
    digest = hashlib.sha256(joined.encode()).hexdigest().upper()
    return "-".join(digest[start : start + 4] for start in range(0, 24, 4))

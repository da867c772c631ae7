"""Rows of text, from a text file or a sheet, become batches. Every row left out is counted."""

import re
from collections.abc import Iterable, Iterator

import pyarrow as pa

from liability_jobs.errors import InputError
from liability_jobs.model.coded import take, texts
from liability_jobs.model.findings import Findings
from liability_jobs.steps.read.layout.header import Header
from liability_jobs.steps.read.raw import Place, RawBatch
from liability_jobs.steps.read.values.spellings import matching

_BATCH_CELLS = 500_000
_BATCH_CHARACTERS = 16_000_000
# The lines that rule a printed list or a Markdown table.
RULE = re.compile(r"[-=_+:|─═\s]*(?:---|===|___|───|═══)[-=_+:|─═\s]*")


def batch_cells(
    rows: Iterable[tuple[int, list[str]]],
    header: Header,
    wanted: list[int],
    place: Place,
    findings: Findings,
) -> Iterator[RawBatch]:
    """Yield the `wanted` columns of numbered rows in batches.

    Blank rows, ruled lines and repeats of the header are left out. Any other row must reach the
    last named column.
    """
    names = header.names
    folded = _folded(names)
    last_named = max((k for k, name in enumerate(names) if name), default=0)
    # A row is compared with the header in full only if its cell at `key` is one of these names.
    header_names = set(folded) - {""} if header.row is not None else set()
    key = min(wanted, default=0)
    kept: list[list[str]] = []
    numbers: list[int] = []
    characters = 0
    for number, row in rows:
        joined = "".join(row)
        if not joined.strip():
            continue
        if RULE.fullmatch(joined):
            findings.warn_once("ruled lines, not read", f"{place} {number}")
            continue
        if not last_named < len(row) <= len(names):
            _check_width(row, names, last_named, f"{place} {number}")
            row = row + [""] * (last_named + 1 - len(row))
        row_key = row[key] if key < len(row) else ""
        if _fold(row_key) in header_names and _repeats_header(row, folded, f"{place} {number}"):
            findings.warn_once("repeats of the header, not read", f"{place} {number}")
            continue
        cells = [row[p] if p < len(row) else "" for p in wanted]
        kept.append(cells)
        numbers.append(number)
        characters += sum(map(len, cells))
        if len(kept) * len(wanted) >= _BATCH_CELLS or characters >= _BATCH_CHARACTERS:
            yield _batch(kept, wanted, numbers)
            kept = []
            numbers = []
            characters = 0
    if kept:
        yield _batch(kept, wanted, numbers)


def may_be_no_row(cells: pa.Array, header: Header) -> bool:
    """Return whether any of a column's cells could belong to a blank line, a rule or a header."""
    if len(matching(cells, r"^[^\pL\pN]*$")):
        return True
    # A cell with a digit can be a name only if some name has a digit too.
    if not any(character.isdigit() for name in header.names for character in name):
        cells = take(cells, matching(cells, r"^\D*$"))
    return not set(_folded(header.names)).isdisjoint(map(_fold, cells.to_pylist()))


def _batch(rows: list[list[str]], wanted: list[int], numbers: list[int]) -> RawBatch:
    return RawBatch({p: texts([row[k] for row in rows]) for k, p in enumerate(wanted)}, numbers)


def _fold(cell: str) -> str:
    return cell.strip().lstrip("\ufeff").strip('"').casefold()


def _folded(row: list[str]) -> list[str]:
    """Return a row without case, outer quotes, byte-order marks and the empty cells at its end."""
    cells = [_fold(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _repeats_header(row: list[str], header: list[str], where: str) -> bool:
    """Return whether a row repeats the header. Raise if it does so in another order."""
    cells = _folded(row)
    # A row of a matrix whose ids are numbers may hold just those numbers.
    is_reordered = cells != header and sorted(cells) == sorted(header)
    if is_reordered and not "".join(header).isdigit():
        raise InputError(
            f"{where} is a header with the columns in another order, as when files are joined; "
            "keep those files apart in one folder"
        )
    return cells == header


def _check_width(row: list[str], names: list[str], last_named: int, where: str) -> None:
    """Raise if a row stops before the last named column, or has a value past the last column."""
    counted = f"{where}: there are {len(row)} values under {len(names)} column names"
    if len(row) <= last_named:
        raise InputError(f"{counted} (it starts {row[0][:40]!r}); complete the row or remove it")
    if "".join(row[len(names) :]).strip():
        raise InputError(f"{counted}; put quotes around a value that holds the separator")

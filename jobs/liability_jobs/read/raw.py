"""What each file format hands over: named columns, not yet interpreted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from liability_jobs.errors import InputError
from liability_jobs.model.coded import texts

# A header is looked for in this many rows.
HEADER_ROWS = 100
# Starts the text of a spreadsheet cell that holds a fraction, or more digits than Excel keeps.
# Unlike the text 1.234, such a cell cannot mean thousands.
NUMBER_CELL = "\x01"
_BATCH_ROWS = 100_000


@dataclass(frozen=True)
class RawBatch:
    # By position among the file's columns.
    columns: dict[int, pa.Array]
    # The number of each row, as the user's own tools show it.
    numbers: Sequence[int]


@dataclass(frozen=True)
class RawTable:
    names: list[str]
    batches: Callable[[list[int]], Iterator[RawBatch]]
    # How messages name a row: "edges.csv, line".
    place: str
    # Whether people type such files, so that stray spaces are not part of an id.
    typed: bool
    # Whether 1.234 is surely a little over one.
    point_is_decimal: bool
    # A file that is known to have no rows need not have the right columns.
    empty: bool = False


# Rates a row as a header: the share of the required columns that it names.
HeaderScore = Callable[[Sequence[str]], float]


def best_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> tuple[tuple[float, int], int]:
    """The rating and position of the likeliest header: the best named, else the first widest."""
    ratings = [(score(row), sum(bool(cell.strip()) for cell in row)) for row in rows]
    if not ratings:
        return (0.0, 0), 0
    complete = next((i for i, (named, _) in enumerate(ratings) if named == 1), None)
    best = ratings.index(max(ratings)) if complete is None else complete
    return ratings[best], best


def batch_cells(
    rows: Iterable[tuple[int, list[str]]], header: list[str], wanted: list[int], place: str
) -> Iterator[RawBatch]:
    """Batches of numbered rows of text, without empty rows and repeats of the header."""
    kept: list[list[str]] = []
    numbers: list[int] = []

    def flush() -> RawBatch:
        return RawBatch({p: texts([row[p] for row in kept]) for p in wanted}, numbers)

    for number, row in rows:
        if not "".join(row).strip() or (
            row[1:] == header[1:] and row[0].lstrip("\ufeff") == header[0]
        ):
            continue
        if len(row) != len(header):
            if "".join(row[len(header) :]).strip():
                raise InputError(
                    f"{place} {number}: there are {len(row)} values under {len(header)} column "
                    "names; put quotes around a value that holds the separator"
                )
            row = row + [""] * (len(header) - len(row))
        kept.append(row)
        numbers.append(number)
        if len(kept) == _BATCH_ROWS:
            yield flush()
            kept, numbers = [], []
    if kept:
        yield flush()

"""What each file format hands over: named columns, not yet interpreted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array
from liability_jobs.model.coded import take

# Starts the text of a spreadsheet cell that holds a fraction, or more digits than Excel keeps.
# Unlike the text 1.234, such a cell cannot mean thousands.
NUMBER_CELL = "\x01"
# What Hive, MySQL and PostgreSQL write for a null in a text file.
NULL_MARKER = "\\N"
# The warning for rows that are about something else.
NOT_OURS = "rows with none of our columns filled, not read"


@dataclass(frozen=True)
class Place:
    """A file or a sheet, as messages name it. With a number, it is a row: "edges.csv, line 7"."""

    file: str
    row_word: str = "row"
    sheet: str | None = None
    # The number of the header's last row; 0 if there is none.
    header_row: int = 0

    @property
    def table(self) -> str:
        return self.file if self.sheet is None else f"{self.file}, sheet {self.sheet!r}"

    def __str__(self) -> str:
        return f"{self.table}, {self.row_word}"


@dataclass(frozen=True)
class RawBatch:
    """Some rows of a file."""

    # By position among the file's columns.
    columns: dict[int, pa.Array]
    # The number of each row, as the user's own tools show it.
    numbers: Sequence[int]

    def select(self, rows: Array) -> "RawBatch":
        columns = {position: take(cells, rows) for position, cells in self.columns.items()}
        is_run = isinstance(self.numbers, range)
        numbers = self.numbers[0] + rows if is_run else np.asarray(self.numbers)[rows]
        return RawBatch(columns, numbers.tolist())


@dataclass(frozen=True)
class RawTable:
    """A file whose header has been read."""

    names: list[str]
    # Takes two lists of positions among `names`, and yields the rows of those columns. The first
    # list has the columns that are needed. The second has those that only qualify a row, where a
    # faulty cell does not stop the reading.
    batches: Callable[[list[int], list[int]], Iterator[RawBatch]]
    place: Place
    # Whether people type such files, so that stray spaces are not part of an id.
    typed: bool
    # Whether the point in 1.234 is surely a decimal mark, and not a mark of thousands.
    point_is_decimal: bool
    # A file that is known to have no rows need not have the right columns.
    empty: bool = False
    # How many of the last columns are no part of the file, but come from `key=value` folders.
    from_folders: int = 0

    def is_in_file(self, position: int) -> bool:
        return position < len(self.names) - self.from_folders

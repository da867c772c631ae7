"""The cells of a table that we do not read. They are fetched only when a row's meaning is in doubt.

Two rows that agree in all our columns may be two invoices, and a task may be a heading of others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core.arrays import Array, find
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import InputTable
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.formats.opening import open_table
from liability_jobs.steps.read.layout.columns import match, simplify, spare
from liability_jobs.steps.read.raw import NUMBER_CELL
from liability_jobs.steps.read.values.ids import tidy


class RowNumbers(NamedTuple):
    """Some rows of a table, by the name of each one's file and its number there."""

    files: Coded
    numbers: Array


@dataclass(frozen=True)
class UnreadCells:
    """The cells of one input table that lie in columns that we do not read."""

    table: InputTable
    reading: Reading
    pieces: Sequence[FilePiece]

    def at(self, rows: RowNumbers) -> dict[str, Array]:
        """Return the text of these rows in each unread column, by the column's name.

        A row has "" where its file lacks the column.
        """
        cells: dict[str, Array] = {}
        # Files may spell one column in several ways.
        spellings: dict[str, str] = {}
        for piece, wanted in self._by_piece(rows):
            for name, places, values in self._cells(piece, rows.numbers[wanted]):
                name = spellings.setdefault(simplify(name), name)
                if name not in cells:
                    cells[name] = np.full(len(rows.numbers), "", object)
                cells[name][wanted[places]] = values
        return cells

    def differences(self, rows: RowNumbers) -> Array:
        """Compare each row in the first half of `rows` with its match in the second half.

        Return, for each pair, the first unread column in which they differ, or "" if there is none.
        """
        count = len(rows.numbers) // 2
        names = np.full(count, "", object)
        for name, cells in reversed(self.at(rows).items()):
            names[cells[:count] != cells[count:]] = name
        return names

    def _by_piece(self, rows: RowNumbers) -> Iterator[tuple[FilePiece, Array]]:
        """Yield each piece that holds some of the rows, with their places among `rows`.

        The places are in the order of the rows' numbers.
        """
        pieces_of: dict[str, list[FilePiece]] = {}
        for piece in self.pieces:
            pieces_of.setdefault(piece.file.name, []).append(piece)
        order = np.lexsort((rows.numbers, rows.files.codes))
        file_starts = np.flatnonzero(np.diff(rows.files.codes[order])) + 1
        for in_file in np.split(order, file_starts):
            pieces = pieces_of[str(rows.files.text(in_file[0]))]
            starts = [piece.first_row + 1 for piece in pieces[1:]]
            parts = np.split(in_file, np.searchsorted(rows.numbers[in_file], starts))
            for piece, places in zip(pieces, parts, strict=True):
                if len(places):
                    yield piece, places

    def _cells(self, piece: FilePiece, numbers: Array) -> Iterator[tuple[str, Array, list[str]]]:
        """Yield the unread cells of the rows with these sorted numbers, a batch at a time.

        Each item is a column's name, some places among `numbers`, and its cells in those rows.
        """
        # Whatever there is to say of the file was said by the main reading.
        raw = open_table(piece, self.table, self.reading, Findings())
        chosen = match(piece.file.name, raw.names, self.table, self.reading, Findings())
        unread = spare(raw.names, chosen, self.reading)
        if not unread:
            return
        for batch in raw.batches([], unread):
            rows = find(np.asarray(batch.numbers), numbers)
            places = np.flatnonzero(rows >= 0)
            for position in unread:
                values = take(batch.columns[position], rows[places]).to_pylist()
                yield raw.names[position], places, [_as_text(value) for value in values]
            if batch.numbers[-1] >= numbers[-1]:
                return


def _as_text(value: object) -> str:
    """Return a cell as text that can be compared across formats.

    Where a whole number is missing, pandas stores it as NaN, and the rest of its column as floats.
    """
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return tidy(str(value)).removeprefix(NUMBER_CELL)

"""The cells of a matrix file, before it is known which of them are ids and which are amounts."""

import ast
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_core.arrays import Array, Flags, Floats, offsets_of
from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded, take, texts
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import InputTable
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.fingerprint import FilePiece, naming_damage
from liability_jobs.steps.read.formats.opening import open_piece
from liability_jobs.steps.read.layout.header import ABOVE_HEADER, Header, HeaderFinder, Rating, Row
from liability_jobs.steps.read.raw import Place, RawBatch, RawTable
from liability_jobs.steps.read.values.amounts import as_text, read_amounts
from liability_jobs.steps.read.values.ids import read_ids
from liability_jobs.steps.read.values.numerals import Numerals, is_numeral, showing_mark
from liability_jobs.steps.read.values.spellings import matching

# Ids are looked for in this many of the first rows, and of the first columns.
MOST_LEVELS = 8
_CELLS_AT_ONCE = 1 << 20
_DASHES = r"^\s*[-–—]+\s*$"
# What R, pandas and statistical offices write where they have no value.
_NO_VALUE = r"^\s*(na|n/a|n\.a\.|nan|null|none|\.{1,3}|…|:)\s*$"


class _FirstRowOfIds(HeaderFinder):
    """The header is the first row with a cell past the corner. Only titles can stand above it."""

    def best(self, rows: Sequence[Row]) -> tuple[Rating, int]:
        for position, row in enumerate(rows):
            if any(cell.strip() for cell in row[1:]):
                # A wrong separator may cut a title in two, but it cannot find as many cells.
                return Rating(1.0, 0, len(row)), position
        return Rating(0.0, 0, 0), 0

    def find(self, rows: Sequence[Row], place: Place, findings: Findings) -> Header:
        rating, at = self.best(rows)
        if not rating.named:
            raise InputError(
                f"{place} 1: there is no row of ids; a matrix has them along its first row"
            )
        for position in range(at):
            if "".join(rows[position]).strip():
                findings.warn_once(ABOVE_HEADER, f"{place} {position + 1}")
        names = [cell.strip() for cell in rows[at]]
        # A heading that spans several columns leaves the last cells of its row blank.
        width = max(map(len, rows[at : at + MOST_LEVELS]))
        if place.sheet is not None:
            names += [""] * (width - len(names))
        return Header(names, at)

    def positions(self, header: Row) -> tuple[list[int], list[int]]:
        return [0], list(range(1, len(header)))


@dataclass(frozen=True)
class Cells:
    """The cells of a matrix. Row 0 is the header, and column 0 is the first that may hold ids."""

    raw: RawTable
    batches: list[RawBatch]
    # The file's position of each column.
    positions: list[int]
    reading: Reading
    findings: Findings

    @classmethod
    def read(cls, piece: FilePiece, reading: Reading, findings: Findings) -> "Cells":
        finder = _FirstRowOfIds(InputTable("matrix", "", "", ()), reading)
        with naming_damage(piece.file):
            raw = open_piece(piece.whole_file(), finder, findings)
            positions = list(range(len(raw.names)))
            batches = list(raw.batches(positions, []))
        if batches and not raw.typed:
            index = _index_columns(raw.names, batches[0])
            positions = index + [position for position in positions if position not in index]
        return cls(raw, batches, positions, reading, findings)

    @cached_property
    def row_numbers(self) -> list[int]:
        return [self.raw.place.header_row, *(n for batch in self.batches for n in batch.numbers)]

    def column(self, column: int) -> list[str]:
        """Return a column's cells as text, header included, with "" for a blank."""
        position = self.positions[column]
        below = (cell for batch in self.batches for cell in _texts(batch.columns[position]))
        return [self.raw.names[position], *below]

    def row(self, row: int) -> list[str]:
        if row == 0:
            return [self.raw.names[position] for position in self.positions]
        batch, first = next(
            (b, first) for b, first in self._starts() if row < first + len(b.numbers)
        )
        cells = (batch.columns[position][row - first].as_py() for position in self.positions)
        return ["" if cell is None else str(cell) for cell in cells]

    def ids_of_column(self, column: int, first_row: int) -> list[str]:
        """Return a column's cells from `first_row` on, read as ids."""
        position = self.positions[column]
        ids = [name for batch in self.batches for name in self._ids(batch.columns[position])]
        return ids[first_row - 1 :]

    def ids_of_row(self, row: int, first_column: int) -> list[str]:
        return self._ids(texts(self.row(row)[first_column:]))

    def tuple_names(self, first_column: int) -> list[tuple[str, ...]]:
        """Return the levels of each column's name, if pandas stored several in Parquet.

        Return an empty list for any other file.
        """
        tuples = [_as_tuple(name) for name in self.row(0)[first_column:]]
        is_regular = all(tuples) and len(set(map(len, tuples))) == 1
        return tuples if is_regular and not self.raw.typed else []

    def amounts(self, is_row_read: Flags, columns: Array) -> Floats:
        """Return the amounts in these rows and columns, with 0 for no value. Report any faults."""
        numerals = Numerals(
            partial(self._telling_cells, is_row_read, columns),
            self.reading,
            point_is_decimal=self.raw.point_is_decimal,
            percent=False,
        )
        amounts = np.zeros((is_row_read.sum(), len(columns)))
        place_of = offsets_of(is_row_read)
        for rows, some, cells in self._blocks(is_row_read, columns):
            values = self._read(cells, rows, columns[some], numerals)
            amounts[np.ix_(place_of[rows], some)] = values.reshape(len(some), len(rows)).T
        return amounts

    def _starts(self) -> Iterator[tuple[RawBatch, int]]:
        """Yield each batch, with the row at which it starts."""
        first = 1
        for batch in self.batches:
            yield batch, first
            first += len(batch.numbers)

    def _ids(self, values: pa.Array) -> list[str]:
        ids, faults = read_ids(values, self.raw.typed)
        for fault in faults.values():
            self.findings.problem("unusable id", f"{self.raw.place.table}: an id {fault}")
        return [name or "" for name in ids.to_arrow(nullable=True).to_pylist()]

    def _blocks(
        self, is_row_read: Flags, columns: Array
    ) -> Iterator[tuple[Array, Array, pa.Array]]:
        """Yield blocks of cells: their rows, their places among `columns`, and the cells.

        A block's cells come column by column. Thousands of short columns cost far more to read one
        by one than joined.
        """
        for batch, first in self._starts():
            rows = np.flatnonzero(is_row_read[first : first + len(batch.numbers)])
            if not len(rows):
                continue
            arrays = [batch.columns[self.positions[column]] for column in columns.tolist()]
            by_type: dict[pa.DataType, list[int]] = {}
            for place, array in enumerate(arrays):
                by_type.setdefault(array.type, []).append(place)
            at_once = max(_CELLS_AT_ONCE // len(batch.numbers), 1)
            for places in by_type.values():
                for start in range(0, len(places), at_once):
                    some = places[start : start + at_once]
                    cells = pa.concat_arrays([arrays[place] for place in some])
                    if len(rows) < len(batch.numbers):
                        starts = np.arange(len(some))[:, None] * len(batch.numbers)
                        cells = take(cells, (starts + rows).ravel())
                    yield rows + first, np.array(some), cells

    def _telling_cells(self, is_row_read: Flags, columns: Array) -> Iterator[str]:
        for _, _, cells in self._blocks(is_row_read, columns):
            yield from showing_mark(as_text(cells).labels)

    def _read(self, cells: pa.Array, rows: Array, columns: Array, numerals: Numerals) -> Floats:
        def where(cell: int) -> str:
            column, row = divmod(cell, len(rows))
            name = self.raw.names[self.positions[columns[column]]]
            return f"{self.raw.place} {self.row_numbers[rows[row]]}, column {name!r}"

        if pa.types.is_floating(cells.type):  # pandas stores a blank as NaN.
            cells = pc.if_else(pc.is_nan(cells), pa.scalar(None, cells.type), cells)
        amounts = read_amounts(cells, None, numerals)
        faulty = as_text(take(cells, amounts.faulty))
        is_dash, has_no_value = (
            np.isin(faulty.codes, matching(faulty.labels, pattern, ignore_case=True))
            for pattern in (_DASHES, _NO_VALUE)
        )
        text = "cells that say they have no value, read as no edge"
        self.findings.warn(text, amounts.faulty[has_no_value], where)
        self.findings.problems(
            "bad loss",
            amounts.faulty[~is_dash & ~has_no_value],
            Coded.constant(None, len(cells)),
            lambda cell: f"{where(cell)}: the loss {amounts.fault(cell)}",
        )
        return np.maximum(amounts.values, 0.0)


def is_word(cell: str) -> bool:
    """Return whether a cell holds text that is neither an amount nor a stand-in for one."""
    is_stand_in = re.match(f"{_DASHES}|{_NO_VALUE}", cell, re.IGNORECASE)
    return bool(cell.strip()) and not is_stand_in and not is_numeral(cell)


def _texts(values: pa.Array) -> list[str]:
    return [cell or "" for cell in as_text(values).to_arrow(nullable=True).to_pylist()]


def _index_columns(names: list[str], batch: RawBatch) -> list[int]:
    """Return the positions of the columns that hold a pandas index, in a Parquet file.

    pandas stores a frame's index last, and in a matrix it is then the only text.
    """
    kinds = {p: getattr(cells.type, "value_type", cells.type) for p, cells in batch.columns.items()}
    text = [p for p in sorted(kinds) if kinds[p] in (pa.string(), pa.large_string())]
    unnamed = [p for p, name in enumerate(names) if name.startswith("__index_level_")]
    if any(map(_as_tuple, names)):
        return [position for position, name in enumerate(names) if not _as_tuple(name)]
    return unnamed or (text if len(text) == 1 else [])


def _as_tuple(name: str) -> tuple[str, ...]:
    """Return the parts of a name such as "('north', 'ore')", or () for any other name."""
    if name.startswith("('") and name.endswith("')"):
        with suppress(SyntaxError, ValueError):
            if isinstance(parts := ast.literal_eval(name), tuple):
                return tuple(map(str, parts))
    return ()

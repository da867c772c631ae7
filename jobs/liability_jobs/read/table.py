"""Read an input table, whatever the format of its files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.findings import Findings
from liability_jobs.read import columns
from liability_jobs.read.amounts import as_text
from liability_jobs.read.delimited import open_delimited
from liability_jobs.read.fingerprint import FilePiece, naming_damage
from liability_jobs.read.header import HeaderFinder
from liability_jobs.read.interpret import Interpreter
from liability_jobs.read.numerals import Numerals, has_one_reading
from liability_jobs.read.parquet import open_parquet
from liability_jobs.read.raw import Place, RawBatch, RawTable
from liability_jobs.read.rows import InputRows
from liability_jobs.read.spellings import matching
from liability_jobs.read.spreadsheet import open_spreadsheet
from liability_jobs.spec import limits
from liability_jobs.spec.inputs import INPUTS, CellKind, InputTable
from liability_jobs.spec.reading import Reading

# Columns in which graph tools say that an edge has no direction, and what they then hold.
_UNDIRECTED = {
    "type": "^(undirected|mutual)$",
    "edgetype": "^(undirected|mutual)$",
    "direction": "^(undirected|mutual|both|bidirectional|none)$",
    "directed": "^(false|no|0)$",
    "isdirected": "^(false|no|0)$",
}


def open_piece(piece: FilePiece, finder: HeaderFinder, findings: Findings) -> RawTable:
    if piece.format == "parquet":
        return open_parquet(piece.file, piece.groups, piece.first_row)
    if piece.format == "xlsx":
        return open_spreadsheet(piece.file, finder, findings)
    return open_delimited(piece, finder, findings)


@dataclass(frozen=True)
class Reader:
    """Reads the files of one input table. Problems go to `findings`."""

    table: InputTable
    reading: Reading
    decimals: int | None
    # The network of rows that name none.
    network: str | None
    findings: Findings

    def batches(self, piece: FilePiece) -> Iterator[InputRows]:
        """A file that cannot be read is a problem among the findings, not an exception."""
        try:
            with naming_damage(piece.file):
                yield from self._batches(piece)
        except InputError as error:
            self.findings.problem("unreadable file", str(error))
        piece.confirm_unchanged()

    def whole(self, pieces: Sequence[FilePiece]) -> InputRows:
        """A table that is small enough to hold."""
        batches = []
        rows = sum(piece.rows for piece in pieces if piece.format == "parquet")
        excess_bytes = 0
        for piece in pieces:
            for batch in self.batches(piece):
                if piece.format != "parquet":
                    rows += len(batch.usable)
                for ids in batch.ids.values():
                    excess_bytes += ids.labels.nbytes - limits.USUAL_ID_BYTES * len(ids.labels)
                self._refuse_if_too_large(piece, rows, excess_bytes)
                batches.append(batch)
        if not batches:
            return self._interpreter(Place(""), False, {}, {}).rows(RawBatch({}, []))
        return InputRows.joined(batches)

    def _refuse_if_too_large(self, piece: FilePiece, rows: int, excess_bytes: int) -> None:
        table = f"{piece.file.name}: the {self.table.name} table"
        if rows > limits.SMALL_TABLE_ROWS:
            raise InputError(
                f"{table} has more than {limits.SMALL_TABLE_ROWS:,} rows; "
                "split its networks among several runs"
            )
        if excess_bytes > limits.LONG_ID_BYTES:
            raise InputError(
                f"{table} has over {limits.LONG_ID_BYTES // 10**6} MB of very long ids; "
                f"use ids of under {limits.USUAL_ID_BYTES} bytes"
            )

    def _open(self, piece: FilePiece) -> RawTable:
        # A header is recognised without `network_id`, so that its lack can be named.
        declared = INPUTS.get(self.table.name, self.table)
        finder = HeaderFinder(declared, self.reading, tuple(dict(piece.file.partitions)))
        return open_piece(piece, finder, self.findings)

    def _batches(self, piece: FilePiece) -> Iterator[InputRows]:
        raw = self._open(piece)
        if raw.empty:
            return
        own = set(map(columns.simplify, raw.names))
        folders = {k: v for k, v in piece.file.partitions if columns.simplify(k) not in own}
        names = [*raw.names, *folders]
        chosen = columns.match(piece.file.name, names, self.table, self.reading, self.findings)
        stored = [position for position in chosen.values() if position < len(raw.names)]
        numerals = {
            name: Numerals(
                partial(self._telling_text, piece, position),
                self.reading.decimal_mark if position in stored else "point",
                point_is_decimal=raw.point_is_decimal,
                percent=self.table.column(name).kind is not CellKind.MONEY,
            )
            for name, position in chosen.items()
            if self.table.column(name).is_amount
        }
        interpreter = self._interpreter(raw.place, raw.typed, chosen, numerals)
        directions = self._direction_columns(raw.names, stored)
        for batch in raw.batches([*stored, *directions]):
            self._warn_if_undirected(batch, directions, raw.place)
            batch = interpreter.without_unfilled(batch, stored)
            for position in set(chosen.values()) - set(stored):
                folder = Coded.constant(folders[names[position]] or "", len(batch.numbers))
                batch.columns[position] = folder.to_arrow()
            if len(batch.numbers):
                yield interpreter.rows(batch)

    def _interpreter(
        self, place: Place, typed: bool, chosen: dict[str, int], numerals: dict[str, Numerals]
    ) -> Interpreter:
        return Interpreter(
            self.table,
            self.reading,
            self.decimals,
            self.network,
            self.findings,
            place,
            typed,
            chosen,
            numerals,
        )

    def _direction_columns(self, names: list[str], stored: list[int]) -> dict[int, str]:
        """By position, the pattern with which a spare column would call an edge undirected."""
        if self.table.name != "networks":
            return {}
        spare = ((p, columns.simplify(name)) for p, name in enumerate(names) if p not in stored)
        ignored = set(map(columns.simplify, self.reading.ignored))
        return {p: _UNDIRECTED[name] for p, name in spare if name in _UNDIRECTED.keys() - ignored}

    def _warn_if_undirected(
        self, batch: RawBatch, directions: dict[int, str], place: Place
    ) -> None:
        for position, pattern in directions.items():
            values = as_text(batch.columns.pop(position))
            rows = np.flatnonzero(np.isin(values.codes, matching(values.labels, pattern, True)))
            text = "edges marked as undirected, but read as running from from_agent to to_agent"
            self.findings.warn(text, rows, lambda row: f"{place} {batch.numbers[row]}")

    def _telling_text(self, piece: FilePiece, position: int) -> Iterator[str]:
        """The first value of one column, in the whole file, that shows the decimal mark."""
        whole = replace(piece, rows=0, groups=None, first_row=0, span=None)
        yield from _first_telling(whole, self.table, self.reading, position)


@lru_cache(maxsize=64)
def _first_telling(
    whole: FilePiece, table: InputTable, reading: Reading, position: int
) -> tuple[str, ...]:
    """Remembered, as every piece of a file asks, and the answer may lie at its end."""
    # Its warnings are given by the main reading.
    raw = Reader(table, reading, None, None, Findings())._open(whole)
    for batch in raw.batches([position]):
        labels = as_text(batch.columns[position]).labels
        is_mute = np.zeros(len(labels), np.bool_)
        is_mute[matching(labels, r"^(\d*|[1-9]\d{0,2}[.,]\d{3})$")] = True
        for text in take(labels, np.flatnonzero(~is_mute)):
            if has_one_reading(text.as_py()):
                return (text.as_py(),)
    return ()

"""Read an input table, whatever the format of its files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from liability_core.arrays import Array
from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec import limits
from liability_jobs.spec.inputs import CellKind, InputTable
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.spec.register import REGISTER_COLUMNS, Status
from liability_jobs.steps.read.files.fingerprint import FilePiece, naming_damage
from liability_jobs.steps.read.formats.opening import open_table
from liability_jobs.steps.read.interpreter import Interpreter
from liability_jobs.steps.read.layout import columns
from liability_jobs.steps.read.qualifiers import check_for
from liability_jobs.steps.read.raw import Place, RawBatch, RawTable
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.unread_values import unread_values
from liability_jobs.steps.read.values.amounts import as_text
from liability_jobs.steps.read.values.numerals import Numerals, showing_mark


@dataclass(frozen=True)
class Reader:
    """Reads the files of one input table. Problems go to `findings`."""

    table: InputTable
    reading: Reading
    decimals: int | None
    # The network of rows that name none.
    network: str | None
    findings: Findings
    # Claims that are void are in no batch. This is given them instead.
    on_void: Callable[[InputRows], None] = lambda _: None

    def batches(self, piece: FilePiece) -> Iterator[InputRows]:
        """Yield the rows of one piece of a file, a batch at a time.

        A file that cannot be read is a problem among the findings, not an exception.
        """
        if self.reading.assumes(Assumption.FILL_DOWN):
            if piece.first_row:  # A row may need any above it, so the first piece takes them all.
                return
            piece = piece.whole_file()
        try:
            with naming_damage(piece.file):
                yield from self._batches(piece)
        except InputError as error:
            self.findings.problem("unreadable file", str(error))
        piece.confirm_unchanged()

    def whole(self, pieces: Sequence[FilePiece]) -> InputRows:
        """Return all the rows of a table at once, or raise if it is too large to hold."""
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
            return self._interpreter(Place(""), typed=False, chosen={}, numerals={}).rows(
                RawBatch({}, [])
            )
        return replace(InputRows.joined(batches), pieces=pieces)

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

    def _batches(self, piece: FilePiece) -> Iterator[InputRows]:
        raw = open_table(piece, self.table, self.reading, self.findings)
        if raw.empty:
            columns.match_empty(raw.names, self.table, self.reading, self.findings)
            return
        names = raw.names
        chosen = columns.match(piece.file.name, names, self.table, self.reading, self.findings)
        loss_heading = names[chosen["loss"]] if "loss" in chosen else ""
        spare = columns.spare(names, chosen, self.reading)
        checks = {
            position: check
            for position in spare
            if (check := check_for(names[position], self.table, loss_heading))
        }
        shown = columns.unread(names, chosen, self.reading) if self.table.shows_unread else {}
        stored = [position for position in chosen.values() if raw.is_in_file(position)]
        numerals = {
            name: self._numerals(piece, raw, name, position)
            for name, position in chosen.items()
            if self.table.column(name).is_amount
        }
        interpreter = self._interpreter(raw.place, raw.typed, chosen, numerals)
        interpreter.spare_names = [names[position] for position in spare]
        # A form may have its ids and statuses filled in ahead, in rows that are not used yet.
        ahead = [chosen[name] for name in REGISTER_COLUMNS if name in chosen]
        telling = [position for position in stored if position not in ahead]
        for batch in raw.batches(stored, list({**checks, **shown})):
            batch = interpreter.without_unfilled(batch, telling)
            if len(batch.numbers) and self.reading.assumes(Assumption.FILL_DOWN):
                interpreter.fill_down(batch)
            statuses = None
            if len(batch.numbers) and "status" in chosen:
                batch, statuses = self._without_void(batch, interpreter)
            if not len(batch.numbers):
                continue
            rows = replace(interpreter.rows(batch), statuses=statuses)
            for position, check in checks.items():
                check(rows, names[position], as_text(batch.columns[position]), self.findings)
            for position, name in shown.items():
                values = unread_values(rows, name, batch.columns[position], self.decimals)
                self.findings.columns.add_unread(values)
            yield rows

    def _without_void(self, batch: RawBatch, interpreter: Interpreter) -> tuple[RawBatch, Array]:
        """Return the claims of a batch that are not void, and the `Status` of each."""
        statuses = interpreter.statuses(batch)
        is_void = statuses == Status.VOID
        if not is_void.any():
            return batch, statuses
        self.on_void(interpreter.void_rows(batch.select(np.flatnonzero(is_void))))
        return batch.select(np.flatnonzero(~is_void)), statuses[~is_void]

    def _interpreter(
        self, place: Place, typed: bool, chosen: dict[str, int], numerals: dict[str, Numerals]
    ) -> Interpreter:
        return Interpreter(
            table=self.table,
            reading=self.reading,
            decimals=self.decimals,
            network=self.network,
            findings=self.findings,
            place=place,
            typed=typed,
            chosen=chosen,
            numerals=numerals,
        )

    def _numerals(self, piece: FilePiece, raw: RawTable, name: str, position: int) -> Numerals:
        """Return a reader for the numbers in one column of this piece."""
        reading = self.reading
        if not raw.is_in_file(position):  # The value is in the name of a `key=value` folder.
            reading = replace(reading, decimal_mark="point")
        return Numerals(
            partial(_first_telling, piece.whole_file(), self.table, self.reading, position),
            reading,
            point_is_decimal=raw.point_is_decimal,
            percent=self.table.column(name).kind is not CellKind.MONEY,
        )


@lru_cache(maxsize=64)
def _first_telling(
    whole: FilePiece, table: InputTable, reading: Reading, position: int
) -> tuple[str, ...]:
    """Return the first value of a column that shows the decimal mark, or () if none does.

    The whole file is searched. The answer is cached, because every piece of the file asks for it,
    and it may lie at the file's end.
    """
    # Its warnings are given by the main reading.
    raw = open_table(whole, table, reading, Findings())
    for batch in raw.batches([position], []):
        for text in showing_mark(as_text(batch.columns[position]).labels):
            return (text,)
    return ()

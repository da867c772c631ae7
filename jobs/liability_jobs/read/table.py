"""Rows of an input table, whatever the format of its files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from liability_core.arrays import Amounts, Array, Flags, offsets_of
from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded, concatenate
from liability_jobs.model.findings import Findings
from liability_jobs.read import columns
from liability_jobs.read.amounts import MISSING, AmountColumn, as_text, read_amounts
from liability_jobs.read.delimited import open_delimited
from liability_jobs.read.fingerprint import FilePiece, naming_damage
from liability_jobs.read.ids import LOOK_ALIKE, look_alikes, read_ids
from liability_jobs.read.numerals import Numerals
from liability_jobs.read.parquet import open_parquet
from liability_jobs.read.raw import RawBatch, RawTable
from liability_jobs.read.spreadsheet import open_spreadsheet
from liability_jobs.spec import limits
from liability_jobs.spec.settings import Reading


@dataclass(frozen=True)
class InputRows:
    """Every column of the layout; an optional one that is absent reads as all null or missing."""

    ids: dict[str, Coded]
    amounts: dict[str, Amounts]
    # False where a required id is null or an id is unusable, which has been reported.
    usable: Flags
    # Runs of rows: how messages name their file, and each row's number there.
    origins: list[tuple[str, Sequence[int]]]
    # Whether any of them comes from a spreadsheet or a text file.
    typed: bool

    def where(self, row: int) -> str:
        starts = offsets_of(np.array([len(numbers) for _, numbers in self.origins]))
        run = int(np.searchsorted(starts, row, "right")) - 1
        place, numbers = self.origins[run]
        return f"{place} {numbers[row - starts[run]]}"

    def report(
        self, findings: Findings, kind: str, rows: Array, what: Callable[[int], str]
    ) -> None:
        findings.problems(
            kind, rows, self.ids["network_id"], lambda r: f"{self.where(r)}: {what(r)}"
        )


@dataclass(frozen=True)
class Reader:
    layout: columns.Layout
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
        parts, rows = [], sum(piece.rows for piece in pieces if piece.format == "parquet")
        for piece in pieces:
            for part in self.batches(piece):
                rows += len(part.usable) * (piece.format != "parquet")
                if rows > limits.SMALL_TABLE_ROWS:
                    raise InputError(
                        f"{piece.file.name}: the {self.layout.table} table has more than "
                        f"{limits.SMALL_TABLE_ROWS:,} rows; split its networks among several runs"
                    )
                parts.append(part)
        parts = parts or [self._interpret(RawBatch({}, []), "", False, {}, {})]
        return InputRows(
            {name: concatenate([part.ids[name] for part in parts]) for name in parts[0].ids},
            {name: np.concatenate([p.amounts[name] for p in parts]) for name in parts[0].amounts},
            np.concatenate([part.usable for part in parts]),
            [origin for part in parts for origin in part.origins],
            any(part.typed for part in parts),
        )

    def _open(self, piece: FilePiece) -> RawTable:
        keys = [key for key, _ in piece.file.partitions]
        layout = columns.LAYOUTS[self.layout.table]

        def score(names: Sequence[str]) -> float:
            own = columns.candidates(names, layout, self.reading)
            found = own and columns.candidates([*names, *keys], layout, self.reading)
            return sum(column in found for column in layout.required) / len(layout.required)

        if piece.format == "parquet":
            return open_parquet(piece.file, piece.groups, piece.first_row)
        if piece.format == "xlsx":
            return open_spreadsheet(piece.file, layout.table, score)
        return open_delimited(piece.file, self.reading.encoding, score, self.findings)

    def _batches(self, piece: FilePiece) -> Iterator[InputRows]:
        raw = self._open(piece)
        if raw.empty:
            return
        own = set(map(columns.simplify, raw.names))
        keys = {k: v for k, v in piece.file.partitions if columns.simplify(k) not in own}
        names = [*raw.names, *keys]
        chosen = columns.match(piece.file.name, names, self.layout, self.reading, self.findings)
        for column in self.layout.optional:
            state = "present" if column in chosen else "absent"
            self.findings.seen.setdefault(f"{self.layout.table}.{column} {state}", piece.file.name)
        for column, position in chosen.items():
            self.findings.seen.setdefault(f"{column}={columns.simplify(names[position])}", "")
        stored = [position for position in chosen.values() if position < len(raw.names)]
        numerals = {
            column: Numerals(
                partial(self._all_text, piece, position),
                self.reading.decimal_mark if position in stored else "point",
                point_is_decimal=raw.point_is_decimal,
                percent=column != "loss",
            )
            for column, position in chosen.items()
            if column in columns.AMOUNTS
        }
        for batch in raw.batches(stored):
            for position in set(chosen.values()) - set(stored):
                folder = Coded.constant(keys[names[position]] or "", len(batch.numbers))
                batch.columns[position] = folder.to_arrow()
            if len(batch.numbers):
                yield self._interpret(batch, raw.place, raw.typed, chosen, numerals)

    def _interpret(
        self,
        batch: RawBatch,
        place: str,
        typed: bool,
        chosen: dict[str, int],
        numerals: dict[str, Numerals],
    ) -> InputRows:
        count = len(batch.numbers)
        rows = InputRows({}, {}, np.ones(count, np.bool_), [(place, batch.numbers)], typed)
        for column in sorted(self.layout.columns, key=lambda name: name != "network_id"):
            decimals = self.decimals if column == "loss" else None
            if column in chosen and column in columns.AMOUNTS:
                found = read_amounts(batch.columns[chosen[column]], decimals, numerals[column])
                self._add_amounts(rows, column, found)
            elif column in columns.AMOUNTS:
                rows.amounts[column] = np.full(
                    count, MISSING, float if decimals is None else np.int64
                )
            elif column in chosen:
                self._add_ids(rows, column, *read_ids(batch.columns[chosen[column]], typed))
            else:
                label = self.network if column == "network_id" else None
                rows.ids[column] = Coded.constant(label, count)
        return rows

    def _add_ids(self, rows: InputRows, column: str, ids: Coded, faults: dict[int, str]) -> None:
        faulty = np.flatnonzero(np.isin(ids.codes, list(faults))) if faults else np.empty(0, int)
        reasons = dict(zip(faulty.tolist(), ids.codes[faulty].tolist(), strict=True))
        needed = column in self.layout.required or column == "network_id"
        null = np.flatnonzero(ids.codes < 0) if needed and ids.codes.min() < 0 else faulty[:0]
        ids.codes[faulty] = -1
        rows.ids[column] = ids
        if rows.typed and column in (
            "network_id",
            "scenario_id",
        ):  # Agents are compared by network.
            for one, other in look_alikes(ids.labels):
                example = (
                    f"{column} {one!r} and {other!r} in {rows.origins[0][0].rpartition(',')[0]}"
                )
                self.findings.warn_once(LOOK_ALIKE, example)
        rows.usable[faulty] = rows.usable[null] = False
        rows.report(
            self.findings, "unusable id", faulty, lambda r: f"{column} {faults[reasons[r]]}"
        )
        fix = "fill it in, or remove the row if it is a total or a note"
        rows.report(self.findings, "null id", null, lambda _: f"{column} is null or empty; {fix}")

    def _add_amounts(self, rows: InputRows, column: str, found: AmountColumn) -> None:
        def subject(row: int) -> str:
            ends = [rows.ids[c].text(row) for c in ("from_agent", "to_agent") if c in rows.ids]
            edge = f"for the edge {ends[0]!r} -> {ends[1]!r}, " if ends and all(ends) else ""
            return f"{edge}the {column}"

        rows.amounts[column] = found.values
        rows.report(
            self.findings, f"bad {column}", found.faulty, lambda r: f"{subject(r)} {found.fault(r)}"
        )
        if column in self.layout.required and found.values.min() < 0:
            missing = np.flatnonzero(found.values < 0)
            rows.report(
                self.findings,
                f"missing {column}",
                missing,
                lambda r: f"{subject(r)} is missing; fill it in",
            )
            found.values[missing] = 0
        self.findings.warn(
            f"losses rounded to {self.decimals} decimal places", found.rounded, rows.where
        )

    def _all_text(self, piece: FilePiece, position: int) -> Iterator[str]:
        for batch in self._open(FilePiece(piece.file, piece.format, 0)).batches([position]):
            yield from as_text(batch.columns[position]).labels.to_pylist()

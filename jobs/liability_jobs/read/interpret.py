"""A batch of a file's cells becomes rows of ids and amounts, with every fault reported."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Flags
from liability_jobs.model.coded import Coded, as_flags, concatenate, take
from liability_jobs.model.findings import Findings
from liability_jobs.read.raw import NOT_OURS, Place, RawBatch
from liability_jobs.read.rows import InputRows, Origin
from liability_jobs.read.values.amounts import MISSING, AmountColumn, as_text, read_amounts
from liability_jobs.read.values.ids import VERBATIM, read_ids, read_lists
from liability_jobs.read.values.numerals import Numerals
from liability_jobs.read.values.spellings import like_nulls, matching
from liability_jobs.spec.inputs import CellKind, InputColumn, InputTable
from liability_jobs.spec.reading import Assumption, Reading


@dataclass(frozen=True)
class TableSettings:
    """How one input table is read. Problems go to `findings`."""

    table: InputTable
    reading: Reading
    decimals: int | None
    # The network of rows that name none.
    network: str | None
    findings: Findings


class Interpreter:
    """Knows one file's columns. `chosen` has the position of each of ours that is there."""

    def __init__(
        self,
        settings: TableSettings,
        place: Place,
        typed: bool,
        chosen: dict[str, int],
        numerals: dict[str, Numerals],
    ) -> None:
        self.table, self.reading, self.findings = (
            settings.table,
            settings.reading,
            settings.findings,
        )
        self.decimals, self.network = settings.decimals, settings.network
        self.place, self.typed, self.chosen, self.numerals = place, typed, chosen, numerals
        # By position: the last id of the batches so far.
        self._above: dict[int, str | None] = {}

    def without_unfilled(self, batch: RawBatch, stored: list[int]) -> RawBatch:
        """Leave out, and count, the rows that are about something else."""
        columns = [batch.columns[position] for position in stored]
        # A column of numbers with no nulls fills every row.
        if any(pa.types.is_primitive(own.type) and not own.null_count for own in columns):
            return batch
        unfilled = np.ones(len(batch.numbers), np.bool_)
        ids_first = sorted(columns, key=lambda own: not pa.types.is_dictionary(own.type))
        for own in ids_first:
            unfilled &= _blank(own)
            if not unfilled.any():
                return batch
        self.findings.warn(
            NOT_OURS, np.flatnonzero(unfilled), lambda row: f"{self.place} {batch.numbers[row]}"
        )
        kept = np.flatnonzero(~unfilled)
        values = {position: take(column, kept) for position, column in batch.columns.items()}
        return RawBatch(values, [batch.numbers[row] for row in kept.tolist()])

    def rows(self, batch: RawBatch) -> InputRows:
        count = len(batch.numbers)
        if self.reading.assumes(Assumption.FILL_DOWN):
            self._fill_down(batch)
        usable, origins = np.ones(count, np.bool_), [Origin(self.place, batch.numbers)]
        rows = InputRows(
            self.table, self.reading, {}, {}, usable, origins, self.typed, frozenset(self.chosen)
        )
        # The network comes first, as the other columns' faults count against it.
        for column in sorted(
            self.table.columns, key=lambda c: (c.name != "network_id", c.is_amount)
        ):
            decimals = self.decimals if column.kind is CellKind.MONEY else None
            values = batch.columns[self.chosen[column.name]] if column.name in self.chosen else None
            if values is None and column.is_amount:
                dtype = np.float64 if decimals is None else np.int64
                rows.amounts[column.name] = np.full(count, MISSING, dtype)
            elif values is None:
                label = self.network if column.name == "network_id" else None
                rows.ids[column.name] = Coded.constant(label, count)
            elif column.is_amount:
                found = read_amounts(values, decimals, self.numerals[column.name])
                self._add_amounts(rows, column, found)
            else:
                self._add_ids(rows, column, values)
        return rows

    def _is_needed(self, column: InputColumn) -> bool:
        """Whether every row must have this id, if the file has the column."""
        if column.is_amount or column.kind is CellKind.LIST:
            return False
        return column.required or (column.name == "network_id" and not self.table.spans_networks)

    def _fill_down(self, batch: RawBatch) -> None:
        """The blank ids before a row's first are those of the row above, as in a pivot table."""
        needed = (p for name, p in self.chosen.items() if self._is_needed(self.table.column(name)))
        is_leading = np.ones(len(batch.numbers), np.bool_)
        for position in sorted(needed):
            is_blank = _blank(batch.columns[position])
            is_leading &= is_blank
            above = Coded.constant(self._above.get(position), 1)
            ids = concatenate([above, as_text(batch.columns[position])])
            # Row k of the batch is row k + 1 of `ids`.
            rows = np.arange(1, len(ids))
            last_filled = np.maximum.accumulate(np.where(is_blank, 0, rows))
            self._above[position] = ids.text(last_filled[-1])
            if is_leading.any():
                filled = ids.take(np.where(is_leading, last_filled, rows))
                batch.columns[position] = filled.to_arrow(nullable=True)

    def _add_ids(self, rows: InputRows, column: InputColumn, values: pa.Array) -> None:
        name = column.name
        is_list = column.kind is CellKind.LIST
        read = read_lists if is_list else read_ids
        ids, faults = read(values, self.typed)
        if self.typed:
            self.findings.columns.typed.add(name)
            faults |= self._escaped_quotes(ids.labels, values)
        faulty = _rows_with(ids, np.array(list(faults), np.int64))
        reasons = dict(zip(faulty.tolist(), ids.codes[faulty].tolist(), strict=True))

        null = np.flatnonzero(ids.codes < 0) if self._is_needed(column) else np.empty(0, np.int64)
        if not is_list:
            self.findings.warn(
                "ids that look like a null, and are kept as ids",
                _rows_with(ids, like_nulls(ids.labels)),
                lambda row: f"{name} {ids.text(row)!r} at {rows.where(row)}",
            )
        ids.codes[faulty] = -1
        rows.ids[name] = ids
        rows.usable[faulty] = False
        rows.usable[null] = False
        rows.report(self.findings, "unusable id", faulty, lambda r: f"{name} {faults[reasons[r]]}")
        fix = "fill it in, or remove the row if it is a total or a note"
        if not self.reading.assumes(Assumption.FILL_DOWN):
            fix += f'. If a blank means "as above", pass {Assumption.FILL_DOWN.flag}'
        rows.report(self.findings, "null id", null, lambda _: f"{name} is null or empty; {fix}")

    def _escaped_quotes(self, labels: pa.Array, cells: pa.Array) -> dict[int, str]:
        """Outside quotes, the reader of text files cannot tell an escape from a backslash."""
        escapes, literal = Assumption.BACKSLASH_ESCAPES, Assumption.LITERAL_IDS
        suspects = matching(labels, r'\\"').tolist()
        if not suspects or self.reading.assumes(escapes) or self.reading.assumes(literal):
            return {}
        as_written = Coded.encode(cells).labels
        return {
            code: (
                f"{labels[code].as_py()[:60]!r} has a quote after a backslash; if that is an "
                f"escape, pass {escapes.flag}, and otherwise {literal.flag}"
            )
            for code in suspects
            if not as_written[code].as_py().startswith(VERBATIM)
        }

    def _add_amounts(self, rows: InputRows, column: InputColumn, found: AmountColumn) -> None:
        name, findings = column.name, self.findings

        def subject(row: int) -> str:
            ends = [rows.ids[c].text(row) for c in ("from_agent", "to_agent") if c in rows.ids]
            edge = f"for the edge {ends[0]!r} -> {ends[1]!r}, " if ends and all(ends) else ""
            return f"{edge}the {name}"

        rows.amounts[name] = found.values
        rows.report(
            findings, f"bad {name}", found.faulty, lambda r: f"{subject(r)} {found.fault(r)}"
        )
        if len(found.off_style):  # Which style counts as the odd one is a matter of row order.
            findings.fatal = True
        self._record_marks(rows, name, found.decisive)
        if column.required and found.values.min() < 0:
            missing = np.flatnonzero(found.values < 0)
            rows.report(
                findings,
                f"missing {name}",
                missing,
                lambda r: f"{subject(r)} is missing; fill it in",
            )
            found.values[missing] = 0
        findings.warn(
            f"losses rounded to {self.decimals} decimal places", found.rounded, rows.where
        )

    def _record_marks(self, rows: InputRows, name: str, decisive: Array) -> None:
        """Keep which networks showed the decimal mark, in case they are all left out."""
        column = f"the {name} of {self.place.table}"
        if len(decisive):
            networks = rows.ids["network_id"].take(decisive).used_labels()
            self.findings.add_mark_witnesses(column, networks.to_pylist() or [""])
        if currency := self.numerals[name].currency:
            self.findings.columns.signs.setdefault(column, set()).add(currency)
        if (value := self.numerals[name].inferred) is not None:
            self.findings.inferred_marks.setdefault(column, value)


def _rows_with(ids: Coded, codes: Array) -> Array:
    return np.flatnonzero(np.isin(ids.codes, codes)) if len(codes) else np.empty(0, np.int64)


def _blank(values: pa.Array) -> Flags:
    """Which cells are null, or text with nothing in it."""
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return as_flags(values.is_null())
    coded = Coded.encode(values) if pa.types.is_dictionary(values.type) else as_text(values)
    empty = matching(coded.labels.cast(pa.large_string()), r"^[\s\pZ]*$")
    blank: Flags = coded.codes < 0
    return blank | np.isin(coded.codes, empty) if len(empty) else blank

"""Turn the cells of one file into rows of ids and amounts, and report every fault."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Flags
from liability_jobs.model.coded import Coded, as_flags, concatenate
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import CellKind, InputColumn, InputTable
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.raw import NOT_OURS, Place, RawBatch
from liability_jobs.steps.read.register import claim_id_flag, read_statuses
from liability_jobs.steps.read.rows import InputRows, Origin
from liability_jobs.steps.read.values.amounts import (
    MISSING,
    NEGATIVE,
    AmountColumn,
    as_text,
    read_amounts,
    read_signed,
)
from liability_jobs.steps.read.values.ids import VERBATIM, read_ids, read_lists
from liability_jobs.steps.read.values.numerals import Numerals
from liability_jobs.steps.read.values.spellings import like_nulls, matching


@dataclass
class Interpreter:
    """Interprets the batches of one file, in order. Problems go to `findings`."""

    table: InputTable
    reading: Reading
    decimals: int | None
    # The network of rows that name none.
    network: str | None
    findings: Findings
    place: Place
    typed: bool
    # The position of each of our columns that the file has.
    chosen: dict[str, int]
    # For each of those that holds amounts, the reader of its numbers.
    numerals: dict[str, Numerals]
    # The names of the file's columns that are not read.
    spare_names: Sequence[str] = ()
    # By position, the last id of the batches so far. It is filled down into the next batch.
    _above: dict[int, str | None] = field(default_factory=dict)

    def without_unfilled(self, batch: RawBatch, stored: list[int]) -> RawBatch:
        """Return the batch without the rows that leave all our columns blank, and warn of them."""
        ours = [batch.columns[position] for position in stored]
        # A column of numbers with no nulls fills every row.
        if any(pa.types.is_primitive(cells.type) and not cells.null_count for cells in ours):
            return batch
        unfilled = np.ones(len(batch.numbers), np.bool_)
        ids_first = sorted(ours, key=lambda cells: not pa.types.is_dictionary(cells.type))
        for cells in ids_first:
            unfilled &= _blank(cells)
            if not unfilled.any():
                return batch
        self.findings.warn(
            NOT_OURS, np.flatnonzero(unfilled), lambda row: f"{self.place} {batch.numbers[row]}"
        )
        return batch.select(np.flatnonzero(~unfilled))

    def statuses(self, batch: RawBatch) -> Array:
        """Return each row's `Status`. The file must have that column."""
        cells = batch.columns[self.chosen["status"]]
        return read_statuses(cells, lambda row: f"{self.place} {batch.numbers[row]}", self.findings)

    def void_rows(self, batch: RawBatch) -> InputRows:
        """Return rows that are void. Nothing in them is a fault, or bears on the other rows."""
        numerals = {name: each.apart() for name, each in self.numerals.items()}
        return replace(self, numerals=numerals, findings=Findings()).rows(batch)

    def rows(self, batch: RawBatch) -> InputRows:
        """Return a batch as ids and amounts, with every column of the table."""
        count = len(batch.numbers)
        rows = InputRows(
            table=self.table,
            reading=self.reading,
            ids={},
            amounts={},
            usable=np.ones(count, np.bool_),
            origins=[Origin(self.place, batch.numbers)],
            typed=self.typed,
            columns=frozenset(self.chosen),
            unit=10 ** (self.decimals or 0),
        )
        # The network comes first, as the other columns' faults count against it.
        in_order = sorted(rows.table.columns, key=lambda c: (c.name != "network_id", c.is_amount))
        for column in in_order:
            if column.kind is CellKind.STATUS:  # It has been read by `statuses`.
                continue
            decimals = self.decimals if column.kind is CellKind.MONEY else None
            values = batch.columns[self.chosen[column.name]] if column.name in self.chosen else None
            if values is None and column.is_amount:
                dtype = np.float64 if decimals is None else np.int64
                rows.amounts[column.name] = np.full(count, MISSING, dtype)
            elif values is None:
                label = self.network if column.name == "network_id" else None
                rows.ids[column.name] = Coded.constant(label, count)
            elif column.kind is CellKind.SIGNED:
                self._add_amounts(rows, column, read_signed(values, self.numerals[column.name]))
            elif column.is_amount:
                has_credits = "claim_id" in self.chosen
                amounts = read_amounts(values, decimals, self.numerals[column.name], has_credits)
                self._add_amounts(rows, column, amounts)
                if has_credits:
                    self._make_credits(rows, amounts.negative)
            else:
                self._add_ids(rows, column, values)
        return rows

    def fill_down(self, batch: RawBatch) -> None:
        """Fill in each row's leading blank ids from the row above, as in a pivot table."""
        table = self.table
        needed = (p for name, p in self.chosen.items() if _is_needed(table.column(name), table))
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
        """Add a column of ids to `rows`, and refuse the rows whose id is unusable or missing."""
        name = column.name
        findings = self.findings
        is_list = column.kind is CellKind.LIST
        read = read_lists if is_list else read_ids
        ids, faults = read(values, self.typed)
        if self.typed:
            findings.columns.typed.add(name)
            faults |= self._escaped_quotes(ids.labels, values)
        faulty = _rows_with(ids, np.array(list(faults), np.int64))
        code_of = dict(zip(faulty.tolist(), ids.codes[faulty].tolist(), strict=True))

        null = np.empty(0, np.int64)
        if _is_needed(column, rows.table):
            null = np.flatnonzero(ids.codes < 0)
        if not is_list:
            findings.warn(
                "ids that look like a null, and are kept as ids",
                _rows_with(ids, like_nulls(ids.labels)),
                lambda row: f"{name} {ids.text(row)!r} at {rows.where(row)}",
            )
        ids.codes[faulty] = -1
        rows.ids[name] = ids
        rows.refuse(findings, "unusable id", faulty, lambda r: f"{name} {faults[code_of[r]]}")
        fix = "fill it in, or remove the row if it is a total or a note"
        if not self.reading.assumes(Assumption.FILL_DOWN):
            fix += f'. If a blank means "as above", pass {Assumption.FILL_DOWN.flag}'
        rows.refuse(findings, "null id", null, f"{name} is null or empty; {fix}")

    def _escaped_quotes(self, labels: pa.Array, cells: pa.Array) -> dict[int, str]:
        """Return a fault, by code, for each label that has a quote after a backslash.

        Outside quotes, the reader of text files cannot tell an escape from a backslash.
        """
        escapes = Assumption.BACKSLASH_ESCAPES
        literal = Assumption.LITERAL_IDS
        suspects = matching(labels, r'\\"').tolist()
        if not suspects or any(map(self.reading.assumes, (escapes, literal))):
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

    def _add_amounts(self, rows: InputRows, column: InputColumn, amounts: AmountColumn) -> None:
        """Add a column of amounts to `rows`, and report those that are faulty or missing."""
        name = column.name
        findings = self.findings

        def subject(row: int) -> str:
            ends = [rows.ids[c].text(row) for c in ("from_agent", "to_agent") if c in rows.ids]
            edge = f"for the edge {rows.edge(row)}, " if ends and all(ends) else ""
            return f"{edge}the {name}"

        def fault(row: int) -> str:
            message = f"{subject(row)} {amounts.fault(row)}"
            if self.table.holds_claims and message.endswith(NEGATIVE):
                message += (
                    ". If it is a credit note, give each row an id of its own in a column "
                    f"claim_id, or name such a column with {claim_id_flag(self.spare_names)}"
                )
            return message

        rows.amounts[name] = amounts.values
        rows.report(findings, f"bad {name}", amounts.faulty, fault)
        if len(amounts.off_style):
            # No network can be trusted, as the order of the rows decides which style seems odd.
            findings.fatal = True
        self._record_marks(rows, name, amounts.decisive)
        if column.required and amounts.values.min() < 0:
            missing = np.flatnonzero(amounts.values < 0)
            rows.report(
                findings,
                f"missing {name}",
                missing,
                lambda r: f"{subject(r)} is missing; fill it in",
            )
            amounts.values[missing] = 0
        findings.warn(
            f"losses rounded to {self.decimals} decimal places", amounts.rounded, rows.where
        )

    def _make_credits(self, rows: InputRows, negative: Array) -> None:
        """Give these claims their sign back. Only a row with an id can be a credit note."""
        rows.amounts["loss"][negative] *= -1
        rows.refuse(
            self.findings,
            "bad loss",
            negative[rows.ids["claim_id"].codes[negative] < 0],
            "the loss is negative, but has no claim_id; if it is a credit note, give it one",
        )

    def _record_marks(self, rows: InputRows, name: str, decisive: Array) -> None:
        """Record what a column showed of its decimal mark and its currency.

        The networks that showed the mark are recorded too, in case they are all left out.
        """
        column = f"the {name} of {self.place.table}"
        findings = self.findings
        if len(decisive):
            networks = rows.ids["network_id"].take(decisive).used_labels()
            findings.add_mark_witnesses(column, networks.to_pylist() or [""])
        if currency := self.numerals[name].currency:
            findings.columns.signs.setdefault(column, set()).add(currency)
        if name == "loss":
            for mark in sorted(self.numerals[name].marks):
                findings.columns.currency_marks.setdefault(mark, f"an amount in {self.place.table}")
        if (value := self.numerals[name].inferred) is not None:
            findings.inferred_marks.setdefault(column, value)


def _is_needed(column: InputColumn, table: InputTable) -> bool:
    """Return whether every row must have this id, if the file has the column."""
    if column.is_amount or column.kind is CellKind.LIST:
        return False
    return column.required or (column.name == "network_id" and not table.spans_networks)


def _rows_with(ids: Coded, codes: Array) -> Array:
    return np.flatnonzero(np.isin(ids.codes, codes)) if len(codes) else np.empty(0, np.int64)


def _blank(values: pa.Array) -> Flags:
    """Return which cells are null, or are text with nothing but spaces."""
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return as_flags(values.is_null())
    coded = Coded.encode(values) if pa.types.is_dictionary(values.type) else as_text(values)
    empty = matching(coded.labels.cast(pa.large_string()), r"^[\s\pZ]*$")
    blank: Flags = coded.codes < 0
    return blank | np.isin(coded.codes, empty) if len(empty) else blank

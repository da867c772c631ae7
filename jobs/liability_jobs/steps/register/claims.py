"""The rows of claims of some events, and what they add up to on each contract."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Amounts,
    Array,
    Flags,
    Indices,
    Integers,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.money.amounts import MAX_UNITS, TIE
from liability_core.money.draws import Keys
from liability_jobs.model.coded import Coded, hashes, take, text_buffers
from liability_jobs.spec.register import COUNTED
from liability_jobs.steps.shuffle.gather import Gathered


def rows_of(offsets: Integers, events: Array) -> tuple[Integers, Integers]:
    """Return the offsets of only these events' rows, and those rows."""
    sizes = offsets[events + 1] - offsets[events]
    return offsets_of(sizes), ranges(offsets[events], sizes)


class Lines(NamedTuple):
    """For each event, an amount for each of some contracts or agents."""

    offsets: Integers
    items: Array
    amounts: Amounts

    def select(self, events: Array) -> "Lines":
        offsets, rows = rows_of(self.offsets, events)
        return Lines(offsets, self.items[rows], self.amounts[rows])

    def in_order(self) -> "Lines":
        order = np.lexsort((self.items, group_of(self.offsets)))
        return Lines(self.offsets, self.items[order], self.amounts[order])

    def are_same_as(self, other: "Lines") -> Flags:
        """Flag the events whose lines are those of the event in the same place of `other`."""
        is_same: Flags = np.diff(self.offsets) == np.diff(other.offsets)
        events = np.flatnonzero(is_same)
        one, two = self.select(events), other.select(events)
        differs = (one.items != two.items) | (one.amounts != two.amounts)
        is_same[events[group_of(one.offsets)[differs]]] = False
        return is_same


@dataclass(frozen=True)
class Claims:
    """Event k has the rows from `offsets[k]` to `offsets[k + 1]`, sorted by contract."""

    offsets: Integers
    edges: Indices
    losses: Amounts
    statuses: Array
    # Each row's claim id, or "". If this is empty, no row has one.
    ids: pa.Array

    @classmethod
    def of(cls, gathered: Gathered) -> tuple["Claims", Integers]:
        """Return the claims with each one once, and the repeats as `Gathered.repeats` gives them.

        A row repeats another if it has the same event, contract and claim id.
        """
        _, starts, sizes, _ = gathered.segments
        rows = ranges(starts, sizes)
        event = np.repeat(group_of(gathered.segments.first), sizes)
        edges = gathered.edges[rows]
        cells = event * (np.int64(edges.max(initial=0)) + 1) + edges
        order = np.argsort(cells, kind="stable")
        rows, cells = rows[order], cells[order]

        # Only the rows that share a contract need their ids compared.
        is_later = np.diff(cells, prepend=-1) == 0
        shared = np.flatnonzero(is_later | np.append(is_later[1:], False)[: len(is_later)])
        ids = gathered.claim_ids
        marks = np.zeros(len(shared), np.uint64)
        if len(ids):
            marks = hashes(take(ids, rows[shared]))
        by_id = np.lexsort((marks, cells[shared]))
        rows[shared] = rows[shared][by_id]
        marks = marks[by_id]
        is_repeat = np.zeros(len(rows), np.bool_)
        is_repeat[shared[1:]] = is_later[shared[1:]] & (marks[1:] == marks[:-1])

        kept = np.flatnonzero(~is_repeat)
        repeated = np.flatnonzero(is_repeat)
        originals = kept[np.searchsorted(kept, repeated) - 1]
        repeats = np.column_stack([event[repeated], rows[repeated], rows[originals]])
        offsets = offsets_of(np.bincount(event[kept], minlength=len(gathered.keys)))
        rows = rows[kept]
        claims = cls(
            offsets,
            gathered.edges[rows],
            gathered.losses[rows],
            gathered.statuses[rows],
            take(ids, rows) if len(ids) else ids,
        )
        return claims, repeats

    def select(self, events: Array) -> "Claims":
        offsets, rows = rows_of(self.offsets, events)
        ids = take(self.ids, rows) if len(self.ids) else self.ids
        return Claims(offsets, self.edges[rows], self.losses[rows], self.statuses[rows], ids)

    @cached_property
    def event(self) -> Indices:
        return group_of(self.offsets)

    @cached_property
    def has_id(self) -> Flags:
        if not len(self.ids):
            return np.zeros(len(self.edges), np.bool_)
        flags: Flags = np.diff(text_buffers(self.ids)[0]) > 0
        return flags

    @cached_property
    def marks(self) -> Keys:
        """Return the mark of each row's id, or 0."""
        if not len(self.ids):
            return np.zeros(len(self.edges), np.uint64)
        return np.where(self.has_id, hashes(self.ids), np.uint64(0))

    @property
    def claim_ids(self) -> Coded:
        rows = np.arange(len(self.edges), dtype=np.int32)
        return Coded(np.where(self.has_id, rows, -1), self.ids)

    @cached_property
    def is_counted(self) -> Flags:
        return np.isin(self.statuses, COUNTED)

    @cached_property
    def starts_contract(self) -> Flags:
        """Flag the rows that are the first of their contract in their event."""
        flags: Flags = np.diff(self.edges, prepend=-1) != 0
        flags[self.offsets[:-1]] = True
        return flags

    @cached_property
    def netted(self) -> Lines:
        """Return each event's cancelled contracts, with the sum of what counts on each."""
        counted = np.where(self.is_counted, self.losses, 0)
        if self.starts_contract.all():
            return Lines(self.offsets, self.edges, counted)
        firsts = np.flatnonzero(self.starts_contract)
        sums = np.add.reduceat(counted, firsts)
        if counted.dtype.kind == "f":  # A credit note may cancel its claims but for rounding.
            sums[np.abs(sums) <= TIE * np.add.reduceat(np.abs(counted), firsts)] = 0
        else:  # A sum that has overflowed is given one that is refused as too large.
            rough = np.add.reduceat(counted.astype(np.float64), firsts)
            sums[np.abs(rough) > 2 * MAX_UNITS] = MAX_UNITS
        return Lines(np.searchsorted(firsts, self.offsets), self.edges[firsts], sums)

"""The liabilities of many events. Any rule can book `LedgerRows`; fixed weights need less room."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers, chunks, offsets_of, ranges

# Shares are spelt out this many rows at a time, which stay in the processor's cache.
_ROWS_AT_ONCE = 1 << 17


class Patterns(NamedTuple):
    """Pattern k has the agents and weights in the rows `offsets[k]` to `offsets[k + 1]`."""

    offsets: Integers
    agents: Indices
    weights: Floats


class RowArrays(NamedTuple):
    """The arrays of `LedgerRows`, as kernels take them. One that fills them may leave rows over."""

    offsets: Integers
    agents: Indices
    amounts: Amounts

    @classmethod
    def for_rows(cls, events: int, rows: int, dtype: type) -> "RowArrays":
        return cls(np.zeros(events + 1, np.int64), np.empty(rows, np.int32), np.empty(rows, dtype))

    def filled(self) -> "LedgerRows":
        used = self.offsets[-1]
        return LedgerRows(self.offsets, self.agents[:used], self.amounts[:used])


@dataclass(frozen=True)
class Shares(ABC):
    """Who owes what in consecutive events, as ledger rows, weighted shares or rounded shares."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of events."""

    @abstractmethod
    def sizes(self) -> Integers:
        """Return the number of rows of each event, zeros included."""

    @abstractmethod
    def sums(self) -> Amounts:
        """Return what is owed in all, in each event."""

    @abstractmethod
    def rows(self, events: slice) -> "LedgerRows":
        """Return the liabilities of these events. Some may be 0."""

    def of_events(self, events: Integers) -> "Shares":
        """Return the shares of only these events, which are in rising order."""
        rows = self.rows(slice(0, len(self)))
        sizes = rows.sizes()[events]
        picked = ranges(rows.offsets[events], sizes)
        return LedgerRows(offsets_of(sizes), rows.agents[picked], rows.amounts[picked])

    def row_offsets(self) -> Integers:
        """Return where each event's rows start, and where the last one's end."""
        return offsets_of(self.sizes())

    @property
    def is_exact(self) -> bool:
        """Return whether the bills are whole units."""
        return self.rows(slice(0, 0)).amounts.dtype.kind != "f"

    def spelt_out(self) -> Iterator[tuple[slice, "LedgerRows"]]:
        """Yield consecutive chunks of events, each with its rows."""
        for events in chunks(self.row_offsets(), _ROWS_AT_ONCE):
            yield events, self.rows(events)

    def parts(self) -> Iterator[tuple[int, "Shares"]]:
        """Yield shares in the three stored forms that add up to these, each after its first event.

        No two of them bill the same payer in the same event.
        """
        yield 0, self

    def by_payer(self, payer_of: Indices) -> Iterator[tuple[slice, "Shares"]]:
        """Yield chunks of events, each with its shares by payer instead of by agent.

        `payer_of[a]` owes for agent a, or nobody does if that is -1.
        """
        for events, rows in self.spelt_out():
            yield events, rows.grouped(payer_of)


@dataclass(frozen=True)
class LedgerRows(Shares):
    """In event e, `agents[r]` owes `amounts[r]`, for r from `offsets[e]` to `offsets[e + 1]`."""

    offsets: Integers
    agents: Indices
    amounts: Amounts

    @property
    def arrays(self) -> RowArrays:
        return RowArrays(self.offsets, self.agents, self.amounts)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def sizes(self) -> Integers:
        return np.diff(self.offsets)

    def row_offsets(self) -> Integers:
        return self.offsets

    def sums(self) -> Amounts:
        return group_sums(self.offsets, self.amounts)

    def rows(self, events: slice) -> "LedgerRows":
        offsets = self.offsets[events.start : events.stop + 1]
        rows = slice(offsets[0], offsets[-1])
        return LedgerRows(offsets - offsets[0], self.agents[rows], self.amounts[rows])

    def grouped(self, groups: Indices) -> "LedgerRows":
        """Return what each group owes. Agent a is in `groups[a]`, or in none if that is -1."""
        room = RowArrays.for_rows(len(self), len(self.agents), self.amounts.dtype.type)
        latest_row = np.full(groups.max(initial=0) + 1, -1, np.int64)
        _add_by_group(self.arrays, groups, latest_row, room)
        return room.filled()

    def joined(self, other: "LedgerRows") -> "LedgerRows":
        """Return both sets of rows together: in each event, these and then the other's."""
        offsets = self.offsets + other.offsets
        is_other = np.zeros(offsets[-1], np.bool_)
        is_other[ranges(offsets[:-1] + self.sizes(), other.sizes())] = True
        agents = np.empty(offsets[-1], np.int32)
        agents[~is_other] = self.agents
        agents[is_other] = other.agents
        amounts = np.empty(offsets[-1], self.amounts.dtype)
        amounts[~is_other] = self.amounts
        amounts[is_other] = other.amounts
        return LedgerRows(offsets, agents, amounts)

    def without_zeros(self) -> "LedgerRows":
        owing = self.amounts != 0
        if owing.all():
            return self
        return LedgerRows(offsets_of(owing)[self.offsets], self.agents[owing], self.amounts[owing])


@dataclass(frozen=True)
class PatternShares(Shares):
    """Event e shares `totals[e]` by the weights of `pattern[e]`. Each source has one pattern."""

    pattern: Indices
    totals: Amounts
    offsets: Integers
    agents: Indices
    weights: Floats

    @property
    def patterns(self) -> Patterns:
        return Patterns(self.offsets, self.agents, self.weights)

    def __len__(self) -> int:
        return len(self.totals)

    def sizes(self) -> Integers:
        return np.diff(self.offsets).take(self.pattern)

    def _room(self, events: slice, dtype: type) -> RowArrays:
        sizes = np.diff(self.offsets).take(self.pattern[events])
        return RowArrays.for_rows(len(sizes), int(sizes.sum()), dtype)


@dataclass(frozen=True)
class WeightedShares(PatternShares):
    """Floating-point money under fixed weights: a bill is its weight × the event's total."""

    def sums(self) -> Floats:
        sums: Floats = group_sums(self.offsets, self.weights)[self.pattern] * self.totals
        return sums

    def rows(self, events: slice) -> LedgerRows:
        room = self._room(events, np.float64)
        _multiply(self.pattern[events], self.totals[events], self.patterns, room)
        return room.filled()

    def of_events(self, events: Integers) -> "WeightedShares":
        return replace(self, pattern=self.pattern[events], totals=self.totals[events])

    def by_payer(self, payer_of: Indices) -> Iterator[tuple[slice, Shares]]:
        merged = LedgerRows(*self.patterns).grouped(payer_of)
        shares = replace(self, offsets=merged.offsets, agents=merged.agents, weights=merged.amounts)
        yield slice(0, len(self)), shares


@kernel
def group_sums(offsets: Integers, values: Amounts) -> Amounts:
    """Return the sum of each group of a ragged array, which is 0 for an empty one."""
    sums = np.zeros(len(offsets) - 1, values.dtype)
    for group in range(len(sums)):
        total = sums[group]
        for row in range(np.uint64(offsets[group]), np.uint64(offsets[group + 1])):
            total += values[row]
        sums[group] = total
    return sums


@kernel
def _multiply(pattern: Indices, totals: Floats, patterns: Patterns, room: RowArrays) -> None:
    """Fill `room` with each event's weights × its total. An event with no loss gets no rows."""
    offsets, agents, weights = patterns
    out_offsets, out_agents, out_amounts = room
    used = np.uint64(0)
    for event in range(len(pattern)):
        first, last = offsets[pattern[event]], offsets[pattern[event] + 1]
        start = np.uint64(first)
        size = np.uint64(last - first)
        total = totals[event]
        if total > 0:
            for k in range(size):
                out_amounts[used + k] = weights[start + k] * total
            for k in range(size):
                out_agents[used + k] = agents[start + k]
            used += size
        out_offsets[event + 1] = used


@kernel
def _add_by_group(rows: RowArrays, groups: Indices, latest_row: Integers, room: RowArrays) -> None:
    """Fill `room` with a row for each event and group. `latest_row`, by group, starts at -1."""
    offsets, agents, amounts = rows
    out_offsets, out_groups, out_amounts = room
    used = 0
    for event in range(len(offsets) - 1):
        for row in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            group = groups[np.uint32(agents[row])]
            if group < 0:
                continue
            earlier = latest_row[np.uint32(group)]
            if earlier >= out_offsets[event]:
                out_amounts[earlier] += amounts[row]
            else:
                latest_row[np.uint32(group)] = used
                out_groups[np.uint64(used)] = group
                out_amounts[np.uint64(used)] = amounts[row]
                used += 1
        out_offsets[event + 1] = used

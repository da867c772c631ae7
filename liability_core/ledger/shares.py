"""The liabilities of many events, in compact form."""

from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers, offsets_of

_Room = tuple[Integers, Indices, Amounts]


@dataclass(frozen=True)
class LedgerRows:
    """In event e, `agents[r]` owes `amounts[r]`, for r from `offsets[e]` to `offsets[e + 1]`."""

    offsets: Integers
    agents: Indices
    amounts: Amounts

    def sizes(self) -> Integers:
        """The rows of each event."""
        return np.diff(self.offsets)

    def rows(self, events: slice) -> "LedgerRows":
        offsets = self.offsets[events.start : events.stop + 1]
        own = slice(offsets[0], offsets[-1])
        return LedgerRows(offsets - offsets[0], self.agents[own], self.amounts[own])

    def sums(self) -> Amounts:
        """What is owed in all, in each event."""
        return group_sums(self.offsets, self.amounts)

    def grouped(self, groups: Indices) -> "LedgerRows":
        """What each group owes, where agent a is in `groups[a]`, or in none if that is -1."""
        room = np.zeros_like(self.offsets), np.empty_like(self.agents), np.empty_like(self.amounts)
        latest_row = np.full(groups.max(initial=0) + 1, -1, np.int64)
        _add_by_group(self.offsets, self.agents, self.amounts, groups, latest_row, room)
        return _trimmed(*room)

    def without_zeros(self) -> "LedgerRows":
        owing = self.amounts != 0
        if owing.all():
            return self
        return LedgerRows(offsets_of(owing)[self.offsets], self.agents[owing], self.amounts[owing])


@dataclass(frozen=True)
class WeightedShares:
    """In event e, the agents of the row group `pattern[e]` owe their `weights` × `totals[e]`.

    A fixed-weight rule needs one pattern for each source, which is far smaller than its ledger.
    """

    pattern: Indices
    totals: Floats
    offsets: Integers
    agents: Indices
    weights: Floats

    def sizes(self) -> Integers:
        """The rows of each event, zeros included."""
        return np.diff(self.offsets)[self.pattern]

    def rows(self, events: slice) -> LedgerRows:
        """Spell out the non-zero liabilities of these events."""
        pattern, totals = self.pattern[events], self.totals[events]
        room = empty_rows(self.offsets, pattern, np.float64)
        _multiply(pattern, totals, self.offsets, self.agents, self.weights, room)
        # A weight of 0, or a product that underflows, gives a bill of 0.
        least = self.weights.min(initial=1) * totals.min(initial=1, where=totals > 0)
        if least > 0:
            return _trimmed(*room)
        return _trimmed(*room).without_zeros()

    def sums(self) -> Floats:
        sums: Floats = group_sums(self.offsets, self.weights)[self.pattern] * self.totals
        return sums

    def grouped(self, groups: Indices) -> "WeightedShares":
        merged = LedgerRows(self.offsets, self.agents, self.weights).grouped(groups)
        return WeightedShares(
            self.pattern, self.totals, merged.offsets, merged.agents, merged.amounts
        )


def empty_rows(offsets: Integers, pattern: Indices, dtype: type) -> _Room:
    """Room for the offsets, agents and amounts of events with these patterns."""
    size = int(np.diff(offsets).take(pattern).sum())
    return np.zeros(len(pattern) + 1, np.int64), np.empty(size, np.int32), np.empty(size, dtype)


def _trimmed(offsets: Integers, agents: Indices, amounts: Amounts) -> LedgerRows:
    return LedgerRows(offsets, agents[: offsets[-1]], amounts[: offsets[-1]])


def group_sums(offsets: Integers, values: Amounts) -> Amounts:
    """The sum of each group; 0 for an empty one."""
    sums = np.zeros(len(offsets) - 1, values.dtype)
    _add_groups(offsets, values, sums)
    return sums


@kernel
def _add_groups(offsets: Integers, values: Amounts, sums: Amounts) -> None:
    for group in range(len(sums)):
        total = sums[group]
        for row in range(np.uint64(offsets[group]), np.uint64(offsets[group + 1])):
            total += values[row]
        sums[group] = total


@kernel
def _multiply(
    pattern: Indices,
    totals: Floats,
    offsets: Integers,
    agents: Indices,
    weights: Floats,
    room: _Room,
) -> None:
    """An event with no loss gets no rows."""
    out_offsets, out_agents, out_amounts = room
    used = np.uint64(0)
    for event in range(len(pattern)):
        own, total = pattern[event], totals[event]
        if total > 0:
            first, size = np.uint64(offsets[own]), np.uint64(offsets[own + 1] - offsets[own])
            for k in range(size):
                out_amounts[used + k] = weights[first + k] * total
            for k in range(size):
                out_agents[used + k] = agents[first + k]
            used += size
        out_offsets[event + 1] = used


@kernel
def _add_by_group(
    offsets: Integers,
    agents: Indices,
    amounts: Amounts,
    groups: Indices,
    latest_row: Integers,
    room: _Room,
) -> None:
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
                out_groups[np.uint64(used)], out_amounts[np.uint64(used)] = group, amounts[row]
                used += 1
        out_offsets[event + 1] = used

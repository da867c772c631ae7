"""The liabilities of many events. Any rule can book `LedgerRows`; fixed weights need less room."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers, chunks, offsets_of, ranges

# Shares are spelt out this many rows at a time, which stay in the processor's cache.
_ROWS_AT_ONCE = 1 << 17
# Taken off a remainder for each step of the agent's number, as ties go to the lower number.
HANDICAP = 2.0**-32
# Above every remainder: nobody's share is rounded up.
_NO_CUT = 2.0


class Patterns(NamedTuple):
    """Pattern k has the agents and weights in the rows `offsets[k]` to `offsets[k + 1]`."""

    offsets: Integers
    agents: Indices
    weights: Floats


class Corrections(NamedTuple):
    """What to add to some agents' rounded bills in some events, in the order of the ledger."""

    event: Integers
    agent: Indices
    amount: Integers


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
    """Who owes what in consecutive events, in any of the three forms below."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of events."""

    @abstractmethod
    def sizes(self) -> Integers:
        """The rows of each event, zeros included."""

    @abstractmethod
    def sums(self) -> Amounts:
        """What is owed in all, in each event."""

    @abstractmethod
    def rows(self, events: slice) -> "LedgerRows":
        """The liabilities of these events. Some may be 0."""

    @property
    def is_exact(self) -> bool:
        """Whether the bills are whole units."""
        return self.rows(slice(0, 0)).amounts.dtype.kind != "f"

    def spelt_out(self) -> Iterator[tuple[slice, "LedgerRows"]]:
        """Consecutive chunks of events, each with its rows."""
        for events in chunks(offsets_of(self.sizes()), _ROWS_AT_ONCE):
            yield events, self.rows(events)

    def parts(self) -> Iterator["Shares"]:
        """Shares in one of the three forms, which have no payer in common and add up to these."""
        yield self

    def by_payer(self, payer_of: Indices) -> Iterator[tuple[slice, "Shares"]]:
        """Chunks of events, in which `payer_of[a]` owes for agent a, or nobody if that is -1."""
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

    def sums(self) -> Amounts:
        return group_sums(self.offsets, self.amounts)

    def rows(self, events: slice) -> "LedgerRows":
        offsets = self.offsets[events.start : events.stop + 1]
        rows = slice(offsets[0], offsets[-1])
        return LedgerRows(offsets - offsets[0], self.agents[rows], self.amounts[rows])

    def grouped(self, groups: Indices) -> "LedgerRows":
        """What each group owes, where agent a is in `groups[a]`, or in none if that is -1."""
        room = RowArrays.for_rows(len(self), len(self.agents), self.amounts.dtype.type)
        latest_row = np.full(groups.max(initial=0) + 1, -1, np.int64)
        _add_by_group(self.arrays, groups, latest_row, room)
        return room.filled()

    def joined(self, other: "LedgerRows") -> "LedgerRows":
        """In each event, these rows and then the other's."""
        offsets = self.offsets + other.offsets
        is_other = np.zeros(offsets[-1], np.bool_)
        is_other[ranges(offsets[:-1] + self.sizes(), other.sizes())] = True
        agents, amounts = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], self.amounts.dtype)
        agents[~is_other], amounts[~is_other] = self.agents, self.amounts
        agents[is_other], amounts[is_other] = other.agents, other.amounts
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
        return np.diff(self.offsets)[self.pattern]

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

    def by_payer(self, payer_of: Indices) -> Iterator[tuple[slice, Shares]]:
        merged = LedgerRows(*self.patterns).grouped(payer_of)
        shares = replace(self, offsets=merged.offsets, agents=merged.agents, weights=merged.amounts)
        yield slice(0, len(self)), shares


@dataclass(frozen=True)
class RoundedShares(PatternShares):
    """Exact money under fixed weights: totals and bills are whole units.

    A bill is its share rounded down or up, and those rounded up have the largest remainders. So one
    cut for each event, the least remainder that is rounded up, gives its bills back. Whatever that
    gets wrong is listed in the three arrays of `Corrections`, so nothing is lost.
    """

    cuts: Floats
    corrected_event: Integers
    corrected_agent: Indices
    correction: Integers
    # Rounding depends on the agents' numbers, so those are kept. In the rows, this agent is 0.
    first_agent: int = 0

    def sums(self) -> Integers:
        sums = _restored_sums(self.pattern, self.totals, self.cuts, self.patterns)
        np.add.at(sums, self.corrected_event, self.correction)
        return sums

    def rows(self, events: slice) -> LedgerRows:
        due = slice(*self.corrected_event.searchsorted([events.start, events.stop]))
        corrected_event = self.corrected_event[due] - events.start
        corrections = Corrections(corrected_event, self.corrected_agent[due], self.correction[due])
        pattern, totals, cuts = self.pattern[events], self.totals[events], self.cuts[events]
        room = self._room(events, np.int64)
        _restore(pattern, totals, cuts, self.patterns, corrections, room)
        if self.first_agent:
            room.agents[:] -= self.first_agent
        return room.filled()

    def by_payer(self, payer_of: Indices) -> Iterator[tuple[slice, Shares]]:
        is_kept, is_corrected = payer_of[self.agents] >= 0, payer_of[self.corrected_agent] >= 0
        kept = replace(
            self,
            offsets=offsets_of(is_kept)[self.offsets],
            agents=self.agents[is_kept],
            weights=self.weights[is_kept],
            corrected_event=self.corrected_event[is_corrected],
            corrected_agent=self.corrected_agent[is_corrected],
            correction=self.correction[is_corrected],
        )
        shifts = np.unique(kept.agents - payer_of[kept.agents])
        if len(shifts) == 1:  # Each payer is one agent, so the compact form still holds.
            yield slice(0, len(self)), replace(kept, first_agent=int(shifts[0]))
        else:
            yield from Shares.by_payer(kept, payer_of)

    def of_events(self, events: Integers) -> "RoundedShares":
        """Only these events, in rising order. They include all that have corrections."""
        return replace(
            self,
            pattern=self.pattern[events],
            totals=self.totals[events],
            cuts=self.cuts[events],
            corrected_event=np.searchsorted(events, self.corrected_event),
        )


def compress(
    pattern: Indices, totals: Integers, patterns: Patterns, bills: Integers
) -> tuple[Floats, Corrections]:
    """The cuts and corrections that give back `bills`, which has every row of every event."""
    cuts = np.empty(len(pattern))
    room = Corrections(np.empty_like(bills), np.empty(len(bills), np.int32), np.empty_like(bills))
    used = _compress(pattern, totals, patterns, bills, cuts, room)
    return cuts, Corrections._make(column[:used].copy() for column in room)


@kernel
def group_sums(offsets: Integers, values: Amounts) -> Amounts:
    """The sum of each group of a ragged array; 0 for an empty one."""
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
        start, size, total = np.uint64(first), np.uint64(last - first), totals[event]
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
                out_groups[np.uint64(used)], out_amounts[np.uint64(used)] = group, amounts[row]
                used += 1
        out_offsets[event + 1] = used


@inlined
def floor_and_claim(total: float, weight: float, agent: int) -> tuple[int, float]:
    """An agent's share of a total rounded down, and its claim to be rounded up."""
    floor = np.floor(total * weight)
    return int(floor), (total * weight - floor) - agent * HANDICAP


@kernel
def _compress(
    pattern: Indices,
    totals: Integers,
    patterns: Patterns,
    bills: Integers,
    cuts: Floats,
    room: Corrections,
) -> int:
    """Fill `cuts` and `room` as `compress` describes, and return the number of corrections."""
    used = count = 0
    for event in range(len(pattern)):
        first, last = patterns.offsets[pattern[event]], patterns.offsets[pattern[event] + 1]
        agents, weights = patterns.agents[first:last], patterns.weights[first:last]
        owed, total = bills[used : used + last - first], float(totals[event])
        used += last - first
        # Claims are moved above 0, where the least of their bit patterns is the least of them.
        least_bits = np.float64(_NO_CUT + _NO_CUT).view(np.int64)
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            claim = claim if owed[k] > floor else _NO_CUT
            least_bits = min(least_bits, np.float64(claim + _NO_CUT).view(np.int64))
        cut = np.int64(least_bits).view(np.float64) - _NO_CUT - HANDICAP / 2
        cuts[event] = cut
        is_wrong = False
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            is_wrong |= owed[k] != floor + (claim >= cut)
        if not is_wrong:
            continue
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            missing = owed[k] - floor - (claim >= cut)
            if missing:
                room.event[count], room.agent[count], room.amount[count] = event, agents[k], missing
                count += 1
    return count


@kernel
def _restore(
    pattern: Indices,
    totals: Integers,
    cuts: Floats,
    patterns: Patterns,
    corrections: Corrections,
    room: RowArrays,
) -> None:
    """The inverse of `_compress`: fill `room` with every row of every event."""
    used = due = 0
    for event in range(len(pattern)):
        first, last = patterns.offsets[pattern[event]], patterns.offsets[pattern[event] + 1]
        agents, weights = patterns.agents[first:last], patterns.weights[first:last]
        end = used + last - first
        payers, owed = room.agents[used:end], room.amounts[used:end]
        total, cut = float(totals[event]), cuts[event]
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            payers[k], owed[k] = agents[k], floor + (claim >= cut)
        row = 0
        while due < len(corrections.event) and corrections.event[due] == event:
            while payers[row] != corrections.agent[due]:
                row += 1
            owed[row] += corrections.amount[due]
            due += 1
        room.offsets[event + 1] = used = end


@kernel
def _restored_sums(
    pattern: Indices, totals: Integers, cuts: Floats, patterns: Patterns
) -> Integers:
    """The sum of each event's rounded bills, before their corrections."""
    sums = np.empty(len(pattern), np.int64)
    for event in range(len(pattern)):
        first, last = patterns.offsets[pattern[event]], patterns.offsets[pattern[event] + 1]
        agents, weights, owed = patterns.agents[first:last], patterns.weights[first:last], 0
        for k in range(len(weights)):
            floor, claim = floor_and_claim(float(totals[event]), weights[k], agents[k])
            owed += floor + (claim >= cuts[event])
        sums[event] = owed
    return sums

"""Exact money under fixed weights, in a form that grows with the events and not with the ledger.

A bill is its share rounded down or up, and those rounded up are the ones with the largest
remainders. So one number for each event, the least remainder that is rounded up, gives its bills
back. Whatever that gets wrong is listed as a correction, so nothing is lost.
"""

from dataclasses import dataclass, replace

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Array, Flags, Floats, Indices, Integers, offsets_of
from liability_core.ledger.shares import LedgerRows, empty_rows

# Taken off a remainder for each step of the agent's number, as ties go to the lower number.
_HANDICAP = 2.0**-32
# Above every remainder: nobody's share is rounded up.
_NO_CUT = 2.0

_Patterns = tuple[Integers, Indices, Floats]


@dataclass(frozen=True)
class RoundedShares:
    """As `WeightedShares`, with totals and bills in whole units."""

    pattern: Indices
    totals: Integers
    offsets: Integers
    agents: Indices
    weights: Floats
    cuts: Floats
    # In the order of the ledger's rows: an event, an agent, and what to add to her bill.
    corrected_event: Integers
    corrected_agent: Indices
    correction: Integers

    def sizes(self) -> Integers:
        """The rows of each event, zeros included."""
        return np.diff(self.offsets)[self.pattern]

    def rows(self, events: slice) -> LedgerRows:
        """Spell out the liabilities of these events, zeros included."""
        first, end = (self.corrected_event.searchsorted(at) for at in (events.start, events.stop))
        corrections = (
            self.corrected_event[first:end] - events.start,
            self.corrected_agent[first:end],
            self.correction[first:end],
        )
        room = empty_rows(self.offsets, self.pattern[events], np.int64)
        own = self.pattern[events], self.totals[events], self.cuts[events]
        _restore(own, (self.offsets, self.agents, self.weights), corrections, room)
        return LedgerRows(*room)

    def sums(self) -> Integers:
        sums = _restored_sums(
            (self.pattern, self.totals, self.cuts), (self.offsets, self.agents, self.weights)
        )
        np.add.at(sums, self.corrected_event, self.correction)
        return sums

    def of_events(self, events: Array) -> "RoundedShares":
        """Only these events, in rising order. They include all that have corrections."""
        return replace(
            self,
            pattern=self.pattern[events],
            totals=self.totals[events],
            cuts=self.cuts[events],
            corrected_event=np.searchsorted(events, self.corrected_event),
        )

    def among(self, wanted: Flags) -> "RoundedShares":
        """Only the bills of the agents who are flagged."""
        rows, corrected = wanted[self.agents], wanted[self.corrected_agent]
        return replace(
            self,
            offsets=offsets_of(rows)[self.offsets],
            agents=self.agents[rows],
            weights=self.weights[rows],
            corrected_event=self.corrected_event[corrected],
            corrected_agent=self.corrected_agent[corrected],
            correction=self.correction[corrected],
        )


def compress(
    pattern: Indices, totals: Integers, patterns: _Patterns, bills: Integers
) -> tuple[Floats, Integers, Indices, Integers]:
    """The cuts and corrections that give back `bills`, which has every row of every event."""
    cuts = np.empty(len(pattern))
    corrections = (
        np.empty(len(bills), np.int64),
        np.empty(len(bills), np.int32),
        np.empty(len(bills), np.int64),
    )
    count = _compress((pattern, totals, cuts), patterns, bills, corrections)
    event, agent, correction = corrections
    return cuts, event[:count].copy(), agent[:count].copy(), correction[:count].copy()


@inlined
def floor_and_claim(total: float, weight: float, agent: int) -> tuple[int, float]:
    """A share rounded down, and its claim to be rounded up."""
    floor = np.floor(total * weight)
    return int(floor), (total * weight - floor) - agent * _HANDICAP


@kernel
def _compress(
    events: tuple[Array, ...], patterns: _Patterns, bills: Integers, corrections: tuple[Array, ...]
) -> int:
    pattern, totals, cuts = events
    offsets, agents, weights = patterns
    corrected_event, corrected_agent, correction = corrections
    used = count = 0
    for event in range(len(pattern)):
        first, last = offsets[pattern[event]], offsets[pattern[event] + 1]
        own_agents, own_weights = agents[first:last], weights[first:last]
        owed, total = bills[used : used + last - first], float(totals[event])
        used += last - first
        # Claims are moved above 0, where the least of their bit patterns is the least of them.
        least_bits = np.float64(_NO_CUT + _NO_CUT).view(np.int64)
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, own_weights[k], own_agents[k])
            claim = claim if owed[k] > floor else _NO_CUT
            least_bits = min(least_bits, np.float64(claim + _NO_CUT).view(np.int64))
        cut = np.int64(least_bits).view(np.float64) - _NO_CUT - _HANDICAP / 2
        cuts[event] = cut
        is_wrong = False
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, own_weights[k], own_agents[k])
            is_wrong |= owed[k] != floor + (claim >= cut)
        if not is_wrong:
            continue
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, own_weights[k], own_agents[k])
            missing = owed[k] - floor - (claim >= cut)
            if missing:
                corrected_event[count], corrected_agent[count] = event, own_agents[k]
                correction[count] = missing
                count += 1
    return count


@kernel
def _restore(
    events: tuple[Array, ...],
    patterns: _Patterns,
    corrections: tuple[Array, ...],
    room: tuple[Array, ...],
) -> None:
    pattern, totals, cuts = events
    offsets, agents, weights = patterns
    corrected_event, corrected_agent, correction = corrections
    out_offsets, out_agents, out_bills = room
    used = due = 0
    for event in range(len(pattern)):
        first, last = offsets[pattern[event]], offsets[pattern[event] + 1]
        own_agents, own_weights = agents[first:last], weights[first:last]
        payers, owed = out_agents[used : used + last - first], out_bills[used : used + last - first]
        total, cut = float(totals[event]), cuts[event]
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, own_weights[k], own_agents[k])
            payers[k], owed[k] = own_agents[k], floor + (claim >= cut)
        row = 0
        while due < len(correction) and corrected_event[due] == event:
            while payers[row] != corrected_agent[due]:
                row += 1
            owed[row] += correction[due]
            due += 1
        used += last - first
        out_offsets[event + 1] = used


@kernel
def _restored_sums(events: tuple[Array, ...], patterns: _Patterns) -> Integers:
    pattern, totals, cuts = events
    offsets, agents, weights = patterns
    sums = np.empty(len(pattern), np.int64)
    for event in range(len(pattern)):
        first, last = offsets[pattern[event]], offsets[pattern[event] + 1]
        own_agents, own_weights, owed = agents[first:last], weights[first:last], 0
        for k in range(len(own_weights)):
            floor, claim = floor_and_claim(float(totals[event]), own_weights[k], own_agents[k])
            owed += floor + (claim >= cuts[event])
        sums[event] = owed
    return sums

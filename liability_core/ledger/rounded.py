"""Exact money under fixed weights, in a form that takes one number for each event."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Floats, Indices, Integers, find, offsets_of
from liability_core.ledger.shares import LedgerRows, Patterns, PatternShares, RowArrays, Shares

# Taken off a remainder for each step of the agent's number, as ties go to the lower number.
HANDICAP = 2.0**-32
# Above every remainder: nobody's share is rounded up.
NO_CUT = 2.0


class Corrections(NamedTuple):
    """What to add to some agents' rounded bills in some events, in the order of the ledger."""

    event: Integers
    agent: Indices
    amount: Integers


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
        pattern = self.pattern[events]
        totals = self.totals[events]
        cuts = self.cuts[events]
        room = self._room(events, np.int64)
        _restore(pattern, totals, cuts, self.patterns, corrections, room)
        if self.first_agent:
            room.agents[:] -= self.first_agent
        return room.filled()

    def by_payer(self, payer_of: Indices) -> Iterator[tuple[slice, Shares]]:
        is_kept = payer_of[self.agents] >= 0
        is_corrected = payer_of[self.corrected_agent] >= 0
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
        place = find(events, self.corrected_event)
        return replace(
            self,
            pattern=self.pattern[events],
            totals=self.totals[events],
            cuts=self.cuts[events],
            corrected_event=place[place >= 0],
            corrected_agent=self.corrected_agent[place >= 0],
            correction=self.correction[place >= 0],
        )


def compress(
    pattern: Indices, totals: Integers, patterns: Patterns, bills: Integers
) -> tuple[Floats, Corrections]:
    """Return the cuts and corrections that give back `bills`, which has all the events' rows."""
    cuts = np.empty(len(pattern))
    room = Corrections(np.empty_like(bills), np.empty(len(bills), np.int32), np.empty_like(bills))
    used = _compress(pattern, totals, patterns, bills, cuts, room)
    return cuts, Corrections._make(column[:used].copy() for column in room)


@inlined
def floor_and_claim(total: float, weight: float, agent: int) -> tuple[float, float]:
    """Return an agent's share of a total rounded down, and its claim to be rounded up."""
    floor = np.floor(total * weight)
    return floor, (total * weight - floor) - agent * HANDICAP


@inlined
def _rows_of(patterns: Patterns, number: int) -> tuple[Indices, Floats]:
    """Return the agents and the weights of one pattern."""
    first, last = patterns.offsets[number], patterns.offsets[number + 1]
    return patterns.agents[first:last], patterns.weights[first:last]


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
        agents, weights = _rows_of(patterns, pattern[event])
        owed = bills[used : used + len(agents)]
        total = float(totals[event])
        used += len(agents)
        # Claims are moved above 0, where the least of their bit patterns is the least of them.
        least_bits = np.float64(NO_CUT + NO_CUT).view(np.int64)
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            claim = claim if owed[k] > int(floor) else NO_CUT
            least_bits = min(least_bits, np.float64(claim + NO_CUT).view(np.int64))
        cut = np.int64(least_bits).view(np.float64) - NO_CUT - HANDICAP / 2
        cuts[event] = cut
        is_wrong = False
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            is_wrong |= owed[k] != int(floor) + (claim >= cut)
        if not is_wrong:
            continue
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            missing = owed[k] - int(floor) - (claim >= cut)
            if missing:
                room.event[count] = event
                room.agent[count] = agents[k]
                room.amount[count] = missing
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
    """Fill `room` with every row of every event. This is the inverse of `_compress`."""
    used = due = 0
    for event in range(len(pattern)):
        agents, weights = _rows_of(patterns, pattern[event])
        end = used + len(agents)
        payers = room.agents[used:end]
        owed = room.amounts[used:end]
        total = float(totals[event])
        cut = cuts[event]
        for k in range(len(owed)):
            floor, claim = floor_and_claim(total, weights[k], agents[k])
            payers[k] = agents[k]
            owed[k] = int(floor) + (claim >= cut)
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
    """Return the sum of each event's rounded bills, before their corrections."""
    sums = np.empty(len(pattern), np.int64)
    for event in range(len(pattern)):
        agents, weights = _rows_of(patterns, pattern[event])
        owed = 0
        for k in range(len(weights)):
            floor, claim = floor_and_claim(float(totals[event]), weights[k], agents[k])
            owed += int(floor) + (claim >= cuts[event])
        sums[event] = owed
    return sums

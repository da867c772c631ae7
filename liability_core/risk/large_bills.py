"""The bills that reach a floor, which are all that a tail depends on.

Under fixed weights, an event's total says which of its bills can, and no other is worked out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import (
    Amounts,
    Array,
    Floats,
    Indices,
    Integers,
    chunks,
    group_of,
    offsets_of,
)
from liability_core.ledger.rounded import RoundedShares, floor_and_claim
from liability_core.ledger.shares import LedgerRows, WeightedShares
from liability_core.risk.bills import Bills, Stream

# Bills are picked from this many rows at a time, which bounds the memory.
_ROWS_AT_ONCE = 1 << 19
# With this many events for each pattern, sorting the patterns saves more than it costs.
_WORTH_SORTING = 32
# A quotient may be rounded up by less than this factor undoes.
_ROUNDING_ROOM = 1 - 1e-12
# Rounded shares with more corrections than this for each event are simply spelt out.
_FEW_CORRECTIONS = 1 / 16

# Offsets, agents and weights; and the total that each row needs, if the rows are sorted by that.
_Patterns = tuple[Integers, Indices, Floats, Floats]


class LargeBills(NamedTuple):
    """Single bills, each with its payer and the probability of its event."""

    payers: Indices
    amounts: Floats
    probability: Floats

    @classmethod
    def room(cls, size: int) -> "LargeBills":
        return cls(np.empty(size, np.int32), np.empty(size), np.empty(size))

    def first(self, count: int) -> "LargeBills":
        return LargeBills(self.payers[:count], self.amounts[:count], self.probability[:count])


@inlined
def key_of(amount: float) -> int:
    """A bill's bits, which are ordered as the bills are."""
    return int(np.float64(amount).view(np.int64))


def at_least(stream: Stream, floor: Floats) -> Iterator[LargeBills]:
    """The bills that reach their payer's `floor`, which is positive and may rise on the way.

    Each batch overwrites the one before it.
    """
    for portion in stream():
        for bills in portion.bills:
            shares = bills.shares
            if isinstance(shares, RoundedShares):
                yield from _of_rounded(bills, shares, floor)
            elif isinstance(shares, WeightedShares):
                yield from _of_products(bills, shares, shares.totals, np.empty(0), floor)
            else:
                yield from _of_rows(shares, bills.probability, floor)


def _chunks_with_room(offsets: Array) -> Iterator[tuple[slice, LargeBills]]:
    """Chunks of events, each with room for all its bills."""
    every = list(chunks(offsets, _ROWS_AT_ONCE))
    room = LargeBills.room(
        max((offsets[chunk.stop] - offsets[chunk.start] for chunk in every), default=0)
    )
    return ((chunk, room) for chunk in every)


def _of_rows(shares: LedgerRows, probability: Floats, floor: Floats) -> Iterator[LargeBills]:
    for events, room in _chunks_with_room(shares.offsets):
        rows = shares.offsets[events.start : events.stop + 1], shares.agents, shares.amounts
        yield room.first(_pick_rows(rows, probability[events], floor, room))


def _of_rounded(bills: Bills, shares: RoundedShares, floor: Floats) -> Iterator[LargeBills]:
    corrected = np.unique(shares.corrected_event)
    if len(corrected) <= _FEW_CORRECTIONS * len(shares.totals):
        totals = shares.totals.astype(np.float64)
        totals[corrected] = 0  # These are spelt out below.
        yield from _of_products(bills, shares, totals, shares.cuts, floor)
        events = bills.scenario[corrected], bills.probability[corrected]
        bills = Bills(*events, shares.of_events(corrected), bills.first_agent)
    for own in bills.spelt_out():
        assert isinstance(own.shares, LedgerRows)
        yield from _of_rows(own.shares, own.probability, floor)


def _of_products(
    bills: Bills,
    shares: WeightedShares | RoundedShares,
    totals: Floats,
    cuts: Floats,
    floor: Floats,
) -> Iterator[LargeBills]:
    """With `cuts`, the products are rounded."""
    patterns: _Patterns = shares.offsets, shares.agents, shares.weights, np.empty(0)
    is_worth_sorting, sorted_for = len(totals) >= _WORTH_SORTING * len(shares.offsets), None
    for events, room in _chunks_with_room(offsets_of(shares.sizes())):
        if is_worth_sorting and (sorted_for is None or (sorted_for != floor).any()):
            sorted_for = floor.copy()
            # A share rounded up gains at most 1. A product so small that it underflows gains less.
            gain = 1 if len(cuts) else 0
            least = np.nextafter(floor[shares.agents - bills.first_agent] - gain, 0)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                needed = np.nan_to_num(least / shares.weights * _ROUNDING_ROOM, posinf=np.inf)
            order = np.lexsort((needed, group_of(shares.offsets)))
            patterns = shares.offsets, shares.agents[order], shares.weights[order], needed[order]
        own = shares.pattern[events], totals[events], cuts[events], bills.probability[events]
        yield room.first(_pick_products(own, patterns, bills.first_agent, floor, room))


@kernel
def _pick_rows(
    rows: tuple[Integers, Indices, Amounts], probability: Floats, floor: Floats, room: LargeBills
) -> int:
    offsets, payers, amounts = rows
    out_payers, out_amounts, out_probability = room
    used = np.uint64(0)
    for event in range(len(probability)):
        chance = probability[event]
        for row in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            payer, amount = payers[row], float(amounts[row])
            out_payers[used], out_amounts[used], out_probability[used] = payer, amount, chance
            used += np.uint64(amount >= floor[np.uint32(payer)])  # Else the next overwrites it.
    return int(used)


@kernel
def _pick_products(
    events: tuple[Indices, Floats, Floats, Floats],
    patterns: _Patterns,
    first_agent: int,
    floor: Floats,
    room: LargeBills,
) -> int:
    pattern, totals, cuts, probability = events
    offsets, agents, weights, needed = patterns
    out_payers, out_amounts, out_probability = room
    used = np.uint64(0)
    for event in range(len(pattern)):
        own, total, chance = np.uint32(pattern[event]), totals[event], probability[event]
        if total == 0:
            continue
        for row in range(np.uint64(offsets[own]), np.uint64(offsets[own + 1])):
            if len(needed) and total < needed[row]:
                break
            payer, amount = agents[row] - first_agent, weights[row] * total
            if len(cuts):
                rounded_down, claim = floor_and_claim(total, weights[row], agents[row])
                amount = float(rounded_down + (claim >= cuts[event]))
            out_payers[used], out_amounts[used], out_probability[used] = payer, amount, chance
            used += np.uint64(amount >= floor[np.uint32(payer)])
    return int(used)

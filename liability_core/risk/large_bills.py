"""The bills that reach a floor, which are all that a tail depends on.

Under fixed weights, an event's total says which of its bills can, and no other is worked out.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Floats, Indices, chunks, group_of
from liability_core.ledger.rounded import RoundedShares, floor_and_claim
from liability_core.ledger.shares import Patterns, PatternShares, RowArrays, Shares, WeightedShares
from liability_core.risk.bills import Stream

# Bills are picked from this many rows at a time, which bounds the memory.
_ROWS_AT_ONCE = 1 << 19
# With this many events for each pattern, sorting the patterns saves more than it costs.
_WORTH_SORTING = 32
# A quotient is multiplied by this, which more than undoes any rounding up in the division.
_ROUNDING_ROOM = 1 - 1e-12
# Rounded shares with more corrections than this for each event are simply spelt out.
_FEW_CORRECTIONS = 1 / 16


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


class _Events(NamedTuple):
    """Some events of `PatternShares`. `cuts` is empty unless their bills are rounded."""

    pattern: Indices
    totals: Floats
    cuts: Floats
    probability: Floats


@inlined
def key_of(amount: float) -> int:
    """Return a bill's bits as an integer. These keys are ordered as the bills are."""
    return int(np.float64(amount).view(np.int64))


def at_least(stream: Stream, floor: Floats) -> Iterator[LargeBills]:
    """Yield batches of the bills that reach their payer's `floor`.

    The floor is positive, and the caller may raise it between batches. A batch may overwrite the
    one before it.
    """
    for portion in stream():
        for bills in portion.bills:
            shares = bills.shares
            probability = bills.probability
            if isinstance(shares, WeightedShares):
                yield from _of_products(shares, np.empty(0), 0, probability, floor)
            elif isinstance(shares, RoundedShares):
                yield from _of_rounded(shares, probability, floor)
            else:
                yield from _of_rows(shares, probability, floor)


def _of_rows(shares: Shares, probability: Floats, floor: Floats) -> Iterator[LargeBills]:
    """Yield the large bills of any form of shares, by looking at every bill."""
    for events, rows in shares.spelt_out():
        room = LargeBills.room(len(rows.agents))
        yield room.first(_pick_rows(rows.arrays, probability[events], floor, room))


def _of_rounded(shares: RoundedShares, probability: Floats, floor: Floats) -> Iterator[LargeBills]:
    """Yield the large bills of rounded shares.

    Events with corrections are spelt out, and the others take the shortcut of `_of_products`.
    """
    corrected = np.unique(shares.corrected_event)
    if len(corrected) > _FEW_CORRECTIONS * len(shares):
        yield from _of_rows(shares, probability, floor)
        return
    uncorrected = replace(shares, totals=shares.totals.astype(np.float64))
    uncorrected.totals[corrected] = 0
    yield from _of_products(uncorrected, shares.cuts, shares.first_agent, probability, floor)
    yield from _of_rows(shares.of_events(corrected), probability[corrected], floor)


def _of_products(
    shares: PatternShares, cuts: Floats, first_agent: int, probability: Floats, floor: Floats
) -> Iterator[LargeBills]:
    """Yield the large bills under fixed weights. With `cuts`, the products are rounded.

    Where it pays, each pattern's rows are sorted by the total that they need to reach their floor.
    An event then stops at the first row for which its total is too small.
    """
    patterns = shares.patterns
    needed = np.empty(0)
    is_worth_sorting = len(shares) >= _WORTH_SORTING * len(shares.offsets)
    sorted_for = None
    offsets = shares.row_offsets()
    batches = list(chunks(offsets, _ROWS_AT_ONCE))
    room = LargeBills.room(max((offsets[b.stop] - offsets[b.start] for b in batches), default=0))
    for batch in batches:
        if is_worth_sorting and (sorted_for is None or (sorted_for != floor).any()):
            sorted_for = floor.copy()
            # A share rounded up gains at most 1. A product so small that it underflows gains less.
            gain = 1 if len(cuts) else 0
            least = np.nextafter(floor[shares.agents - first_agent] - gain, 0)
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                needed = np.nan_to_num(least / shares.weights * _ROUNDING_ROOM, posinf=np.inf)
            order = np.lexsort((needed, group_of(shares.offsets)))
            patterns = Patterns(shares.offsets, shares.agents[order], shares.weights[order])
            needed = needed[order]
        events = _Events(
            shares.pattern[batch], shares.totals[batch], cuts[batch], probability[batch]
        )
        yield room.first(_pick_products(events, patterns, needed, first_agent, floor, room))


@kernel
def _pick_rows(rows: RowArrays, probability: Floats, floor: Floats, room: LargeBills) -> int:
    """Put the ledger rows that reach their payer's `floor` in `room`, and return how many do."""
    offsets, payers, amounts = rows
    out_payers, out_amounts, out_probability = room
    used = np.uint64(0)
    for event in range(len(probability)):
        chance = probability[event]
        for row in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            payer = payers[row]
            amount = float(amounts[row])
            out_payers[used] = payer
            out_amounts[used] = amount
            out_probability[used] = chance
            # A bill below its floor is not counted, so the next one overwrites it.
            used += np.uint64(amount >= floor[np.uint32(payer)])
    return int(used)


@kernel
def _pick_products(
    events: _Events,
    patterns: Patterns,
    needed: Floats,
    first_agent: int,
    floor: Floats,
    room: LargeBills,
) -> int:
    """Put the products that reach their payer's `floor` in `room`, and return how many do.

    `needed` is empty, or holds the least total that each row needs, rising within each pattern.
    """
    pattern, totals, cuts, probability = events
    offsets, agents, weights = patterns
    out_payers, out_amounts, out_probability = room
    used = np.uint64(0)
    for event in range(len(pattern)):
        k = np.uint32(pattern[event])
        total = totals[event]
        chance = probability[event]
        if total == 0:
            continue
        for row in range(np.uint64(offsets[k]), np.uint64(offsets[k + 1])):
            if len(needed) and total < needed[row]:
                break
            payer = agents[row] - first_agent
            amount = weights[row] * total
            if len(cuts):
                rounded_down, claim = floor_and_claim(total, weights[row], agents[row])
                amount = rounded_down + (claim >= cuts[event])
            out_payers[used] = payer
            out_amounts[used] = amount
            out_probability[used] = chance
            used += np.uint64(amount >= floor[np.uint32(payer)])
    return int(used)

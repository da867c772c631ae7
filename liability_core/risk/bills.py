"""The stream of bills from which risk is measured. It is read a few times, and never held whole.

The payers in a stream are any groups of agents, numbered from 0. Probability that the stream
leaves out has no bills.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers, chunks, group_of, offsets_of
from liability_core.ledger.shares import LedgerRows, WeightedShares

# Probability 1 as an integer mass. Integers add up the same in any order.
WHOLE = 2**62

_ROWS_AT_ONCE = 1 << 19
# With this many events for each pattern, sorting the patterns saves more than it costs.
_WORTH_SORTING = 32
# A quotient may be rounded up by less than this factor undoes.
_ROUNDING_ROOM = 1 - 1e-12


class LargeBills(NamedTuple):
    """Single bills, each with its payer and the probability of its event."""

    payers: Indices
    amounts: Floats
    probability: Floats


@dataclass(frozen=True)
class Bills:
    """What is owed in some events, each with its probability and its scenario within the block."""

    scenario: Indices
    probability: Floats
    shares: LedgerRows | WeightedShares


@dataclass(frozen=True)
class Block:
    """Consecutive scenarios, with their bills in the order of the sources."""

    scenarios: int
    bills: Iterable[Bills]


# Gives the blocks anew, in the order of their scenarios.
Stream = Callable[[], Iterable[Block]]


def at_least(stream: Stream, floor: Floats) -> Iterator[LargeBills]:
    """The bills that reach their payer's `floor`, which is positive and may rise on the way."""
    for block in stream():
        for bills in block.bills:
            shares = bills.shares
            offsets = (
                shares.offsets if isinstance(shares, LedgerRows) else offsets_of(shares.sizes())
            )
            for events in chunks(offsets, _ROWS_AT_ONCE):
                size = offsets[events.stop] - offsets[events.start]
                room = LargeBills(np.empty(size, np.int32), np.empty(size), np.empty(size))
                probability = bills.probability[events]
                if isinstance(shares, LedgerRows):
                    rows = offsets[events.start : events.stop + 1], shares.agents, shares.amounts
                    count = _pick_rows(rows, probability, floor, room)
                else:
                    own = shares.pattern[events], shares.totals[events], probability
                    count = _pick_products(
                        own, _patterns(shares, floor, len(probability)), floor, room
                    )
                yield LargeBills(
                    room.payers[:count], room.amounts[:count], room.probability[:count]
                )


def _patterns(
    shares: WeightedShares, floor: Floats, events: int
) -> tuple[Integers, Indices, Floats, Floats]:
    """The patterns, by the rising total that a row needs to matter; or as they are, with none."""
    if events < _WORTH_SORTING * len(shares.offsets):
        return shares.offsets, shares.agents, shares.weights, np.empty(0)
    with np.errstate(divide="ignore", over="ignore"):
        # The step down allows for a product so small that it is rounded coarsely.
        needed = np.nextafter(floor[shares.agents], 0) / shares.weights * _ROUNDING_ROOM
    order = np.lexsort((needed, group_of(shares.offsets)))
    return shares.offsets, shares.agents[order], shares.weights[order], needed[order]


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
    events: tuple[Indices, Floats, Floats],
    patterns: tuple[Integers, Indices, Floats, Floats],
    floor: Floats,
    room: LargeBills,
) -> int:
    pattern, totals, probability = events
    offsets, payers, weights, needed = patterns
    out_payers, out_amounts, out_probability = room
    used = np.uint64(0)
    for event in range(len(pattern)):
        own, total, chance = np.uint32(pattern[event]), totals[event], probability[event]
        for row in range(np.uint64(offsets[own]), np.uint64(offsets[own + 1])):
            if len(needed) and total < needed[row]:
                break
            payer, amount = payers[row], weights[row] * total
            out_payers[used], out_amounts[used], out_probability[used] = payer, amount, chance
            used += np.uint64(amount >= floor[np.uint32(payer)])
    return int(used)

"""Whole units by largest remainder, and then by agent id."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Array, Flags, Floats, Indices, Integers

# Floating-point weights are within this share of their exact values.
_WEIGHT_ERROR = 1e-10
# Remainders that this many halvings do not part are taken for a tie, which is settled exactly.
_BISECTIONS = 24


class Cuts(NamedTuple):
    """Where each event is rounded. A share goes up if its remainder is above the event's `cut`."""

    cut: Floats
    # Whether some share lies within its error of the cut, so that exact weights might differ.
    in_doubt: Flags
    # Whether it is in doubt, or some remainder is within the margin that was asked for.
    is_close: Flags


def whole_numbers(values: Sequence[Fraction]) -> list[int]:
    """Return integers in the same proportions as these fractions."""
    common = math.lcm(*(value.denominator for value in values))
    return [value.numerator * (common // value.denominator) for value in values]


def split(total: int, scores: Sequence[int], agents: Sequence[int]) -> list[int]:
    """Split one total in proportion to integers of any size. Ties go to the lower agent."""
    whole = sum(scores) or 1
    shares = [divmod(total * score, whole) for score in scores]
    amounts = [floor for floor, _ in shares]
    queue = sorted(range(len(scores)), key=lambda row: (-shares[row][1], agents[row]))
    for row in queue[: total - sum(amounts)]:
        amounts[row] += 1
    return amounts


def round_together(amounts: Sequence[Fraction]) -> list[int]:
    """Round amounts of either sign by largest remainder, so that they keep their rounded sum.

    >>> round_together([Fraction(3, 2), Fraction(3, 2), Fraction(-3)])
    [2, 1, -3]
    """
    units = [math.floor(amount) for amount in amounts]
    by_remainder = sorted(range(len(units)), key=lambda k: units[k] - amounts[k])
    for k in by_remainder[: round(sum(amounts)) - sum(units)]:
        units[k] += 1
    return units


def split_exactly(totals: Integers, offsets: Integers, agents: Indices, scores: Array) -> Integers:
    """Split `totals[e]` among the rows `offsets[e]` to `offsets[e + 1]`, by integer scores.

    The scores may be Python integers of any size.
    """
    amounts = np.empty(len(scores), np.int64)
    largest = max(int(totals.max()), int(np.diff(offsets).max()))
    fits_in_64_bits = int(scores.max()) * largest < 2**63
    if fits_in_64_bits:
        _split_integers(totals, offsets, agents, scores.astype(np.int64), amounts)
        return amounts
    for event, total in enumerate(totals.tolist()):
        rows = slice(offsets[event], offsets[event + 1])
        amounts[rows] = split(total, scores[rows].tolist(), agents[rows].tolist())
    return amounts


def find_cuts(
    totals: Integers, pattern: Indices, offsets: Integers, weights: Floats, margin: float = 0.0
) -> Cuts:
    """Find the cut at which each event's shares are rounded, from floating-point weights.

    Event e has the weights of the group `pattern[e]` of `offsets`.
    """
    cuts = Cuts(np.empty(len(totals)), *np.empty((2, len(totals)), np.bool_))
    _find_cuts(totals, pattern, offsets, weights, margin, np.empty(len(weights)), cuts)
    return cuts


def round_at(shares: Floats, cuts: Floats) -> Integers:
    """Round each share to whole units: up if its remainder is above its cut, and else down."""
    floors = np.floor(shares)
    units: Integers = floors.astype(np.int64) + (shares - floors > cuts)
    return units


@inlined
def _select(values: Array, count: int, rank: int) -> None:
    """Partition the first `count` values about the one of this rank, with the larger first."""
    low, high = 0, count - 1
    while low < high:
        pivot = values[(low + high) // 2]
        i = low
        j = high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if rank <= j:
            high = j
        elif rank >= i:
            low = i
        else:
            return


@kernel
def _split_integers(
    totals: Integers, offsets: Integers, agents: Indices, scores: Integers, amounts: Integers
) -> None:
    """Fill `amounts` as `split_exactly` does, where no total × score overflows."""
    remainders = np.empty(len(scores), np.int64)
    scratch = np.empty(len(scores), np.int64)
    for event in range(len(totals)):
        first, last = offsets[event], offsets[event + 1]
        whole = 0
        spare = totals[event]
        for row in range(first, last):
            whole += scores[row]
        for row in range(first, last):
            amounts[row], remainders[row] = divmod(totals[event] * scores[row], max(whole, 1))
            scratch[row - first] = remainders[row]
            spare -= amounts[row]
        if spare == 0 or whole == 0:
            continue
        _select(scratch, last - first, spare - 1)
        cut = scratch[spare - 1]
        tied = 0
        for row in range(first, last):
            if remainders[row] > cut:
                amounts[row] += 1
                spare -= 1
            elif remainders[row] == cut:
                scratch[tied] = -agents[row]
                tied += 1
        # The units that are left go to the tied rows with the lowest agent numbers.
        _select(scratch, tied, spare - 1)
        for row in range(first, last):
            if remainders[row] == cut and -agents[row] >= scratch[spare - 1]:
                amounts[row] += 1


@inlined
def _cut_above(remainders: Floats, count: int, wanted: int) -> float:
    """Bisect for a number that just `wanted` of the first `count` remainders exceed.

    Return -1 if none is found.
    """
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        cut = (low + high) / 2
        above = 0
        for k in range(count):
            above += remainders[k] > cut
        if above == wanted:
            return cut
        low, high = (cut, high) if above > wanted else (low, cut)
    return -1.0


@kernel
def _find_cuts(
    totals: Integers,
    pattern: Indices,
    offsets: Integers,
    weights: Floats,
    margin: float,
    remainders: Floats,
    cuts: Cuts,
) -> None:
    """Fill `cuts` as `find_cuts` describes. `remainders` is room for those of one event."""
    for event in range(len(totals)):
        shares = weights[offsets[pattern[event]] : offsets[pattern[event] + 1]]
        whole = float(totals[event])
        spare = totals[event]
        for k in range(len(shares)):
            floor = np.floor(whole * shares[k])
            remainders[k] = whole * shares[k] - floor
            spare -= np.int64(floor)
        cut = _cut_above(remainders, len(shares), spare)
        in_doubt = cut < 0
        is_close = False
        for k in range(len(shares)):
            gap = abs(remainders[k] - cut)
            error = whole * shares[k] * _WEIGHT_ERROR
            in_doubt |= (gap <= error) | (1 - gap <= error)
            is_close |= gap <= margin
        cuts.cut[event] = cut
        cuts.in_doubt[event] = in_doubt
        cuts.is_close[event] = in_doubt | is_close

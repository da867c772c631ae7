"""Exact VaR and TVaR at any levels, in bounded memory.

Each pass narrows, by a histogram, a window that holds a VaR, until few enough bills are left in it
to sort. The last pass collects those, and sums what lies above them. Positive doubles are ordered
as their bits are, so a bin is a run of bit patterns, here called keys.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Flags, Floats, Integers, offsets_of
from liability_core.money.sums import Sums, accumulate
from liability_core.risk.bills import WHOLE, LargeBills, Stream, at_least
from liability_core.risk.moments import Moments

# A window is sorted once it holds an eighth of its payer's bills, but within these numbers.
MIN_WINDOW, MAX_WINDOW = 32, 16_384
MAX_BINS = 2_048
_MIN_BINS = 16
# Lets five events of probability 0.01 fit in a tail of 0.05, despite their rounding.
_ROUNDING = 1e-12
_COUNT, _MASS = 0, 1


@dataclass(frozen=True)
class Tails:
    """Arrays of the shape (payers, levels)."""

    var: Floats
    tvar: Floats


class _Windows(NamedTuple):
    """By payer and level: the VaR is one of `size` bills from `low` to `high`, or else 0."""

    low: Floats
    high: Floats
    size: Integers
    mass_above: Integers
    # The most mass that may lie above the VaR.
    allowed: Integers


class _Bins(NamedTuple):
    """By payer and histogram: key k is in the bin `first + ((k - low) >> shift)`, up to `high`."""

    low: Integers
    high: Integers
    shift: Integers
    first: Integers


def tails(stream: Stream, known: Moments, shares: Floats) -> Tails:
    """`shares[payer, level]` is the probability of a tail: 0.01 for the VaR at 99%."""
    allowed = (np.minimum(shares * (1 + _ROUNDING), 1.5) * WHOLE).astype(np.int64)
    is_positive = known.mass[:, None] > allowed
    windows = _Windows(
        np.where(is_positive, known.least[:, None], 0.0),
        np.where(is_positive, known.most[:, None], 0.0),
        np.where(is_positive, known.count[:, None], 0),
        np.zeros(shares.shape, np.int64),
        allowed,
    )
    few = np.clip(known.count // 8, MIN_WINDOW, MAX_WINDOW)[:, None]
    is_first = True
    while (crowded := (windows.low < windows.high) & (windows.size > few)).any():
        _narrow(stream, windows, crowded, is_first)
        is_first = False

    var, beyond = _resolve(stream, windows)
    mass = windows.mass_above / WHOLE
    # Where the VaR is 0, every bill is in the tail.
    excess = np.where(is_positive, beyond - mass * var, known.mean[:, None])
    return Tails(var, np.clip(var + excess / shares, var, known.most[:, None]))


def _floor(low: Floats, wanted: Flags) -> Floats:
    """For each payer, the least bill that any of her wanted windows cares about."""
    floor: Floats = np.where(wanted, low, np.inf).min(axis=1)
    return floor


def _narrow(stream: Stream, windows: _Windows, crowded: Flags, is_first: bool) -> None:
    """One pass. At first a payer's windows are all alike, so that one histogram serves them."""
    low, high, count = (np.where(crowded, own, 0) for own in windows[:3])
    if is_first:
        low, high, count = (own.max(axis=1, keepdims=True) for own in (low, high, count))
    sizes = np.where(count > 0, np.clip(count // 4, _MIN_BINS, MAX_BINS), 0)
    low_key, high_key = low.view(np.int64), high.view(np.int64)
    shift = np.frexp((high_key - low_key) // np.maximum(sizes, 1))[1].astype(np.int64)
    starts = offsets_of(sizes.ravel())
    bins = _Bins(low_key, np.where(sizes, high_key, -1), shift, starts[:-1].reshape(sizes.shape))
    histogram = np.zeros((starts[-1], 2), np.int64)

    floor, unseen = _floor(windows.low, crowded), 0
    for bills in at_least(stream, floor):
        _tally(bills, bins, histogram)
        unseen += len(bills.amounts)
        if unseen > len(histogram):
            # A VaR can only rise as more mass arrives, so smaller bills no longer matter.
            so_far = copy.deepcopy(windows)
            _zoom(histogram, bins, crowded, so_far)
            floor[:], unseen = _floor(so_far.low, crowded), 0
    _zoom(histogram, bins, crowded, windows)


def _resolve(stream: Stream, windows: _Windows) -> tuple[Floats, Floats]:
    """The VaR, and Σ p·x over the bills above it. `mass_above` becomes theirs."""
    slots = offsets_of(np.where(windows.low < windows.high, windows.size, 0).ravel())
    kept = np.empty(slots[-1]), np.empty(slots[-1])
    beyond, cursor = Sums.zeros(windows.low.size), slots[:-1].copy()
    if windows.low.any():
        for bills in at_least(stream, _floor(windows.low, windows.low > 0)):
            _collect(bills, windows, cursor, kept, beyond.rows)
    var = _walk_down(slots, kept, windows, beyond.rows)
    return var, beyond.floats().reshape(var.shape)


@kernel
def _tally(bills: LargeBills, bins: _Bins, histogram: Integers) -> None:
    payers, amounts, probability = bills
    low, high, shift, first = bins
    keys = amounts.view(np.int64)
    for own in range(low.shape[1]):
        for k in range(len(keys)):
            payer = np.uint32(payers[k])
            if low[payer, own] <= keys[k] <= high[payer, own]:
                at = np.uint64(
                    first[payer, own] + ((keys[k] - low[payer, own]) >> shift[payer, own])
                )
                histogram[at, _COUNT] += 1
                histogram[at, _MASS] += int(probability[k] * WHOLE)


@kernel
def _zoom(histogram: Integers, bins: _Bins, crowded: Flags, windows: _Windows) -> None:
    """Shrink each crowded window to the highest bin at which the tail would pass its allowance."""
    low_key, high_key = windows.low.view(np.int64), windows.high.view(np.int64)
    for payer in range(crowded.shape[0]):
        for level in range(crowded.shape[1]):
            if not crowded[payer, level]:
                continue
            own = level % bins.low.shape[1]
            low, high, shift = bins.low[payer, own], bins.high[payer, own], bins.shift[payer, own]
            for step in range((high - low) >> shift, -1, -1):
                at = bins.first[payer, own] + step
                above = windows.mass_above[payer, level] + histogram[at, _MASS]
                if above > windows.allowed[payer, level]:
                    low_key[payer, level] = low + (step << shift)
                    high_key[payer, level] = min(high, low + (step << shift) + (1 << shift) - 1)
                    windows.size[payer, level] = histogram[at, _COUNT]
                    break
                windows.mass_above[payer, level] = above


@kernel
def _collect(
    bills: LargeBills,
    windows: _Windows,
    cursor: Integers,
    kept: tuple[Floats, Floats],
    beyond: Integers,
) -> None:
    """Keep the bills that lie in an open window, and add up those above a window."""
    payers, amounts, probability = bills
    lows, highs, levels = windows.low, windows.high, windows.low.shape[1]
    kept_amounts, kept_probability = kept
    for k in range(len(amounts)):
        payer, amount = np.uint32(payers[k]), amounts[k]
        for level in range(levels):
            low, high = lows[payer, level], highs[payer, level]
            if amount < low or low == 0:
                continue
            slot = np.uint32(payer * levels + level)
            if amount > high:
                accumulate(beyond, slot, probability[k] * amount)  # type: ignore[arg-type]
            elif low < high:
                kept_amounts[cursor[slot]], kept_probability[cursor[slot]] = amount, probability[k]
                cursor[slot] += 1


@inlined
def _sift(amounts: Floats, probability: Floats, size: int, node: int) -> None:
    """Restore the max-heap of the first `size` amounts below one node."""
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and amounts[child + 1] > amounts[child]:
            child += 1
        if amounts[node] >= amounts[child]:
            return
        amounts[node], amounts[child] = amounts[child], amounts[node]
        probability[node], probability[child] = probability[child], probability[node]
        node = child


@kernel
def _walk_down(
    slots: Integers, kept: tuple[Floats, Floats], windows: _Windows, beyond: Integers
) -> Floats:
    """Take each window's bills from the top, equal ones together, until the tail is full."""
    var = windows.high.copy()
    for slot in range(len(slots) - 1):
        payer, level = divmod(slot, var.shape[1])
        amounts = kept[0][slots[slot] : slots[slot + 1]]
        probability = kept[1][slots[slot] : slots[slot + 1]]
        size = len(amounts)
        for node in range(size // 2 - 1, -1, -1):
            _sift(amounts, probability, size, node)
        while size:
            value, end, above = amounts[0], size, windows.mass_above[payer, level]
            while size and amounts[0] == value:
                above += int(probability[0] * WHOLE)
                size -= 1
                amounts[0] = amounts[size]
                probability[0], probability[size] = probability[size], probability[0]
                _sift(amounts, probability, size, 0)
            var[payer, level] = value
            if above > windows.allowed[payer, level]:
                break
            windows.mass_above[payer, level] = above
            for chance in probability[size:end]:
                accumulate(beyond, slot, chance * value)
    return var

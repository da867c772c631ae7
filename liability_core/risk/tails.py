"""Exact VaR and TVaR at any levels, in bounded memory.

Each pass narrows, by a histogram, a window that holds a VaR, until few enough bills are left in it
to sort. The last pass collects those, and sums what lies above them. Positive doubles are ordered
as their bits are, so a bin is a run of bit patterns, here called keys.
"""

import copy
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import ZERO, inlined, kernel
from liability_core.arrays import Array, Flags, Floats, Integers, offsets_of
from liability_core.ledger.shares import group_sums
from liability_core.money.sums import Sums, accumulate
from liability_core.risk.bills import WHOLE, Stream, allowed_mass
from liability_core.risk.brackets import Brackets, widest_brackets
from liability_core.risk.large_bills import LargeBills, at_least, key_of
from liability_core.risk.moments import Moments

# A window is small enough to sort once it holds only one in this many of its payer's bills.
BILLS_PER_KEPT = 8
# That limit on a window's bills is kept within these bounds.
MIN_WINDOW, MAX_WINDOW = 32, 16_384
# A histogram has one bin for this many bills of its window.
BILLS_PER_BIN = 4
# Its number of bins is kept within these bounds.
MAX_BINS = 2_048
_MIN_BINS = 16
# The two columns of a histogram.
_COUNT, _MASS = 0, 1
_COLUMNS = 2
# A VaR is first guessed from this many bills for each payer.
_SAMPLE = 4_000
# The guess is used only if this many of those bills lie above it.
_FEWEST_IN_TAIL = 150
# The guess is for a tail this much wider, which is over three standard errors at the least.
_MARGIN = 1.3


class Tails(NamedTuple):
    """Arrays of the shape (payers, levels)."""

    var: Floats
    tvar: Floats


class _Bins(NamedTuple):
    """The bins of each histogram and payer.

    A key k from `low` to `high` is in the bin `first + ((k - low) >> shift)`.
    """

    low: Integers
    high: Integers
    shift: Integers
    first: Integers


class _Kept(NamedTuple):
    """The bills in the open windows. Window w has the rows from `starts[w]` to `ends[w]` so far."""

    starts: Integers
    ends: Integers
    amounts: Floats
    probability: Floats


def tails(
    stream: Stream, known: Moments, shares: Floats, with_tvar: int, near: Brackets | None = None
) -> Tails:
    """Return each payer's exact VaR at every level, and its TVaR at the first `with_tvar`.

    `shares[payer, level]` is the probability of a tail: 0.01 for the VaR at 99%. `near` is what is
    already known of the VaRs, and is narrowed further in place.
    """
    windows = widest_brackets(known, allowed_mass(shares)) if near is None else near
    is_positive = known.mass[:, None] > windows.allowed
    is_first = near is None
    few = np.clip(known.count // BILLS_PER_KEPT, MIN_WINDOW, MAX_WINDOW)[:, None]
    while (crowded := (windows.low < windows.high) & (windows.size > few)).any():
        _narrow(stream, windows, crowded, known if is_first else None)
        is_first = False
        if known.are_whole:
            # Without whole bounds, it takes several passes to close in on a bill that many share.
            np.ceil(windows.low, out=windows.low)
            np.floor(windows.high, out=windows.high)

    var, beyond = _resolve(stream, windows, with_tvar)
    least = var[:, :with_tvar]
    excess = beyond - windows.mass_above[:, :with_tvar] / WHOLE * least
    # Where the VaR is 0, all the bills are in the tail.
    excess = np.where(is_positive[:, :with_tvar], excess, known.mean[:, None])
    return Tails(var, np.clip(least + excess / shares[:, :with_tvar], least, known.most[:, None]))


def _floor(low: Floats, wanted: Flags) -> Floats:
    """Return, for each payer, the least bill that any of its wanted windows cares about."""
    floor: Floats = np.where(wanted, low, np.inf).min(axis=1)
    return floor


def _narrow(stream: Stream, windows: Brackets, crowded: Flags, at_first: Moments | None) -> None:
    """Narrow the `crowded` windows in place, by one pass over the stream.

    `at_first` is given only for the first pass. A payer's windows are then all alike, so that one
    histogram serves them.

    The first pass also guesses each VaR from its first bills, and passes over those well below it.
    A window that turns out to lie down there stays as it was, for the next pass.
    """
    bounds = windows.low, windows.high, windows.size
    low, high, count = (np.where(crowded, field, 0).T.copy() for field in bounds)
    if at_first:
        low, high, count = (field.max(axis=0, keepdims=True) for field in (low, high, count))
    sizes = np.where(count > 0, np.clip(count // BILLS_PER_BIN, _MIN_BINS, MAX_BINS), 0)
    low_key, high_key = low.view(np.int64), high.view(np.int64)
    keys_per_bin = (high_key - low_key) // np.maximum(sizes, 1)
    shift = np.frexp(keys_per_bin)[1].astype(np.int64)  # A bin's width is the next power of two.
    starts = offsets_of(sizes.ravel())
    bins = _Bins(low_key, np.where(sizes, high_key, -1), shift, starts[:-1].reshape(sizes.shape))
    histogram = np.zeros((starts[-1], _COLUMNS), np.int64)

    floor = _floor(windows.low, crowded)
    seen = 0
    is_guessed = np.zeros(len(floor), np.bool_)
    sample = _SAMPLE * np.count_nonzero(sizes)
    for bills in at_least(stream, floor):
        _tally(bills, bins, histogram.ravel())
        seen += len(bills.amounts)
        if at_first and seen > sample:
            count, mass = (group_sums(starts, column.copy()) for column in histogram.T)
            guess = copy.deepcopy(windows)
            wider = windows.allowed * (_MARGIN * mass / np.maximum(at_first.mass, 1))[:, None]
            guess.allowed[:] = np.minimum(wider, WHOLE)
            widest = np.where(crowded, wider, 0).max(axis=1)
            is_due = ~is_guessed & (widest * count > _MARGIN * _FEWEST_IN_TAIL * mass)
            _zoom(histogram, bins, crowded & is_due[:, None], guess)
            floor[is_due] = _floor(guess.low, crowded)[is_due]
            is_guessed[is_due] = True
            sample *= 2
    narrowed = copy.deepcopy(windows)
    _zoom(histogram, bins, crowded, narrowed)
    is_sound = crowded & (narrowed.low >= floor[:, None])
    for field, narrower in zip(windows, narrowed, strict=True):
        np.copyto(field, narrower, where=is_sound)


def _resolve(stream: Stream, windows: Brackets, with_tvar: int) -> tuple[Floats, Floats]:
    """Make the last pass, and return each VaR and Σ p·x over the bills above it.

    `windows.mass_above` becomes the mass of those bills.
    """
    is_open = windows.low < windows.high
    slots = offsets_of(np.where(is_open, windows.size, 0).ravel())
    kept = _Kept(slots, slots[:-1].copy(), np.empty(slots[-1]), np.empty(slots[-1]))
    beyond = Sums.zeros(windows.low.size)
    is_wanted = is_open | ((windows.low > 0) & (np.arange(is_open.shape[1]) < with_tvar))
    if is_wanted.any():
        lows = np.where(is_wanted, windows.low, np.inf)
        low_keys = lows.view(np.int64).T.copy()
        spans = np.maximum(windows.high.view(np.int64).T - low_keys, 0).copy()
        for bills in at_least(stream, _floor(lows, is_wanted)):
            listed = np.empty(len(bills.amounts) + 1, np.uint32)
            _collect(bills, low_keys, spans, with_tvar, listed, kept, beyond.rows)
    var = windows.high.copy()
    _walk_down(kept, windows, beyond.rows, var)
    return var, beyond.floats().reshape(var.shape)[:, :with_tvar]


@kernel
def _tally(bills: LargeBills, bins: _Bins, cells: Integers) -> None:
    """Add the bills' counts and masses to `cells`: the histogram with one axis, for speed."""
    payers, amounts, probability = bills
    keys = amounts.view(np.int64)
    for histogram in range(len(bins.low)):
        low = bins.low[histogram]
        high = bins.high[histogram]
        shift = bins.shift[histogram]
        first = bins.first[histogram]
        for k in range(len(keys)):
            payer = np.uint32(payers[k])
            key = keys[k]
            mass = int(probability[k] * WHOLE)
            if low[payer] <= key <= high[payer]:
                at = _COLUMNS * (first[payer] + ((key - low[payer]) >> shift[payer]))
                cells[np.uint64(at + _COUNT)] += 1
                cells[np.uint64(at + _MASS)] += mass


@kernel
def _zoom(histogram: Integers, bins: _Bins, crowded: Flags, windows: Brackets) -> None:
    """Shrink each crowded window to the highest bin at which the tail would pass its allowance."""
    low_key, high_key = windows.low.view(np.int64), windows.high.view(np.int64)
    for payer in range(crowded.shape[0]):
        for level in range(crowded.shape[1]):
            if not crowded[payer, level]:
                continue
            row = level % len(bins.low)  # The first pass has one histogram for all levels.
            low = bins.low[row, payer]
            high = bins.high[row, payer]
            shift = bins.shift[row, payer]
            for step in range((high - low) >> shift, -1, -1):
                at = bins.first[row, payer] + step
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
    lows: Integers,
    spans: Integers,
    with_tvar: int,
    listed: Array,
    kept: _Kept,
    beyond: Integers,
) -> None:
    """Keep the bills that lie in an open window, and add up those above a window with a TVaR.

    By level and payer, `lows` has a window's lowest key, and `spans` how far it reaches beyond.
    Few bills reach a window, so they are first `listed` without a branch.
    """
    payers, amounts, probability = bills
    _, cursor, kept_amounts, kept_probability = kept
    levels = len(lows)
    for level in range(levels):
        count = np.uint64(0)
        for k in range(len(amounts)):
            listed[count] = k
            count += np.uint64(key_of(amounts[k]) >= lows[level, np.uint32(payers[k])])
        for place in range(count):
            k = listed[place]
            payer = np.uint32(payers[k])
            slot = np.uint32(payer * levels + level)
            if key_of(amounts[k]) - lows[level, payer] > spans[level, payer]:
                if level < with_tvar:
                    accumulate(beyond, slot, probability[k] * amounts[k])  # type: ignore[arg-type]
            elif spans[level, payer]:
                kept_amounts[np.uint64(cursor[slot])] = amounts[k]
                kept_probability[np.uint64(cursor[slot])] = probability[k]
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
def _walk_down(kept: _Kept, windows: Brackets, beyond: Integers, var: Floats) -> None:
    """Take each window's bills from the top, equal ones together, until the tail is full.

    The bill that fills it goes in `var`, and those above it are added to `beyond`.
    """
    starts, ends = kept.starts, kept.ends
    for slot in range(len(ends)):
        payer, level = divmod(slot, var.shape[1])
        amounts = kept.amounts[starts[slot] : ends[slot]]
        probability = kept.probability[starts[slot] : ends[slot]]
        size = len(amounts)
        for node in range(size // 2 - 1, -1, -1):
            _sift(amounts, probability, size, node)
        while size:
            value = amounts[0]
            end = size
            above = windows.mass_above[payer, level]
            while size and amounts[0] == value:
                above += int(probability[0] * WHOLE)
                size -= 1
                amounts[0] = amounts[size]
                probability[0], probability[size] = probability[size], probability[0]
                _sift(amounts, probability, size, ZERO)
            var[payer, level] = value
            if above > windows.allowed[payer, level]:
                break
            windows.mass_above[payer, level] = above
            for k in range(size, end):
                accumulate(beyond, np.uint32(slot), probability[k] * value)  # type: ignore[arg-type]

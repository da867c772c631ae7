"""Each payer's bills as a few thousand amounts with their probabilities, in one pass.

A payer with few bills keeps them all. Otherwise bills within 0.2% of each other are merged into
their mean. Only integers are added, so the order of the stream does not matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Flags, Floats, Integers, offsets_of, ranges
from liability_core.ledger.shares import Patterns, WeightedShares
from liability_core.risk.bills import WHOLE, Bills, Portion, Stream
from liability_core.risk.large_bills import LargeBills, at_least, key_of
from liability_core.risk.moments import Moments

# A bin is the doubles that share all but these last bits: 512 bins from x to 2x.
BIN_BITS = 43
_WITHIN_BIN = (1 << BIN_BITS) - 1
# Bills below this share of a payer's largest are taken to be that large. It bounds the bins.
_SMALLEST_SHARE = 2.0**-60
# One payer's bills span 60 doublings, which may straddle one more, and each has 512 bins.
MAX_ATOMS = 61 * 512


class _Layout(NamedTuple):
    """How each payer's bills are kept, and in which cells."""

    wanted: Flags
    is_binned: Flags
    first_bin: Integers
    # The payer's first cell if it is binned, and otherwise its next free one.
    cursor: Integers


class Atoms(NamedTuple):
    """Amounts with their probabilities.

    Payer k has those from `offsets[k]` to `offsets[k + 1]`, in rising order of their amounts.
    """

    offsets: Integers
    amounts: Floats
    probability: Floats
    masses: Integers
    # No bill has less mass than this.
    least_mass: int


def atoms(stream: Stream, known: Moments, wanted: Flags) -> Atoms:
    """Gather each wanted payer's bills into atoms. A payer who is not wanted gets none."""
    least = np.where(wanted, np.maximum(known.least, known.most * _SMALLEST_SHARE), 0)
    first_bin = least.view(np.int64) >> BIN_BITS
    bins = (known.most.view(np.int64) >> BIN_BITS) - first_bin + 1
    is_binned = bins < known.count
    starts = offsets_of(np.where(wanted, np.minimum(bins, known.count), 0))
    # A binned payer's cell holds a bin's mass, and that mass times the mean place within the bin.
    # Any other payer's cell holds one bill's mass, and the bits of its amount.
    cells = np.zeros((starts[-1], 2), np.int64)
    layout = _Layout(wanted, is_binned, first_bin, cursor=starts[:-1].copy())
    least_probability = 1.0

    def itemised(portion: Portion) -> Iterator[Bills]:
        """Add weighted shares to the cells at once, and yield the bills of any other form."""
        nonlocal least_probability
        for bills in portion.bills:
            least_probability = bills.probability.min(initial=least_probability)
            if isinstance(bills.shares, WeightedShares):
                _add_weighted(bills.shares, bills.probability, layout, cells)
            else:
                yield bills

    if wanted.any():
        floor = np.where(wanted, known.least, np.inf)
        portions = (Portion(portion.scenarios, itemised(portion)) for portion in stream())
        for bills in at_least(lambda: portions, floor):
            _add(bills, layout, cells)

    # Bills that were kept as they came are put in order: by payer, amount and mass.
    sizes = np.where(is_binned, 0, np.diff(starts))
    kept = ranges(starts[:-1], sizes)
    cells[kept] = cells[kept[np.lexsort((*cells[kept].T, np.repeat(starts[:-1], sizes)))]]
    return _filled(starts, cells, layout, int(least_probability * WHOLE))


def _add_weighted(
    shares: WeightedShares, probability: Floats, layout: _Layout, cells: Integers
) -> None:
    """Sort the events by pattern, and add their bills to `cells`."""
    patterns = len(shares.offsets) - 1
    order = np.argsort(shares.pattern.astype(np.min_scalar_type(patterns)), kind="stable")
    first_event = offsets_of(np.bincount(shares.pattern, minlength=patterns))
    totals = shares.totals[order]
    masses = probability[order] * WHOLE
    _add_products(first_event, totals, masses, shares.patterns, layout, cells)


@kernel
def _filled(starts: Integers, cells: Integers, layout: _Layout, least_mass: int) -> Atoms:
    """Turn the `cells` that have any mass into atoms. Payer k's cells start at `starts[k]`."""
    is_binned = layout.is_binned
    first_bin = layout.first_bin
    offsets = np.zeros(len(starts), np.int64)
    keys = np.empty(len(cells), np.int64)
    masses = np.empty(len(cells), np.int64)
    used = 0
    for payer in range(len(is_binned)):
        for at in range(starts[payer], starts[payer + 1]):
            mass = cells[at, 0]
            detail = cells[at, 1]
            if mass == 0:
                continue
            if is_binned[payer]:
                within = int(detail / mass * _WITHIN_BIN)
                detail = ((first_bin[payer] + at - starts[payer]) << BIN_BITS) + within
            keys[used] = detail
            masses[used] = mass
            used += 1
        offsets[payer + 1] = used
    masses = masses[:used]
    return Atoms(offsets, keys[:used].view(np.float64), masses / WHOLE, masses, least_mass)


@inlined
def _entry(key: int, mass: float, first_bin: int) -> tuple[int, int]:
    """Return a bill's bin, counted from the payer's first, and its mass times its place in it."""
    place_in_bin = (key & _WITHIN_BIN) * (1 / _WITHIN_BIN)
    return max((key >> BIN_BITS) - first_bin, 0), int(mass * place_in_bin)


@kernel
def _add(bills: LargeBills, layout: _Layout, cells: Integers) -> None:
    """Add each bill to its bin among `cells`, or keep it in its payer's next free cell."""
    payers, amounts, probability = bills
    _, is_binned, first_bin, cursor = layout
    keys = amounts.view(np.int64)
    for k in range(len(keys)):
        payer = np.uint32(payers[k])
        mass = probability[k] * WHOLE
        step, detail = _entry(keys[k], mass, first_bin[payer])
        if not is_binned[payer]:
            step = -1
            detail = keys[k]
            cursor[payer] += 1
        cells[np.uint64(cursor[payer] + step), 0] += int(mass)
        cells[np.uint64(cursor[payer] + step), 1] += detail


@kernel
def _add_products(
    first_event: Integers,
    all_totals: Floats,
    all_masses: Floats,
    patterns: Patterns,
    layout: _Layout,
    cells: Integers,
) -> None:
    """Do what `_add` does, for events under fixed weights that are sorted by pattern.

    It takes one payer at a time, which keeps that payer's bins in the processor's cache.
    """
    offsets, payers, weights = patterns
    wanted, is_binned, first_bin, cursor = layout
    room = np.empty((3, len(all_totals)), np.int64)
    steps = room[0]
    whole_masses = room[1]
    details = room[2]
    for pattern in range(len(offsets) - 1):
        events = slice(first_event[pattern], first_event[pattern + 1])
        totals = all_totals[events]
        masses = all_masses[events]
        for row in range(offsets[pattern], offsets[pattern + 1]):
            payer = payers[row]
            weight = weights[row]
            if not wanted[payer]:
                continue
            if not is_binned[payer]:
                for k in range(len(totals)):
                    key = key_of(weight * totals[k])
                    if key:
                        cells[cursor[payer], 0] = int(masses[k])
                        cells[cursor[payer], 1] = key
                        cursor[payer] += 1
                continue
            # Kept apart from the adding, this loop vectorises. A bill of 0 adds nothing.
            start = cursor[payer]
            lowest = first_bin[payer]
            for k in range(len(totals)):
                key = key_of(weight * totals[k])
                steps[k], details[k] = _entry(key, masses[k], lowest)
                whole_masses[k] = int(masses[k]) if key else 0
            for k in range(len(totals)):
                at = np.uint64(start + steps[k])
                mass = whole_masses[k]
                detail = details[k]
                cells[at, 0] += mass
                cells[at, 1] += detail

"""Narrow bounds on each VaR, read from atoms. They spare `tails` its first pass over the bills."""

from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Integers
from liability_core.risk.atoms import BIN_BITS, Atoms
from liability_core.risk.moments import Moments


class Brackets(NamedTuple):
    """By payer and level: the VaR is one of at most `size` bills from `low` to `high`, or is 0."""

    low: Floats
    high: Floats
    size: Integers
    mass_above: Integers


def brackets(found: Atoms, known: Moments, allowed: Integers) -> Brackets:
    """Each payer whose mass is more than some level `allowed` must have her atoms."""
    low, high, within, above = np.zeros((4, *allowed.shape), np.int64)
    bins = found.amounts.view(np.int64) >> BIN_BITS
    _find_bins(found.offsets, bins, found.masses, allowed, (low, high, within, above))
    is_positive, size = within > 0, known.count[:, None]
    if found.least_mass:
        size = np.minimum(size, within // found.least_mass)
    return Brackets(
        np.where(is_positive, np.maximum(low.view(np.float64), known.least[:, None]), 0.0),
        np.minimum(high.view(np.float64), known.most[:, None]),
        np.where(is_positive, size, 0),
        above,
    )


@kernel
def _find_bins(
    offsets: Integers,
    bins: Integers,
    masses: Integers,
    allowed: Integers,
    found: tuple[Integers, Integers, Integers, Integers],
) -> None:
    """The bin at which each tail passes its allowance: its keys, its mass, and the mass above."""
    low, high, within, above = found
    for payer in range(len(allowed)):
        first, end, passed = offsets[payer], offsets[payer + 1], 0
        largest = allowed[payer].max()
        while end > first and passed <= largest:
            own, mass = bins[end - 1], 0
            while end > first and bins[end - 1] == own:
                end -= 1
                mass += masses[end]
            for level in range(allowed.shape[1]):
                if passed <= allowed[payer, level] < passed + mass:
                    # The lowest bin also holds the bills that were too small for their own.
                    low[payer, level] = own << BIN_BITS if end > first else 0
                    high[payer, level] = ((own + 1) << BIN_BITS) - 1
                    within[payer, level], above[payer, level] = mass, passed
            passed += mass

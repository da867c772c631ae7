"""Narrow bounds on each VaR, read from atoms.

They spare `tails` its first pass over the bills, which is a tenth of the time of measuring a year.
"""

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


def brackets(atoms: Atoms, known: Moments, allowed: Integers) -> Brackets:
    """Each payer whose mass is more than some level `allowed` must have her atoms."""
    low, high, within, above = np.zeros((4, *allowed.shape), np.int64)
    bins = atoms.amounts.view(np.int64) >> BIN_BITS
    _find_bins(atoms.offsets, bins, atoms.masses, allowed, low, high, within, above)
    is_positive, size = within > 0, known.count[:, None]
    if atoms.least_mass:
        size = np.minimum(size, within // atoms.least_mass)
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
    low: Integers,
    high: Integers,
    within: Integers,
    above: Integers,
) -> None:
    """Fill in the bin where each tail passes its allowance: its keys, mass, and the mass above."""
    for payer in range(len(allowed)):
        first, end, passed = offsets[payer], offsets[payer + 1], 0
        largest = allowed[payer].max()
        while end > first and passed <= largest:
            top_bin, mass = bins[end - 1], 0
            while end > first and bins[end - 1] == top_bin:
                end -= 1
                mass += masses[end]
            for level in range(allowed.shape[1]):
                if passed <= allowed[payer, level] < passed + mass:
                    # The lowest bin also holds the bills that were too small for their own.
                    low[payer, level] = top_bin << BIN_BITS if end > first else 0
                    high[payer, level] = ((top_bin + 1) << BIN_BITS) - 1
                    within[payer, level], above[payer, level] = mass, passed
            passed += mass

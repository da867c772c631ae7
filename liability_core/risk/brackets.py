"""Narrow bounds on each VaR, read from atoms.

They spare `tails` its first pass over the bills, which is a tenth of the time of measuring a year.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Integers
from liability_core.ledger.shares import group_sums
from liability_core.risk.atoms import BIN_BITS, Atoms
from liability_core.risk.moments import Moments


class Brackets(NamedTuple):
    """Bounds on the VaR of each payer at each level.

    The VaR is one of at most `size` bills from `low` to `high`, or is 0.
    """

    low: Floats
    high: Floats
    size: Integers
    mass_above: Integers
    # The most mass that may lie above the VaR.
    allowed: Integers


def widest_brackets(known: Moments, allowed: Integers) -> Brackets:
    """Return brackets from each payer's least bill to its most, or at 0 where the VaR is 0."""
    is_positive = known.mass[:, None] > allowed
    return Brackets(
        low=np.where(is_positive, known.least[:, None], 0.0),
        high=np.where(is_positive, known.most[:, None], 0.0),
        size=np.where(is_positive, known.count[:, None], 0),
        mass_above=np.zeros_like(allowed),
        allowed=allowed,
    )


def brackets(atoms: Atoms, known: Moments, allowed: Integers) -> Brackets:
    """Return brackets that are narrowed to the bin of atoms that holds each VaR.

    `atoms` must cover every payer whose mass is more than is `allowed` at some level. The mass is
    read from them, so that `known` need only bound it.
    """
    mass = group_sums(atoms.offsets, atoms.masses)
    near = widest_brackets(replace(known, mass=mass), allowed)
    _narrow_to_bins(atoms, near)
    return near


@kernel
def _narrow_to_bins(atoms: Atoms, near: Brackets) -> None:
    """Narrow each bracket in place to the bin of atoms at which its tail passes its allowance."""
    offsets = atoms.offsets
    masses = atoms.masses
    allowed = near.allowed
    keys = atoms.amounts.view(np.int64)
    low, high = near.low.view(np.int64), near.high.view(np.int64)
    for payer in range(len(allowed)):
        first = offsets[payer]
        end = offsets[payer + 1]
        passed = 0
        largest = allowed[payer].max()
        while end > first and passed <= largest:
            top_bin = keys[end - 1] >> BIN_BITS
            mass = 0
            while end > first and keys[end - 1] >> BIN_BITS == top_bin:
                end -= 1
                mass += masses[end]
            for level in range(allowed.shape[1]):
                if not passed <= allowed[payer, level] < passed + mass:
                    continue
                at = payer, level
                if end > first:  # The lowest bin also holds the bills too small for their own.
                    low[at] = max(low[at], top_bin << BIN_BITS)
                high[at] = min(high[at], ((top_bin + 1) << BIN_BITS) - 1)
                near.mass_above[at] = passed
                if atoms.least_mass:
                    near.size[at] = min(near.size[at], mass // atoms.least_mass)
            passed += mass

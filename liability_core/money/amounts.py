"""Amounts: when two tie, how large they may be, and how they become whole units."""

from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Flags, Floats, Indices, Integers, first_true
from liability_core.graph.network import Network

# A float or an exact `Fraction`. Rules are written once and work on both.
Number = Any

# Two floating-point amounts tie within this share of their size.
TIE = 1e-12
# Floating-point books balance within this share of the total loss.
BALANCE = 1e-9
# Near the smallest double that share underflows, so a gap of this size is always allowed.
_LEAST_GAP = 1e-300
# DECIMAL(18, N) holds fewer units than this.
MAX_UNITS = 10**18
# Below this many units, a float has digits to spare for the last place.
EXACT_UNITS = 1e14
# Below this, sums of squares of path totals stay finite.
MAX_FLOAT_LOSS = 1e100


def as_fraction(value: Number) -> Fraction:
    """Return the number as it is written, so that the float 0.1 becomes one tenth."""
    if isinstance(value, Integral):
        return Fraction(int(value))
    return Fraction(value if isinstance(value, Rational) else str(value))


def exceeds(a: Number, b: Number) -> bool:
    """Return whether a > b: exactly for exact numbers, and by more than `TIE` with a float."""
    if isinstance(a, float) or isinstance(b, float):
        return bool(a - b > TIE * abs(b))
    return bool(a > b)


def first_unbalanced(sums: Amounts, totals: Amounts) -> int | None:
    """Return the position of the first sum that misses its total, or `None` if none does.

    Exact money must match exactly, and floats within the share `BALANCE`.
    """
    is_float = totals.dtype.kind == "f"
    share = BALANCE if is_float else 0
    least = _LEAST_GAP if is_float else 0
    assert len(sums) == len(totals)
    is_balanced = np.abs(sums - totals) <= share * totals + least  # A NaN never balances.
    return first_true(~is_balanced)


def to_units(values: Floats, decimals: int) -> tuple[Integers, Flags]:
    """Return the units that `round_in_place` would give, and which values the rounding changed."""
    units = round_in_place(values.copy(), decimals)
    return units, units / 10.0**decimals != values


def round_in_place(values: Floats, decimals: int) -> Integers:
    """Round to whole units in the memory of `values`, halves up, taking each float as written.

    "As written" holds below `EXACT_UNITS`, where every decimal midpoint has a double of its own.
    Past that, a float counts as the number that it holds. What is past `MAX_UNITS` stays past it.
    """
    _round(values.reshape(-1), 10**decimals)
    return values.view(np.int64)


@kernel
def _round(values: Floats, whole_unit: int) -> None:
    """Overwrite each of `values` with the bits of its integer number of units."""
    units = values.view(np.int64)
    unit = float(whole_unit)
    for k in range(len(values)):
        value = values[k]
        if value * unit < EXACT_UNITS:
            below = np.floor(value * unit)
            units[k] = np.int64(below) + (value >= (below + 0.5) / unit)
        else:  # The product would itself be rounded, so the whole part is scaled as an integer.
            value = min(value, 2 * MAX_UNITS / unit)
            whole = np.floor(value)
            units[k] = np.int64(whole) * whole_unit + np.int64((value - whole) * unit + 0.5)


def units_of(value: Number, unit: int) -> int:
    """Round one number of any size to whole units, as it is written and with halves up."""
    return int(as_fraction(value) * unit + Fraction(1, 2))


def too_dear(network: Network, losses: Array) -> Indices:
    """Return the agents from which some path in some scenario loses `MAX_UNITS` or more."""
    if int(losses.max(initial=0)) * int(network.height.max()) < MAX_UNITS:
        return np.empty(0, np.int32)
    flags = _reaches_limit(network.first_edge, network.heads, network.order, losses)
    return np.flatnonzero(flags).astype(np.int32)


@kernel
def _reaches_limit(first_edge: Indices, heads: Indices, order: Indices, losses: Integers) -> Flags:
    """Flag each agent whose dearest path in some row of `losses` reaches `MAX_UNITS`."""
    flags = np.zeros(len(order), np.bool_)
    dearest = np.zeros(len(order), np.int64)
    for scenario in range(len(losses)):
        for position in range(len(order) - 1, -1, -1):
            agent = order[position]
            most = 0
            for edge in range(first_edge[agent], first_edge[agent + 1]):
                most = max(most, min(losses[scenario, edge], MAX_UNITS) + dearest[heads[edge]])
            dearest[agent] = min(most, MAX_UNITS)
            flags[agent] |= most >= MAX_UNITS
    return flags

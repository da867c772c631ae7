"""Sums that come out the same to the last bit, in whatever order their terms arrive.

Tasks cut the events differently on every cluster, and floating-point addition is not associative.
So each term is cut into 26-bit digits at fixed places, and digits are added as integers, with no
carry. A sum keeps the four highest places that any of its terms reaches, which is at least 78 bits
of the largest term. See Demmel and Nguyen, "Parallel reproducible summation", 2015.
"""

from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Amounts, Array, Floats, Indices, Integers

# A 64-bit integer holds the sum of 2^37 such digits.
_DIGIT_BITS = 26
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
# The digits that a sum keeps.
_PLACES = 4
# A double stores 52 bits of its mantissa, below 11 of its exponent.
_MANTISSA_BITS = 52
_EXPONENT_MASK = 0x7FF
# A double is its 53-bit mantissa times 2 ** (its stored exponent - _BIAS).
_BIAS = 1075
# An integer of 64 bits is added as two doubles, cut here.
_HALF_BITS = 32


@dataclass(frozen=True)
class Sums:
    """Many sums of non-negative terms. A row is a sum's highest place, then its digits from there.

    >>> sums = Sums.zeros(2)
    >>> sums.add(np.array([0, 0, 0, 1], np.int32), np.array([1e16, 1.0, 1.0, 0.5]))
    >>> sums.floats().tolist()
    [1.0000000000000002e+16, 0.5]
    """

    rows: Integers

    @classmethod
    def zeros(cls, count: int) -> "Sums":
        return cls(np.zeros((count, 1 + _PLACES), np.int64))

    def add(self, slots: Indices, terms: Amounts) -> None:
        """Add each term to the sum of its slot. Integers are added exactly."""
        if terms.dtype.kind == "f":
            _add_all(self.rows, slots, terms)
            return
        low = terms & ((1 << _HALF_BITS) - 1)
        for half in (low, terms - low):
            _add_all(self.rows, slots, half.astype(np.float64))

    def touched(self) -> Integers:
        """Return the slots that have had a term, even if it was 0."""
        return np.flatnonzero(self.rows[:, 0])

    def merge(self, slots: Array, rows: Integers) -> None:
        """Add some rows of other `Sums` to these slots."""
        _merge(self.rows, slots, rows.reshape(len(slots), 1 + _PLACES))

    def floats(self) -> Floats:
        """Return each sum as a float."""
        values = np.zeros(len(self.rows))
        slots = self.touched()
        for column in range(_PLACES, 0, -1):  # From the lowest digit up.
            place = self.rows[slots, 0] + 1 - column
            values[slots] += np.ldexp(self.rows[slots, column], _DIGIT_BITS * place - _BIAS)
        return values

    def integers(self) -> Array:
        """Return each sum as a Python integer of any size. The terms must have been integers."""
        values = np.zeros(len(self.rows), object)
        for slot in self.touched().tolist():
            top, *digits = self.rows[slot].tolist()
            shifted = sum(
                digit << (_DIGIT_BITS * (top - k + _PLACES)) for k, digit in enumerate(digits)
            )
            values[slot] = shifted >> (_BIAS + _DIGIT_BITS * _PLACES)
        return values


@inlined
def _raise_top(rows: Integers, slot: int, top: int) -> None:
    """Move a sum's highest place up to `top`, and drop the digits that fall off its low end."""
    rise = top - rows[slot, 0]
    for k in range(_PLACES, 0, -1):
        rows[slot, k] = rows[slot, k - rise] if k > rise else 0
    rows[slot, 0] = top


@inlined
def accumulate(rows: Integers, slot: int, term: float) -> None:
    """Add one term to the sum in `rows[slot]`. This is `Sums.add` for use inside a kernel."""
    bits = np.float64(term).view(np.int64)
    mantissa = bits & ((1 << _MANTISSA_BITS) - 1)
    exponent = (bits >> _MANTISSA_BITS) & _EXPONENT_MASK
    if exponent:  # All but the smallest doubles leave out their leading bit.
        mantissa |= 1 << _MANTISSA_BITS
    lowest, shift = divmod(np.uint32(max(int(exponent), 1)), np.uint32(_DIGIT_BITS))
    top = int(lowest) + 2  # 53 bits, shifted by at most 25, fill three digits.
    if top > rows[slot, 0]:
        _raise_top(rows, slot, top)
    column = 1 + rows[slot, 0] - top
    upper = mantissa >> (_DIGIT_BITS - np.int64(shift))
    if column <= _PLACES:
        rows[slot, np.uint64(column)] += upper >> _DIGIT_BITS
    if column + 1 <= _PLACES:
        rows[slot, np.uint64(column + 1)] += upper & _DIGIT_MASK
    if column + 2 <= _PLACES:
        rows[slot, np.uint64(column + 2)] += (mantissa << np.int64(shift)) & _DIGIT_MASK


@kernel
def _add_all(rows: Integers, slots: Indices, terms: Floats) -> None:
    """Add `terms[k]` to the sum in `rows[slots[k]]`."""
    for k in range(len(slots)):
        accumulate(rows, np.uint32(slots[k]), terms[k])  # type: ignore[arg-type]


@kernel
def _merge(rows: Integers, slots: Array, others: Integers) -> None:
    """Add the sum `others[k]` to the sum in `rows[slots[k]]`, place by place."""
    for k, slot in enumerate(slots):
        if others[k, 0] > rows[slot, 0]:
            _raise_top(rows, slot, others[k, 0])
        drop = rows[slot, 0] - others[k, 0]
        for column in range(1, _PLACES + 1 - drop):
            rows[slot, column + drop] += others[k, column]

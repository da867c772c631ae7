"""Amounts written as bare digits with at most a point, read a column at a time."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Flags, Floats, Integers
from liability_jobs.model.coded import text_buffers

_ZERO, _POINT = b"0."
_LONGEST = 40
# Exact money has fewer digits than this, even once it is rounded up.
_MOST_DIGITS = 18
# So many digits, and as many powers of ten, are exact as doubles. Their quotient is then the double
# nearest to the number (Clinger, 1990).
_EXACT_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**k) for k in range(_EXACT_DIGITS + 1)])


class Form(IntEnum):
    """How a cell is written."""

    OTHER = 0
    WHOLE = 1
    # Such as 1.234, whose point may be that of thousands.
    TWO_READINGS = 2
    POINT = 3


class Scanned(NamedTuple):
    """What `scan` found in each cell."""

    forms: Array
    # Without `decimals`: the number, or NaN if it has too many digits to be read this way.
    floats: Floats
    # With `decimals`: its units, halves up, and whether that rounded it.
    units: Integers
    rounded: Flags


def scan(values: pa.Array, decimals: int | None) -> Scanned:
    rows = len(values)
    floats, units = np.full(rows, np.nan), np.zeros(rows, np.int64)
    found = Scanned(np.zeros(rows, np.int8), floats, units, np.zeros(rows, np.bool_))
    _scan(*text_buffers(values), -1 if decimals is None else decimals, found)
    return found


@kernel
def _scan(offsets: Array, utf8: Array, decimals: int, found: Scanned) -> None:
    forms, floats, units, rounded = found
    for row in range(len(forms)):
        first, end = int(offsets[row]), int(offsets[row + 1])
        point, others, mantissa = end, 0, 0
        for at in range(first, end):
            digit = np.uint8(utf8[np.uint64(at)] - _ZERO)
            if digit > 9:
                point, others = at, others + 1
            else:
                mantissa = 10 * mantissa + int(digit)
        has_point = others == 1 and utf8[point] == _POINT and first < point < end - 1
        if not 0 < end - first <= _LONGEST or (others and not has_point):
            continue
        whole_digits = point - first
        places = end - point - 1 if has_point else 0
        if decimals >= 0:
            if whole_digits + decimals >= _MOST_DIGITS:
                continue
            for at in range(first, point + 1 + decimals):
                if at != point:
                    units[row] = 10 * units[row] + (utf8[at] - _ZERO if at < end else 0)
            for at in range(point + 1 + decimals, end):
                rounded[row] |= utf8[at] != _ZERO
            if point + 1 + decimals < end and utf8[point + 1 + decimals] >= _ZERO + 5:
                units[row] += 1
        elif whole_digits + places <= _EXACT_DIGITS:
            floats[row] = mantissa / _POWERS_OF_TEN[places]
        if not has_point:
            forms[row] = Form.WHOLE.value
        elif places == 3 and whole_digits <= 3 and utf8[first] != _ZERO:
            forms[row] = Form.TWO_READINGS.value
        else:
            forms[row] = Form.POINT.value

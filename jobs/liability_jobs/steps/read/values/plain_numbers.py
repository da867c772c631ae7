"""Amounts in bare digits, with at most a decimal mark and an exponent, read a column at a time."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Array, Flags, Floats, Integers
from liability_jobs.model.coded import text_buffers

_ZERO, _POINT, _COMMA, _PLUS, _MINUS, _SMALL_E, _CAPITAL_E = b"0.,+-eE"
# A cell of more bytes than this is left to be read by itself.
_LONGEST = 40
# Exact money has fewer digits than this, even once it is rounded up.
_MOST_DIGITS = 18
# A whole number of this many digits is exact as a double, and so is ten to this power. The quotient
# of the two is then the double nearest to the number that was written (Clinger, 1990).
_EXACT_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**k) for k in range(_EXACT_DIGITS + 1)])
# The length of an exponent such as e-07.
_EXPONENT_BYTES = 4


class Form(IntEnum):
    """How a cell is written."""

    OTHER = 0
    WHOLE = 1
    POINT = 2
    COMMA = 3
    # Such as 1.234, whose mark may be that of thousands.
    DOUBTFUL_POINT = 4
    DOUBTFUL_COMMA = 5


class Scanned(NamedTuple):
    """What each cell holds."""

    forms: Array
    # Without `decimals`: the number, or NaN if it has an exponent or too many digits.
    floats: Floats
    # With `decimals`: its units, halves up, and whether that rounded it.
    units: Integers
    rounded: Flags


def scan(cells: pa.Array, decimals: int | None) -> Scanned:
    """Return the form of each cell of text, and the value of each that is a plain number."""
    rows = len(cells)
    scanned = Scanned(
        forms=np.zeros(rows, np.int8),
        floats=np.full(rows, np.nan),
        units=np.zeros(rows, np.int64),
        rounded=np.zeros(rows, np.bool_),
    )
    _scan(*text_buffers(cells), -1 if decimals is None else decimals, scanned)
    return scanned


@kernel
def _scan(offsets: Array, utf8: Array, decimals: int, scanned: Scanned) -> None:
    """Fill in `scanned` for the cells of an Arrow array's buffers. `decimals` is -1 for floats."""
    forms, floats, units, rounded = scanned
    for row in range(len(forms)):
        first, cell_end = int(offsets[row]), int(offsets[row + 1])
        end = _before_exponent(utf8, first, cell_end) if decimals < 0 else cell_end
        mark = end
        non_digits = 0
        mantissa = 0
        for at in range(first, end):
            digit = np.uint8(utf8[np.uint64(at)] - _ZERO)
            if digit > 9:
                mark = at
                non_digits += 1
            else:
                mantissa = 10 * mantissa + int(digit)
        has_mark = non_digits == 1 and first < mark < end - 1 and utf8[mark] in (_POINT, _COMMA)
        if not 0 < end - first <= _LONGEST or (non_digits and not has_mark):
            continue
        whole_digits = mark - first
        places = end - mark - 1 if has_mark else 0
        if decimals >= 0:
            if whole_digits + decimals >= _MOST_DIGITS:
                continue
            first_dropped = mark + 1 + decimals
            for at in range(first, first_dropped):
                if at != mark:
                    units[row] = 10 * units[row] + (utf8[at] - _ZERO if at < end else 0)
            for at in range(first_dropped, end):
                rounded[row] |= utf8[at] != _ZERO
            if first_dropped < end and utf8[first_dropped] >= _ZERO + 5:
                units[row] += 1
        elif whole_digits + places <= _EXACT_DIGITS and end == cell_end:
            floats[row] = mantissa / _POWERS_OF_TEN[places]
        # In `Form`, each form with a comma comes straight after the same form with a point.
        if not has_mark:
            forms[row] = Form.WHOLE.value
        elif places == 3 and whole_digits <= 3 and utf8[first] != _ZERO:
            forms[row] = Form.DOUBTFUL_POINT.value + (utf8[mark] == _COMMA)
        else:
            forms[row] = Form.POINT.value + (utf8[mark] == _COMMA)


@inlined
def _before_exponent(utf8: Array, first: int, end: int) -> int:
    """Return where a cell's exponent starts, or `end` if it has none that we read in bulk.

    We read a signed exponent of two digits that keeps the number small, from e-99 to E+49.
    """
    exponent = end - _EXPONENT_BYTES
    if exponent <= first or utf8[exponent] not in (_SMALL_E, _CAPITAL_E):
        return end
    sign = utf8[end - 3]
    tens = utf8[end - 2] - _ZERO
    ones = utf8[end - 1] - _ZERO
    is_small = sign == _MINUS or (sign == _PLUS and tens < 5)
    return exponent if is_small and 0 <= tens <= 9 and 0 <= ones <= 9 else end

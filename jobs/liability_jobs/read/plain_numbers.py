"""Amounts written as bare digits with at most a point, read a column at a time."""

from enum import IntEnum

import numpy as np
import pyarrow as pa

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Flags, Integers
from liability_jobs.model.coded import text_buffers

_ZERO, _POINT = b"0."
_LONGEST = 40
# Exact money has fewer digits than this, even once it is rounded up.
_MOST_DIGITS = 18


class Form(IntEnum):
    """How a cell is written."""

    OTHER = 0
    WHOLE = 1
    # Such as 1.234, whose point may be that of thousands.
    TWO_READINGS = 2
    POINT = 3


def scan(values: pa.Array, decimals: int | None) -> tuple[Array, Integers, Flags]:
    """Each cell's `Form`; and with `decimals`, its units, halves up, and if that rounded it."""
    return _scan(*text_buffers(values), -1 if decimals is None else decimals)


@kernel
def _scan(offsets: Array, utf8: Array, decimals: int) -> tuple[Array, Integers, Flags]:
    rows = len(offsets) - 1
    forms, units, rounded = (
        np.zeros(rows, np.int8),
        np.zeros(rows, np.int64),
        np.zeros(rows, np.bool_),
    )
    for row in range(rows):
        first, end = int(offsets[row]), int(offsets[row + 1])
        point, others = end, 0
        for at in range(first, end):
            if np.uint8(utf8[np.uint64(at)] - _ZERO) > 9:
                point, others = at, others + 1
        has_point = others == 1 and utf8[point] == _POINT and first < point < end - 1
        if not 0 < end - first <= _LONGEST or (others and not has_point):
            continue
        if decimals >= 0:
            if point - first + decimals >= _MOST_DIGITS:
                continue
            for at in range(first, point + 1 + decimals):
                if at != point:
                    units[row] = 10 * units[row] + (utf8[at] - _ZERO if at < end else 0)
            for at in range(point + 1 + decimals, end):
                rounded[row] |= utf8[at] != _ZERO
            units[row] += point + 1 + decimals < end and utf8[point + 1 + decimals] >= _ZERO + 5
        if not has_point:
            forms[row] = Form.WHOLE.value
        elif end - point == 4 and point - first <= 3 and utf8[first] != _ZERO:
            forms[row] = Form.TWO_READINGS.value
        else:
            forms[row] = Form.POINT.value
    return forms, units, rounded

"""NumPy's `take` and `repeat` for long arrays of codes.

NumPy widens 32-bit indices first, and repeats while it holds the GIL. Short arrays go to NumPy
all the same, which spares a small job the loading of these kernels.
"""

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Indices, Integers

SHORT = 4096
# Each code is stored this many times at once, which is one instruction or two.
_STRIDE = 16


def take(codes: Indices, rows: Indices) -> Indices:
    """`codes[rows]`."""
    if len(rows) < SHORT:
        return codes[rows]
    taken = np.empty(len(rows), np.int32)
    if not _take(np.ascontiguousarray(codes), np.ascontiguousarray(rows), taken):
        return codes[rows]  # Some row is negative or too large, and NumPy knows what to do.
    return taken


def repeat(codes: Indices, counts: Array) -> Indices:
    """Each code, as many times as its count says."""
    if len(codes) < SHORT:
        return np.repeat(codes, counts)
    return _spread(codes, counts, 0)


def count_up(counts: Array, start: int = 0) -> Indices:
    """From [2, 3], the numbers [0, 1, 0, 1, 2]."""
    if len(counts) < SHORT:
        firsts = np.repeat(np.cumsum(counts) - counts, counts)
        numbers: Indices = (np.arange(len(firsts)) - firsts + start).astype(np.int32)
        return numbers
    return _spread(np.full(len(counts), start, np.int32), counts, 1)


def _spread(firsts: Indices, counts: Array, step: int) -> Indices:
    size = int(counts.sum())
    room = np.empty(size + _STRIDE, np.int32)
    _fill(np.ascontiguousarray(firsts), np.ascontiguousarray(counts, np.int64), step, room)
    return room[:size]


@kernel
def _take(codes: Indices, rows: Indices, taken: Indices) -> bool:
    for k in range(len(rows)):
        row = np.uint32(rows[k])
        if row >= len(codes):
            return False
        taken[k] = codes[row]
    return True


@kernel
def _fill(firsts: Indices, counts: Integers, step: int, room: Indices) -> None:
    """What is stored past the end of a group is overwritten by the next."""
    used = 0
    for group in range(len(firsts)):
        first, done = firsts[group], 0
        while done < counts[group]:
            for k in range(_STRIDE):
                room[np.uint64(used + done) + np.uint64(k)] = first + step * (done + k)
            done += _STRIDE
        used += counts[group]

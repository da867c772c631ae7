"""Array types, and helpers for ragged arrays.

A ragged array is flat values plus `offsets`: group g is `values[offsets[g]:offsets[g + 1]]`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Array = NDArray[Any]
# float64, or int64 counting the smallest unit of exact money.
Amounts = NDArray[Any]


def offsets_of(sizes: Array) -> Integers:
    """Return the offsets of groups with these sizes."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def group_of(offsets: Array) -> Indices:
    """Return the number of the group that each value belongs to."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def ranges(starts: Array, sizes: Array) -> Integers:
    """Return `sizes[g]` consecutive numbers from each `starts[g]`, joined in one array."""
    offsets = offsets_of(sizes)
    positions: Integers = np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])
    return positions


def count_up(sizes: Array, start: int = 0) -> Indices:
    """Return each value's place in its group: the sizes [2, 3] give [0, 1, 0, 1, 2]."""
    offsets = offsets_of(sizes).astype(np.int32)
    return np.arange(start, start + offsets[-1], dtype=np.int32) - np.repeat(offsets[:-1], sizes)


def chunks(offsets: Array, limit: float) -> Iterator[slice]:
    """Yield runs of groups with at most `limit` values in all. A larger group comes alone."""
    start, end = 0, len(offsets) - 1
    while start < end:
        stop = int(np.searchsorted(offsets, offsets[start] + limit, "right")) - 1
        stop = max(stop, start + 1)
        yield slice(start, stop)
        start = stop


def find(sorted_keys: Array, keys: Array) -> Integers:
    """Return the position of each key among `sorted_keys`, or -1 if it is not there."""
    if not len(sorted_keys):
        return np.full(len(keys), -1, np.int64)
    at = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[at] == keys, at, -1)


def positions_of(keys: Array) -> Iterator[tuple[int, list[int]]]:
    """Return each distinct key, paired with the positions at which it occurs."""
    positions: dict[int, list[int]] = {}
    for position, key in enumerate(keys.tolist()):
        positions.setdefault(key, []).append(position)
    return iter(positions.items())


def first_true(flags: Array) -> int | None:
    """Return the position of the first flag that is set, or `None` if none is."""
    return int(flags.argmax()) if flags.any() else None

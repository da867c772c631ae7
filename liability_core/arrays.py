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
    """The offsets of groups with these sizes."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def group_of(offsets: Array) -> Indices:
    """The group of each value."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def ranges(starts: Array, sizes: Array) -> Integers:
    """The ranges `starts[g] .. starts[g] + sizes[g]`, one after another."""
    offsets = offsets_of(sizes)
    positions: Integers = np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])
    return positions


def count_up(sizes: Array, start: int = 0) -> Indices:
    """Each value's place in its group: from the sizes [2, 3], the numbers [0, 1, 0, 1, 2]."""
    offsets = offsets_of(sizes).astype(np.int32)
    return np.arange(start, start + offsets[-1], dtype=np.int32) - np.repeat(offsets[:-1], sizes)


def chunks(offsets: Array, limit: float) -> Iterator[slice]:
    """Consecutive groups that hold at most `limit` values, or one group where that is larger."""
    start, end = 0, len(offsets) - 1
    while start < end:
        stop = int(np.searchsorted(offsets, offsets[start] + limit, "right")) - 1
        stop = max(stop, start + 1)
        yield slice(start, stop)
        start = stop


def find(sorted_keys: Array, keys: Array) -> Integers:
    """The position of each key among `sorted_keys`, or -1."""
    if not len(sorted_keys):
        return np.full(len(keys), -1, np.int64)
    at = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[at] == keys, at, -1)


def positions_of(keys: Array) -> Iterator[tuple[int, list[int]]]:
    """Each key that occurs, with the positions at which it does."""
    positions: dict[int, list[int]] = {}
    for position, key in enumerate(keys.tolist()):
        positions.setdefault(key, []).append(position)
    return iter(positions.items())


def first_true(flags: Array) -> int | None:
    """The position of the first flag that is set, if any is."""
    return int(flags.argmax()) if flags.any() else None

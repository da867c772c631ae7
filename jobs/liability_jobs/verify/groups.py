"""Grouping by whole numbers, which takes the place of joins and sorts in the checks of events."""

from typing import Any

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Flags, Indices

# Pairs are numbered this many at a time, so that the table need only be ready for so many more.
_PAIRS_AT_ONCE = 1 << 17
# Multiplying by this odd number spreads neighbouring keys over the high bits.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Pairs:
    """Gives each distinct pair of numbers a number of its own: 0, 1, 2 in the order first seen.

    >>> pairs = Pairs()
    >>> pairs.number(np.int32([7, 7, 3, 7]), np.int32([1, 2, 1, 1])).tolist()
    [0, 1, 2, 0]
    >>> pairs.firsts.tolist(), pairs.seconds.tolist()
    ([7, 7, 3], [1, 2, 1])
    """

    def __init__(self) -> None:
        self._count = 0
        self._firsts = np.empty(0, np.int32)
        self._seconds = np.empty(0, np.int32)
        # This hash table holds each pair's number plus 1, and is never more than half full.
        self._table = np.zeros(0, np.int32)

    def __len__(self) -> int:
        return self._count

    @property
    def firsts(self) -> Indices:
        """Return the first half of each number's pair."""
        return self._firsts[: self._count]

    @property
    def seconds(self) -> Indices:
        return self._seconds[: self._count]

    def number(self, firsts: Indices, seconds: Indices) -> Indices:
        """Return the number of each pair. A pair that is new gets the next number."""
        numbers = np.empty(len(firsts), np.int32)
        for start in range(0, len(numbers), _PAIRS_AT_ONCE):
            rows = slice(start, start + _PAIRS_AT_ONCE)
            self._make_room(self._count + len(numbers[rows]))
            self._add(firsts[rows], seconds[rows], numbers[rows])
        return numbers

    def _add(self, firsts: Indices, seconds: Indices, numbers: Indices) -> None:
        known = (self._firsts, self._seconds, self._count, self._table)
        self._count = _number_pairs(firsts, seconds, numbers, *known)

    def _make_room(self, count: int) -> None:
        if count <= len(self._firsts):
            return
        firsts = self.firsts
        seconds = self.seconds
        room = 1 << count.bit_length()
        self._count = 0
        self._firsts = np.empty(room, np.int32)
        self._seconds = np.empty(room, np.int32)
        self._table = np.zeros(2 * room, np.int32)
        self._add(firsts, seconds, np.empty(len(firsts), np.int32))


@kernel
def _number_pairs(
    firsts: Indices,
    seconds: Indices,
    numbers: Indices,
    known_firsts: Indices,
    known_seconds: Indices,
    count: int,
    table: Indices,
) -> int:
    """Fill in `numbers`, add the new pairs to the `count` known ones, and return the new count."""
    last_place = np.uint64(len(table) - 1)
    guess = 0
    for row in range(len(numbers)):
        first = firsts[row]
        second = seconds[row]
        # Tables mostly list their pairs in the same order, which spares the jump into the table.
        if guess < count and known_firsts[guess] == first and known_seconds[guess] == second:
            numbers[row] = guess
            guess += 1
            continue
        key = (np.uint64(first) << np.uint64(32)) ^ np.uint64(second)
        place = (key * _SPREAD >> np.uint64(32)) & last_place
        while table[place]:
            number = np.uint64(table[place] - 1)
            if known_firsts[number] == first and known_seconds[number] == second:
                break
            place = (place + np.uint64(1)) & last_place
        if not table[place]:
            known_firsts[count] = first
            known_seconds[count] = second
            count += 1
            table[place] = count
        numbers[row] = table[place] - 1
        guess = table[place]
    return count


@kernel
def looked_up(table: Indices, places: Indices) -> Indices:
    """Return `table[places]`, which NumPy would work out only after widening each place."""
    found = np.empty(len(places), np.int32)
    for row in range(len(places)):
        found[row] = table[places[row]]
    return found


@kernel
def add_by(group: Indices, values: Array, sums: Array) -> None:
    """Add each value to the sum of its group."""
    for row in range(len(group)):
        sums[np.uint64(group[row])] += values[row]


def sums_by(group: Indices, values: Array, groups: int) -> Array:
    """Return the sum of the values in each group, which is exact if they are whole numbers."""
    sums = np.zeros(groups, values.dtype)
    add_by(group, values, sums)
    return sums


@kernel
def deviates(group: Indices, values: Array) -> Flags:
    """Return which rows have another value than the last row of their group."""
    last = np.empty(group.max() + 1 if len(group) else 0, values.dtype)
    for row in range(len(group)):
        last[group[row]] = values[row]
    is_other = np.empty(len(group), np.bool_)
    for row in range(len(group)):
        is_other[row] = values[row] != last[group[row]]
    return is_other


def is_sorted(numbers: Indices) -> bool:
    return bool((numbers[:-1] <= numbers[1:]).all())


def grown(values: Array, length: int, fill: Any = 0) -> Array:
    """Return the array with at least this many rows, of which the new ones hold `fill`."""
    if length <= len(values):
        return values
    longer = np.full((max(length, 2 * len(values)), *values.shape[1:]), fill, values.dtype)
    longer[: len(values)] = values
    return longer

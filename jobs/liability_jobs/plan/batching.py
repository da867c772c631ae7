"""Divide files or key ranges among tasks. Each task costs Dask some milliseconds."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from liability_core.arrays import offsets_of

_Item = TypeVar("_Item")


def whole_rounds(tasks: float, threads: int) -> int:
    """At least so many tasks, and the same number for each thread."""
    return threads * math.ceil(tasks / threads)


def batches(
    items: Sequence[_Item], sizes: Sequence[int], shares: Sequence[int]
) -> list[Sequence[_Item]]:
    """Consecutive items, whose `sizes` add up nearly in the proportions of `shares`.

    Batches that would be empty are left out.

    >>> batches("abcde", [4, 1, 1, 1, 1], [2, 1, 1])
    ['a', 'bc', 'de']
    """
    if not items:
        return []
    starts = offsets_of(np.array(sizes, np.int64))
    ends = offsets_of(np.array(shares)) * (starts[-1] / sum(shares))
    cuts = np.unique(np.searchsorted((starts[:-1] + starts[1:]) / 2, ends))
    return [items[start:stop] for start, stop in pairwise(cuts)]

"""How much one task may hold, and how files and key ranges are divided among tasks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from liability_core.arrays import offsets_of
from liability_jobs.errors import InputError

# What a worker needs before it holds any data, and what a task of full size adds at its peak.
_BASE_BYTES = 400_000_000
_TASK_BYTES = 800_000_000
_SMALLEST_SHARE = 1 / 16
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Budget:
    """The limits of one task, which `share` scales.

    At a share of 1, a task writes a ledger file of 100 to 200 MB.
    """

    share: float
    threads: int
    # Whether the job's files are on an object store, where each task waits for a dozen requests.
    on_store: bool = False

    @classmethod
    def for_workers(cls, memory: int, threads_per_worker: int, threads: int) -> "Budget":
        """Return the largest budget that fits `memory`, which is that of the smallest worker.

        Shares are powers of two, so that a small change of memory gives the same plan.
        """
        share = 1.0
        while share * _TASK_BYTES * threads_per_worker > memory - _BASE_BYTES:
            share /= 2
            if share < _SMALLEST_SHARE:
                needed = (_BASE_BYTES + _SMALLEST_SHARE * _TASK_BYTES * threads_per_worker) / 1e6
                raise InputError(
                    f"a worker with {threads_per_worker} thread(s) needs at least {needed:.0f} MB "
                    f"but has {memory / 1e6:.0f} MB; raise its --memory-limit"
                )
        return cls(share, threads)

    @property
    def least_load(self) -> float:
        """Return the smallest share of a full task that is split off to keep a worker busy."""
        return 1 / 2 if self.on_store else 1 / 40

    @property
    def least_rows(self) -> float:
        """Return the smallest such share for the tasks that read and check scenario rows."""
        return 1 / 2 if self.on_store else 1 / 16

    @property
    def output_rows(self) -> float:
        return 24e6 * self.share

    @property
    def cells(self) -> float:
        """Return how many losses a task may hold, counted as scenarios × edges."""
        return 8e6 * self.share

    @property
    def members(self) -> float:
        """Return how many pairs of a source and an agent that it reaches a task may hold."""
        return 2e6 * self.share

    @property
    def events(self) -> float:
        return 1e6 * self.share

    @property
    def steps(self) -> float:
        """Return how many edges a task may cancel under one rule, if every path is the longest."""
        return 4e6 * self.share

    @property
    def python_steps(self) -> float:
        """Return how many agents and edges a task's rules may visit in Python.

        This limit keeps a task short.
        """
        return 1e7 * self.share

    @property
    def staged_rows(self) -> int:
        """Return how many scenario rows are sorted at once."""
        return int(4e6 * self.share)

    @property
    def regrouped_rows(self) -> int:
        return int(8e6 * self.share)

    @property
    def verified_rows(self) -> float:
        """Return how many rows of paths `verify` may hold at once."""
        return 4e6 * self.share

    @property
    def risk_bytes(self) -> float:
        return 250e6 * self.share

    @property
    def held_bill_bytes(self) -> float:
        return 50e6 * self.share


def whole_rounds(tasks: float, threads: int) -> int:
    """Round a number of tasks up, so that every thread gets equally many."""
    return threads * math.ceil(tasks / threads)


def batches(
    items: Sequence[_Item], sizes: Sequence[int], shares: Sequence[int]
) -> list[Sequence[_Item]]:
    """Divide the items into consecutive batches, with `sizes` nearly in proportion to `shares`.

    Batches that would be empty are left out.

    >>> batches("abcde", [4, 1, 1, 1, 1], [2, 1, 1])
    ['a', 'bc', 'de']
    """
    if not items:
        return []
    starts = offsets_of(np.array(sizes, np.int64))
    ends = offsets_of(np.array(shares)) * (starts[-1] / sum(shares))
    # An item goes to the batch in which its middle falls.
    middles = (starts[:-1] + starts[1:]) / 2
    cuts = np.unique(np.searchsorted(middles, ends))
    return [items[start:stop] for start, stop in pairwise(cuts)]

"""Merge bundles into ones with narrower ranges of keys, as an external sort does.

If every bundle has some of every task's scenarios, the reads grow with the square of the input. On
an object store each is a request. A pass of merging reads each bundle only `FAN_IN` times or so,
and leaves about that many times fewer bundles over each key.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from liability_core.arrays import offsets_of, ranges
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import take, texts
from liability_jobs.model.receipts import Bundle
from liability_jobs.model.workspace import Attempt
from liability_jobs.steps.shuffle.bundle import SortedRows
from liability_jobs.steps.shuffle.gather import gather

FAN_IN = 8
# A pass also writes every row once more, so it pays only if more bundles than this overlap.
MOST_OVERLAP = 12


@dataclass(frozen=True)
class MergeTask:
    """The scenarios of these bundles with keys from `low` to below `high` become one bundle."""

    bundles: tuple[str, ...]
    low: int
    high: int


def overlap(bundles: Sequence[Bundle]) -> int:
    """Return the largest number of bundles whose ranges hold one and the same key."""
    firsts, lasts = (np.sort([bundle.landmarks[end] for bundle in bundles]) for end in (0, -1))
    # At each bundle's first key, count the ranges that have begun and those that have ended.
    begun = np.arange(1, len(firsts) + 1)
    ended = np.searchsorted(lasts, firsts)
    return int((begun - ended).max(initial=0))


def plan_pass(bundles: Sequence[Bundle]) -> Iterator[MergeTask]:
    """Yield the tasks of one pass of merging.

    Each group of neighbouring bundles becomes as many new ones, which divide its rows evenly.
    """
    ordered = sorted(
        bundles, key=lambda bundle: (bundle.landmarks[len(bundle.landmarks) // 2], bundle.name)
    )
    groups = -(-len(ordered) // FAN_IN)  # Rounded up.
    for start, stop in pairwise(len(ordered) * k // groups for k in range(groups + 1)):
        group = ordered[start:stop]
        keys = np.concatenate([bundle.landmarks for bundle in group])
        weights = np.repeat([bundle.rows for bundle in group], len(group[0].landmarks))
        order = np.argsort(keys)
        shares = np.cumsum(weights[order]) / weights.sum()
        cuts = keys[order][np.searchsorted(shares, np.arange(1, len(group)) / len(group))]
        bounds = np.unique([keys.min(), *cuts, keys.max() + 1]).tolist()
        for low, high in pairwise(bounds):
            names = (b.name for b in group if b.landmarks[0] < high and low <= b.landmarks[-1])
            yield MergeTask(tuple(names), low, high)


def merge(attempt: Attempt, task: MergeTask) -> Bundle:
    """Write the task's scenarios as one bundle, which records where each row came from."""
    loss_type = load_catalogue(attempt.workspace).graphs.baseline.dtype
    gathered = gather(attempt.workspace, task.low, task.high, loss_type, task.bundles)
    first, starts, sizes, _ = gathered.segments
    rows = ranges(starts, sizes)
    segment_starts = offsets_of(sizes)
    parent_of, parent_row = gathered.in_bundles(starts)
    with attempt.array_file() as writer:
        writer.add(parents=texts([bundle.file.location.name for bundle in gathered.bundles]))
        writer.add(segment_starts=segment_starts[:-1], parent_of=parent_of, parent_row=parent_row)
        edges = gathered.edges[rows]
        losses = gathered.losses[rows]
        merged = SortedRows(gathered.keys, gathered.labels, segment_starts[first], edges, losses)
        if len(gathered.claim_ids):
            merged = merged._replace(claim_ids=take(gathered.claim_ids, rows))
        if gathered.statuses.any():
            merged = merged._replace(statuses=gathered.statuses[rows])
        return merged.store(writer, attempt.name)

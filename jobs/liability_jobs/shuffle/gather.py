"""Bring together the rows of a key range's scenarios from the runs that hold them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Indices, Integers, offsets_of, ranges
from liability_core.ledger.shares import group_sums
from liability_jobs.model.coded import Coded, take, texts
from liability_jobs.model.workspace import Workspace
from liability_jobs.shuffle.stage import HASH_BITS, SAMPLE, origins_of
from liability_jobs.storage.array_file import ArrayFile

RUN_LIST = "runs.json"


@dataclass(frozen=True)
class Segments:
    """A segment is one scenario's rows in one run. Scenario k has those from `first[k]` on."""

    first: Integers
    starts: Integers
    sizes: Integers

    @property
    def arrays(self) -> tuple[Integers, Integers, Integers]:
        return self.first, self.starts, self.sizes


@dataclass(frozen=True)
class Gathered:
    """Scenarios in the order of their keys and then their ids, which no plan can change."""

    keys: Integers
    labels: pa.Array
    segments: Segments
    # Each run, and the range of its rows that is read. Rows are numbered through these in order.
    runs: list[tuple[ArrayFile, range]]
    loss_type: np.dtype[np.generic]

    @cached_property
    def networks(self) -> Indices:
        return (self.keys >> HASH_BITS).astype(np.int32)

    @cached_property
    def edges(self) -> Indices:
        return self._column("edges", np.dtype(np.int32))

    @cached_property
    def losses(self) -> Amounts:
        return self._column("losses", self.loss_type)

    def where(self, row: int) -> str:
        k = int(np.searchsorted(self._run_starts, row, "right")) - 1
        return self._origins(k)(self.runs[k][1][row - int(self._run_starts[k])])

    def name(self, scenario: int) -> str:
        place = self.where(self.segments.starts[self.segments.first[scenario]])
        return f"{place}: scenario {self.labels[scenario].as_py()!r}"

    def select(self, scenarios: Array) -> "Gathered":
        counts = np.diff(self.segments.first)[scenarios]
        own = ranges(self.segments.first[scenarios], counts)
        segments = Segments(offsets_of(counts), self.segments.starts[own], self.segments.sizes[own])
        labels = take(self.labels, scenarios)
        return Gathered(self.keys[scenarios], labels, segments, self.runs, self.loss_type)

    def repeats(self, edge_count: int) -> Integers:
        """The scenario, the row and the earlier row, wherever a scenario lists an edge again."""
        return _repeats(self.segments.arrays, self.edges, edge_count)

    def distinct_rows(self, repeats: Integers) -> tuple[Integers, Integers]:
        """Each scenario's rows without its repeats: offsets, and the rows."""
        rows = ranges(self.segments.starts, self.segments.sizes)
        return offsets_of(self.sizes(repeats)), rows[~np.isin(rows, repeats[:, 1])]

    def sizes(self, repeats: Integers) -> Integers:
        """Each scenario's number of distinct edges."""
        listed = group_sums(self.segments.first, self.segments.sizes)
        return listed - np.bincount(repeats[:, 0], minlength=len(listed))

    @cached_property
    def _origins(self) -> Callable[[int], Callable[[int], str]]:
        runs = self.runs
        return lru_cache(4)(lambda k: origins_of(runs[k][0]))

    @cached_property
    def _run_starts(self) -> Integers:
        return offsets_of(np.array([len(rows) for _, rows in self.runs], np.int64))

    def _column(self, name: str, kind: np.dtype[np.generic]) -> Array:
        values = np.empty(self._run_starts[-1], kind)
        for start, (run, rows) in zip(self._run_starts, self.runs, strict=False):
            run.read_into(name, rows.start, values[start : start + len(rows)])
        return values


def gather(workspace: Workspace, low: int, high: int, loss_type: np.dtype[np.generic]) -> Gathered:
    """The scenarios with keys from `low` to below `high`. Their rows are read when first used."""
    runs, keys, labels, sizes = [], [np.empty(0, np.int64)], [texts([])], [np.empty(0, np.int64)]
    listed = json.loads((workspace.folder / RUN_LIST).read() or b"") if low < high else ()
    for name, first, last in listed:
        if (last + 1) << HASH_BITS <= low or high <= first << HASH_BITS:
            continue
        run = workspace.array_file(name)
        before, after = np.searchsorted(run.read("sample"), [low, high]) * SAMPLE
        before = max(before - SAMPLE, 0)
        near = run.read("keys", before, after)
        start, stop = np.searchsorted(near, [low, high])
        offsets = run.read("offsets", before + start, before + stop + 1)
        keys.append(near[start:stop])
        labels.append(run.text("labels", before + start, before + stop))
        sizes.append(np.diff(offsets))
        runs.append((run, range(offsets[0], offsets[-1])))
    key, size, ids = np.concatenate(keys), np.concatenate(sizes), pa.concat_arrays(labels)
    order, rank = np.argsort(key, kind="stable"), Coded.encode(ids).codes
    if ((np.diff(key[order]) == 0) & (np.diff(rank[order]) != 0)).any():  # Two ids, one hash.
        order = np.lexsort((Coded.encode(ids).sorted().codes, key))
    fresh = (np.diff(key[order], prepend=-1) != 0) | (np.diff(rank[order], prepend=-1) != 0)
    first_segment = np.append(np.flatnonzero(fresh), len(order))
    segments = Segments(first_segment, offsets_of(size)[order], size[order])
    return Gathered(key[order[fresh]], take(ids, order[fresh]), segments, runs, loss_type)


@kernel
def _repeats(segments: tuple[Integers, ...], edges: Indices, edge_count: int) -> Integers:
    first, starts, sizes = segments
    seen = np.zeros((edge_count, 2), np.int32)
    found = np.empty((len(edges), 3), np.int64)
    count = 0
    for scenario in range(len(first) - 1):
        for segment in range(first[scenario], first[scenario + 1]):
            for row in range(starts[segment], starts[segment] + sizes[segment]):
                edge = np.uint32(edges[row])
                if seen[edge, 0] == scenario + 1:
                    found[count, 0], found[count, 1], found[count, 2] = scenario, row, seen[edge, 1]
                    count += 1
                else:
                    seen[edge, 0], seen[edge, 1] = scenario + 1, row
    return found[:count]

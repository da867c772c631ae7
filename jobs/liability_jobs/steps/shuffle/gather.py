"""Bring together the rows of a key range's scenarios from the bundles that hold them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Flags, Indices, Integers, offsets_of, ranges
from liability_core.ledger.shares import group_sums
from liability_jobs.model.array_file import ArrayFile
from liability_jobs.model.coded import Coded, as_flags, blank_texts, hashes, take, texts
from liability_jobs.model.receipts import Bundle
from liability_jobs.model.scenarios import split_labels
from liability_jobs.model.workspace import Workspace
from liability_jobs.steps.read.unread import RowNumbers
from liability_jobs.steps.shuffle.bundle import HASH_BITS, SAMPLE, keys_of
from liability_jobs.steps.shuffle.origins import Origins
from liability_jobs.steps.shuffle.stretches import copy
from liability_jobs.storage import atomic

# The name of the list of the bundles that hold the job's own table of losses.
OWN_ROWS = "own-rows"


class Segments(NamedTuple):
    """A segment is one scenario's rows in one bundle. Scenario k has those from `first[k]` on."""

    first: Integers
    # For each segment: its first row, its number of rows, and where its list of edges starts.
    starts: Integers
    sizes: Integers
    lists: Integers


class BundleSlice(NamedTuple):
    """The part of a bundle that is read."""

    file: ArrayFile
    rows: range
    lists: range


@dataclass(frozen=True)
class Gathered:
    """Scenarios in the order of their keys and then their ids, which no plan can change."""

    keys: Integers
    labels: pa.Array
    segments: Segments
    # Rows and lists are numbered as if these slices were laid end to end.
    bundles: list[BundleSlice]
    loss_type: np.dtype[np.generic]
    origins: Origins

    @cached_property
    def ids(self) -> pa.Array:
        """Return the scenario ids, which are the `labels` without any `shock_source`."""
        return split_labels(self.labels)[0]

    @cached_property
    def networks(self) -> Indices:
        return (self.keys >> HASH_BITS).astype(np.int32)

    @cached_property
    def edge_lists(self) -> Indices:
        """Read the segments' lists of edges. Segments with the same edges may share a list."""
        return _joined(
            "edges", [(bundle.file, bundle.lists) for bundle in self.bundles], np.dtype(np.int32)
        )

    @cached_property
    def edges(self) -> Indices:
        """Return each row's edge."""
        if len(self.edge_lists) == self._bundle_starts[-1]:
            return self.edge_lists
        edges = np.zeros(self._bundle_starts[-1], np.int32)
        _spell_out(self.segments, self.edge_lists, edges)
        return edges

    @cached_property
    def losses(self) -> Amounts:
        return _joined(
            "losses", [(bundle.file, bundle.rows) for bundle in self.bundles], self.loss_type
        )

    @cached_property
    def statuses(self) -> Array:
        """Return the `Status` of each row of claims."""
        parts = [np.empty(0, np.int8)]
        for file, rows, _ in self.bundles:
            if "statuses" in file:
                parts.append(file.read("statuses", rows.start, rows.stop))
            else:
                parts.append(np.zeros(len(rows), np.int8))
        return np.concatenate(parts)

    @cached_property
    def claim_ids(self) -> pa.Array:
        """Return each row's claim id, or "". If no bundle has any, the array is empty."""
        if not any("claim_ids.utf8" in bundle.file for bundle in self.bundles):
            return texts([])
        parts = []
        for file, rows, _ in self.bundles:
            if "claim_ids.utf8" in file:
                parts.append(file.text("claim_ids", rows.start, rows.stop))
            else:
                parts.append(blank_texts(len(rows)))
        return pa.concat_arrays(parts)

    def find(self, networks: Array, labels: pa.Array) -> Indices:
        """Return the place of the scenario with each of these labels, or -1."""
        keys = keys_of(networks, hashes(split_labels(labels)[0]))
        first, end = (np.searchsorted(self.keys, keys, side) for side in ("left", "right"))
        places = np.full(len(keys), -1, np.int32)
        asked = np.flatnonzero(first < end)
        # Several scenarios may have one key, so each is tried in turn.
        while len(asked):
            is_it = as_flags(pc.equal(take(self.labels, first[asked]), take(labels, asked)))
            places[asked[is_it]] = first[asked[is_it]]
            first[asked] += 1
            asked = asked[~is_it & (first[asked] < end[asked])]
        return places

    def in_bundles(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's bundle, as a place among `bundles`, and its row in that bundle."""
        bundle = np.searchsorted(self._bundle_starts, rows, "right") - 1
        firsts = np.array([each.rows.start for each in self.bundles], np.int64)
        return bundle, rows - self._bundle_starts[bundle] + firsts[bundle]

    def where(self, row: int) -> str:
        bundles, rows = self.in_bundles(np.array([row]))
        return self.origins.where(int(bundles[0]), int(rows[0]))

    def numbers(self, rows: Array) -> RowNumbers:
        return self.origins.numbers(*self.in_bundles(rows))

    def name(self, scenario: int) -> str:
        place = self.where(self.segments.starts[self.segments.first[scenario]])
        return f"{place}: scenario {self.ids[scenario].as_py()!r}"

    def select(self, scenarios: Array) -> "Gathered":
        counts = np.diff(self.segments.first)[scenarios]
        chosen = ranges(self.segments.first[scenarios], counts)
        _, starts, sizes, lists = self.segments
        segments = Segments(offsets_of(counts), starts[chosen], sizes[chosen], lists[chosen])
        labels = take(self.labels, scenarios)
        return replace(self, keys=self.keys[scenarios], labels=labels, segments=segments)

    def repeats(self, edge_count: int) -> Integers:
        """Return (scenario, row, earlier row) wherever a scenario lists an edge again."""
        seen = np.zeros((edge_count, 2), np.int32)
        repeats = np.empty((self._bundle_starts[-1], 3), np.int64)
        is_clean = np.zeros(len(self.edge_lists), np.bool_)
        return repeats[: _repeats(self.segments, self.edge_lists, seen, is_clean, repeats)]

    def distinct_rows(self, repeats: Integers) -> tuple[Integers, Integers]:
        """Return the offset of each scenario's rows, and the rows, with the repeats left out."""
        rows = ranges(self.segments.starts, self.segments.sizes)
        return offsets_of(self.sizes(repeats)), rows[~np.isin(rows, repeats[:, 1])]

    def sizes(self, repeats: Integers) -> Integers:
        """Return each scenario's number of distinct edges."""
        listed = group_sums(self.segments.first, self.segments.sizes)
        return listed - np.bincount(repeats[:, 0], minlength=len(listed))

    @cached_property
    def _bundle_starts(self) -> Integers:
        return offsets_of(np.array([len(bundle.rows) for bundle in self.bundles], np.int64))


def gather(
    workspace: Workspace,
    low: int,
    high: int,
    loss_type: np.dtype[np.generic],
    names: Sequence[str] | None = None,
    listing: str = OWN_ROWS,
) -> Gathered:
    """Return the scenarios with keys from `low` to below `high`. Rows are read when first used.

    They come from the bundles of these `names`, or else from those of the list `listing`.
    """
    if names is None:
        listed = _bundle_list(workspace, listing) if low < high else []
        names = [name for name, first, last in listed if low <= last and first < high]
    bundles = []
    labels = [texts([])]
    lists_before = 0
    keys = [np.empty(0, np.int64)]
    sizes = [np.empty(0, np.int64)]
    lists = [np.empty(0, np.int64)]
    for bundle, places, bundle_keys in _bundles_with(workspace, names, low, high):
        offsets = bundle.read("offsets", places.start, places.stop + 1)
        bundle_lists = bundle.read("lists", places.start, places.stop)
        keys.append(bundle_keys)
        labels.append(bundle.text("labels", places.start, places.stop))
        sizes.append(np.diff(offsets))
        lists.append(bundle_lists - bundle_lists[0] + lists_before)
        last_size = offsets[-1] - offsets[-2]
        wanted = range(bundle_lists[0], bundle_lists[-1] + last_size)
        bundles.append(BundleSlice(bundle, range(offsets[0], offsets[-1]), wanted))
        lists_before += len(wanted)
    key = np.concatenate(keys)
    size = np.concatenate(sizes)
    ids = pa.concat_arrays(labels)
    order, fresh = _by_scenario(key, ids)
    first = np.append(np.flatnonzero(fresh), len(order))
    segments = Segments(first, offsets_of(size)[order], size[order], np.concatenate(lists)[order])
    origins = Origins(workspace, [bundle.file.location.name for bundle in bundles])
    return Gathered(
        key[order[fresh]], take(ids, order[fresh]), segments, bundles, loss_type, origins
    )


def _by_scenario(keys: Integers, labels: pa.Array) -> tuple[Array, Flags]:
    """Return the order of segments by key and then by label, and which of them start a scenario."""
    order = np.argsort(keys, kind="stable")
    fresh: Flags = np.diff(keys[order], prepend=-1) != 0
    # Only the segments that share a key need their labels compared.
    shared = np.flatnonzero(~fresh | np.append(~fresh[1:], False)[: len(fresh)])
    rank = Coded.encode(take(labels, order[shared])).sorted().codes
    by_label = np.lexsort((rank, keys[order[shared]]))
    order[shared] = order[shared][by_label]
    fresh[shared] |= np.diff(rank[by_label], prepend=-1) != 0
    return order, fresh


def store_bundle_list(workspace: Workspace, listing: str, bundles: Sequence[Bundle]) -> None:
    listed = [(each.name, each.landmarks[0], each.landmarks[-1]) for each in bundles]
    atomic.write(workspace.folder / f"{listing}.json", json.dumps(listed).encode())


@lru_cache(maxsize=3)
def _bundle_list(workspace: Workspace, listing: str) -> list[tuple[str, int, int]]:
    """Read each bundle's name, and its first and last key."""
    return list(map(tuple, json.loads((workspace.folder / f"{listing}.json").read() or b"")))


def _bundles_with(
    workspace: Workspace, names: Sequence[str], low: int, high: int
) -> Iterator[tuple[ArrayFile, range, Integers]]:
    """Yield each bundle that has scenarios in the key range, with their places and their keys."""
    for bundle in workspace.array_files(names):
        before, after = np.searchsorted(bundle.read("sample"), [low, high]) * SAMPLE
        before = max(before - SAMPLE, 0)
        near = bundle.read("keys", before, after)
        start, stop = np.searchsorted(near, [low, high])
        if start < stop:
            yield bundle, range(before + start, before + stop), near[start:stop]


def _joined(name: str, slices: list[tuple[ArrayFile, range]], kind: np.dtype[np.generic]) -> Array:
    """Read the array `name` from each file over its range, and return the slices end to end."""
    if not slices:
        return np.empty(0, kind)
    starts = offsets_of(np.array([len(rows) for _, rows in slices], np.int64))
    values = np.empty(starts[-1], kind)

    def read(k: int) -> None:
        file, rows = slices[k]
        file.read_into(name, rows.start, values[starts[k] : starts[k + 1]])

    # All bundles lie in one storage, so any of them can say whether to read side by side.
    first_file, _ = slices[0]
    first_file.location.for_each(read, range(len(slices)))
    return values


@kernel
def _spell_out(segments: Segments, edge_lists: Indices, edges: Indices) -> None:
    """Fill `edges` with each row's edge, from its segment's list."""
    for k in range(len(segments.starts)):
        copy(edge_lists, segments.lists[k], edges, segments.starts[k], segments.sizes[k])


@kernel
def _repeats(
    segments: Segments, edge_lists: Indices, seen: Indices, is_clean: Flags, repeats: Integers
) -> int:
    """Fill `repeats` as `Gathered.repeats` gives it, and return how many there are.

    `seen` has, for each edge, 1 + the latest scenario that listed it, and in which row.

    `is_clean` marks the start of each list that is known to have no edge twice.
    """
    first, starts, sizes, lists = segments
    count = 0
    for scenario in range(len(first) - 1):
        is_one_list = first[scenario + 1] == first[scenario] + 1
        if is_one_list and is_clean[lists[first[scenario]]]:
            continue
        count_before = count
        for segment in range(first[scenario], first[scenario + 1]):
            for k in range(sizes[segment]):
                edge = np.uint32(edge_lists[np.uint64(lists[segment] + k)])
                row = starts[segment] + k
                if seen[edge, 0] == scenario + 1:
                    repeats[count, 0] = scenario
                    repeats[count, 1] = row
                    repeats[count, 2] = seen[edge, 1]
                    count += 1
                else:
                    seen[edge, 0] = scenario + 1
                    seen[edge, 1] = row
        if is_one_list and count == count_before:
            is_clean[lists[first[scenario]]] = True
    return count

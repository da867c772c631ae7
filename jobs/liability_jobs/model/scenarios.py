"""How many scenarios each network has, and which scratch files list them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Array,
    Flags,
    Indices,
    Integers,
    count_up,
    group_of,
    offsets_of,
    ranges,
)
from liability_jobs.model.coded import Coded, text_buffers, texts
from liability_jobs.model.pack import NetworkPack

# The id of the one scenario of a network that has no scenario rows.
BASELINE = "baseline"
# Cancellations with a `shock_source` are sorted as a scenario of their own. Its label is the two
# ids with this between them, which no id may hold.
_MARK = "\0"


def event_labels(scenarios: Coded, sources: Coded) -> Coded:
    """For each row: its scenario's id, followed by its source's if it has one."""
    width = np.int64(len(sources.labels) + 1)
    pairs, codes = np.unique(
        np.maximum(scenarios.codes, 0) * width + sources.codes + 1, return_inverse=True
    )
    scenario_ids = scenarios.labels.to_pylist() or [""]
    endings = ["", *(_MARK + source for source in sources.labels.to_pylist())]
    labels = texts([scenario_ids[pair // width] + endings[pair % width] for pair in pairs.tolist()])
    return Coded(np.where(scenarios.codes < 0, -1, codes).astype(np.int32), labels)


def split_labels(labels: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Their scenario ids, and their sources or "". The second is `None` if none has a source."""
    if text_buffers(labels)[1].all():
        return labels, None
    parts = [label.partition(_MARK) for label in labels.to_pylist()]
    return texts([part[0] for part in parts]), texts([part[2] for part in parts])


@dataclass(frozen=True)
class ScenarioIndex:
    """Where the scenario rows ended up. Scenarios are numbered through the groups, in order."""

    # Per network.
    scenarios: Integers
    groups: tuple[str, ...] = ()
    group_sizes: tuple[int, ...] = ()

    @cached_property
    def starts(self) -> Integers:
        return offsets_of(self.scenarios)

    @cached_property
    def _group_starts(self) -> Integers:
        return offsets_of(np.array(self.group_sizes, np.int64))

    def spans(self, start: int, stop: int) -> tuple[tuple[str, int, int], ...]:
        """The (group, first, end) that hold these scenarios."""
        bounds = self._group_starts
        touched = range(np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop))
        spans = []
        for group in touched:
            first, end = max(start, bounds[group]), min(stop, bounds[group + 1])
            if first < end:
                offset = bounds[group]
                spans.append((self.groups[group], int(first - offset), int(end - offset)))
        return tuple(spans)


def scenario_keys(networks: Array, labels: Coded, vocabulary: pa.Array) -> Integers:
    """A number for each (network, scenario id) whose id is in `vocabulary`; else -1."""
    place = labels.recode(vocabulary)
    return np.where(place >= 0, networks * np.int64(len(vocabulary)) + place, -1)


@dataclass(frozen=True)
class Slots:
    """Some scenarios of each of several networks, one after another. A slot is a place in `ids`."""

    counts: Array
    ids: Coded

    @cached_property
    def network(self) -> Indices:
        """For each slot, its place in `counts`."""
        return group_of(offsets_of(self.counts))

    @cached_property
    def row(self) -> Indices:
        """For each slot, its row of a matrix of losses, in which networks lie side by side."""
        return count_up(self.counts)

    def find(self, networks: Array, ids: Coded) -> Indices:
        """The slot of each of these scenarios, or -1."""
        asked, slots = self.matches(networks, ids)
        places = np.full(len(networks), -1, np.int32)
        places[asked] = slots
        return places

    def matches(self, networks: Array, ids: Coded) -> tuple[Indices, Array]:
        """Pairs of a place in `ids` and a slot. A settlement has a slot for each event."""
        if not len(networks):
            return np.empty(0, np.int32), np.empty(0, np.int64)
        keys = scenario_keys(self.network, self.ids, self.ids.labels)
        by_key, wanted = np.argsort(keys), scenario_keys(networks, ids, self.ids.labels)
        first, end = (np.searchsorted(keys[by_key], wanted, side) for side in ("left", "right"))
        return group_of(offsets_of(end - first)), by_key[ranges(first, end - first)]

    def padding(self, pack: NetworkPack) -> Flags:
        """The cells of that matrix that lie past their network's last scenario."""
        return np.arange(self.counts.max())[:, None] >= self.counts[pack.network_of[pack.tails]]

"""How many scenarios each network has, and which scratch files list them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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
from liability_jobs.model.coded import Coded, from_numpy, take, text_buffers, texts, to_numpy
from liability_jobs.model.pack import NetworkPack

# The id of the one scenario of a network that has no scenario rows.
BASELINE = "baseline"
# Cancellations with a `shock_source` are sorted as a scenario of their own. Its label is the two
# ids with this between them, which no id may hold.
_MARK = "\0"


def event_labels(scenarios: Coded, sources: Coded) -> Coded:
    """Return a label for each row: its scenario's id, followed by its source's if it has one."""
    width = np.int64(len(sources.labels) + 1)
    keys = np.maximum(scenarios.codes, 0) * width + sources.codes + 1
    # The rows of an event mostly follow each other, so only the first of each run is looked up.
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    pairs = Coded.encode(from_numpy(keys[firsts]))
    scenario, source = np.divmod(to_numpy(pairs.labels, np.int64), width)
    scenario_ids = scenarios.labels if len(scenarios.labels) else texts([""])
    labels = labelled(take(scenario_ids, scenario), Coded(source - 1, sources.labels))
    codes = np.repeat(pairs.codes, np.diff(firsts, append=len(keys)))
    return Coded(np.where(scenarios.codes < 0, -1, codes).astype(np.int32), labels)


def labelled(scenario_ids: pa.Array, sources: Coded) -> pa.Array:
    """Return each of these scenario ids, followed by its source's if it has one."""
    endings = texts(["", *(_MARK + name for name in sources.labels.to_pylist())])
    return pc.binary_join_element_wise(scenario_ids, take(endings, sources.codes + 1), "")


def split_labels(labels: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Split `event_labels` into their scenario ids and their sources.

    A label without a source gives "". If no label has one, the sources are `None`.
    """
    _, utf8 = text_buffers(labels)
    if utf8.all():  # No byte is zero, so no label has the mark.
        return labels, None
    parts = pc.split_pattern(pc.binary_join_element_wise(labels, "", _MARK), _MARK)
    return pc.list_element(parts, 0), pc.list_element(parts, 1)


@dataclass(frozen=True)
class ScenarioIndex:
    """Where the scenario rows ended up. Scenarios are numbered through the groups, in order.

    In a settlement, only the events that it books are counted and numbered.
    """

    # How many scenarios each network has.
    scenarios: Integers
    groups: tuple[str, ...] = ()
    group_sizes: tuple[int, ...] = ()
    # For each group, the range of keys that it holds.
    key_ranges: tuple[tuple[int, int], ...] = ()
    # The scratch files that have the marks of the void rows.
    voids: tuple[str, ...] = ()

    @cached_property
    def starts(self) -> Integers:
        return offsets_of(self.scenarios)

    @cached_property
    def _group_starts(self) -> Integers:
        return offsets_of(np.array(self.group_sizes, np.int64))

    def spans(self, start: int, stop: int) -> tuple[tuple[str, int, int], ...]:
        """Return the (group, first, end) of each stretch that holds some of these scenarios."""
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
    """Return a number for each pair of a network and a scenario id, or -1 if the id is unknown."""
    place = labels.recode(vocabulary)
    return np.where(place >= 0, networks * np.int64(len(vocabulary)) + place, -1)


@dataclass(frozen=True)
class Slots:
    """Some scenarios of each of several networks, one after another. A slot is a place in `ids`."""

    counts: Array
    ids: Coded

    @cached_property
    def network(self) -> Indices:
        """Return, for each slot, the place of its network in `counts`."""
        return group_of(offsets_of(self.counts))

    @cached_property
    def row(self) -> Indices:
        """Return each slot's row in a matrix of losses, in which networks lie side by side."""
        return count_up(self.counts)

    def find(self, networks: Array, ids: Coded) -> Indices:
        """Return the slot of each of these scenarios, or -1."""
        asked, slots = self.matches(networks, ids)
        places = np.full(len(networks), -1, np.int32)
        places[asked] = slots
        return places

    def matches(self, networks: Array, ids: Coded) -> tuple[Indices, Array]:
        """Return every pair of a place in `ids` and a slot that holds that scenario.

        A settlement has a slot for each event, so one scenario may match several.
        """
        if not len(networks):
            return np.empty(0, np.int32), np.empty(0, np.int64)
        keys = scenario_keys(self.network, self.ids, self.ids.labels)
        by_key = np.argsort(keys)
        wanted = scenario_keys(networks, ids, self.ids.labels)
        first, end = (np.searchsorted(keys[by_key], wanted, side) for side in ("left", "right"))
        return group_of(offsets_of(end - first)), by_key[ranges(first, end - first)]

    def padding(self, pack: NetworkPack) -> Flags:
        """Flag the cells of the matrix of losses that lie past their network's last scenario."""
        return np.arange(self.counts.max())[:, None] >= self.counts[pack.network_of[pack.tails]]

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
    find,
    group_of,
    offsets_of,
)
from liability_jobs.model.coded import Coded
from liability_jobs.model.pack import NetworkPack

# The id of the one scenario of a network that has no scenario rows.
BASELINE = "baseline"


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
        spans = (
            (
                self.groups[g],
                int(max(start - bounds[g], 0)),
                int(min(stop, bounds[g + 1]) - bounds[g]),
            )
            for g in touched
        )
        return tuple(span for span in spans if span[1] < span[2])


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
        keys = scenario_keys(self.network, self.ids, self.ids.labels)
        by_key = np.argsort(keys).astype(np.int32)
        places = find(keys[by_key], scenario_keys(networks, ids, self.ids.labels))
        return np.append(by_key, np.int32(-1))[places]

    def padding(self, pack: NetworkPack) -> Flags:
        """The cells of that matrix that lie past their network's last scenario."""
        return np.arange(self.counts.max())[:, None] >= self.counts[pack.network_of[pack.tails]]

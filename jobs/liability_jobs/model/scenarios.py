"""How many scenarios each network has, and which scratch files list them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Integers, offsets_of
from liability_jobs.model.coded import Coded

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

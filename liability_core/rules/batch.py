"""Many events at once, as they are shown to a rule that books them by proportions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Amounts, Flags, Indices, Integers, group_of, offsets_of, ranges
from liability_core.graph.network import Network
from liability_core.graph.paths import Paths
from liability_core.graph.reach import Reach


@dataclass(frozen=True)
class Batch:
    """Many events, as a rule is shown them. A property has a row per event and reachable agent."""

    network: Network
    parts: Reach
    paths: Paths
    # Shape (scenarios, edges); `None` when only the cancelled edges' losses are known.
    losses: Amounts | None
    # The amount that stands for 1: 10 ** decimals for exact money.
    unit: int

    @cached_property
    def offsets(self) -> Integers:
        """Return where each event's rows start, and where the last one's end."""
        return offsets_of(np.diff(self.parts.offsets)[self.paths.source])

    @cached_property
    def event(self) -> Indices:
        """Return each row's event."""
        return group_of(self.offsets)

    @cached_property
    def member(self) -> Integers:
        """Return each row's place in `parts.members`."""
        return ranges(self.parts.offsets[self.paths.source], np.diff(self.offsets))

    @cached_property
    def agent(self) -> Indices:
        """Return each row's agent."""
        return self.parts.members[self.member]

    @property
    def is_source(self) -> Flags:
        flags = np.zeros(self.offsets[-1], np.bool_)
        flags[self.offsets[:-1]] = True
        return flags

    @property
    def on_path(self) -> Flags:
        """Flag the rows whose agent is on the event's cancelled path."""
        agents = np.int64(len(self.network.agents))
        hit = group_of(self.paths.offsets) * agents + self.network.heads[self.paths.edges]
        return self.is_source | np.isin(self.event * agents + self.agent, hit)

    @property
    def agents(self) -> Integers:
        """Return n, the number of agents that the event's shock can reach."""
        return np.diff(self.offsets)[self.event]

    @property
    def path_agents(self) -> Integers:
        """Return |N_P|, the number of agents on the event's path, its sink included."""
        return np.diff(self.paths.offsets)[self.event] + 1

    @property
    def longest_path_agents(self) -> Indices:
        """Return m, the number of agents on the longest path from the event's source."""
        return self.network.height[self.parts.sources[self.paths.source]][self.event] + 1

    @property
    def dearest_edge(self) -> Amounts:
        """Return the largest loss among the agent's own edges, or 0 for a sink."""
        assert self.losses is not None, "a rule without RLD is never booked from a path alone"
        scenarios, place = np.unique(self.paths.scenario, return_inverse=True)
        movers = np.flatnonzero(self.network.height)
        dearest = np.zeros((len(scenarios), len(self.network.agents)), self.losses.dtype)
        starts = self.network.first_edge[movers]
        dearest[:, movers] = np.maximum.reduceat(self.losses[scenarios], starts, axis=1)
        return dearest[place[self.event], self.agent]

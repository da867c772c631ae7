"""How the acyclic network that is played stands for the user's agents and contracts.

The engine knows only acyclic networks with one edge for each pair. Its agents are then states, of
which an agent on a cycle has several. Its edges are arcs, each of which stands for all of a pair's
contracts. For most networks, states are just agents and arcs just contracts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Indices, Integers, group_of, offsets_of, ranges
from liability_core.graph.network import Network
from liability_core.graph.reach import Extent, Reach
from liability_core.graph.walks import PRIME, paths_through_modulo, walk_statistics

# An agent on every path has the path share 1, which rounding can lower to no less than this.
_NEARLY_ALL = 1 - 1e-9


@dataclass(frozen=True)
class Members:
    """Source k reaches `agents[offsets[k]:offsets[k + 1]]`, itself first."""

    offsets: Integers
    agents: Indices
    # For each row of the states' `Reach`, the row of its agent here.
    of_state: Array


@dataclass(frozen=True)
class Unfolding:
    """Arc a stands for the contracts from `first_contract[a]` on, `choices[a]` of them."""

    # An agent's states follow each other, and a shock at it starts in the first.
    first_state: Integers
    first_contract: Indices
    choices: Indices
    contracts: int

    @cached_property
    def agent_of(self) -> Indices:
        return group_of(self.first_state)

    @property
    def has_twins(self) -> bool:
        """Return whether there are twins: several states of one agent."""
        return len(self.agent_of) >= len(self.first_state)

    @cached_property
    def _arcs_are_contracts(self) -> bool:
        return np.array_equal(self.first_contract, np.arange(self.contracts))

    def start(self, agents: Array) -> Indices:
        """Return the states in which shocks at these agents start."""
        return self.first_state[agents].astype(np.int32)

    def arc_losses(self, losses: Amounts) -> Amounts:
        """Turn losses by (scenario, contract) into losses by (scenario, arc).

        An arc loses what the cheapest of its contracts does.
        """
        if self._arcs_are_contracts:
            return losses
        return _cheapest_losses(losses, self.first_contract, self.choices)

    def cancelled(
        self, losses: Amounts, scenario: Indices, offsets: Integers, arcs: Indices
    ) -> Indices:
        """Return the cheapest contract of each step of some paths. A tie goes to the first."""
        if self._arcs_are_contracts:
            return arcs
        return _cheapest_contracts(
            losses, scenario, offsets, arcs, self.first_contract, self.choices
        )

    def pairs(self, arcs: Indices) -> Indices:
        """Return the first contract of each arc, which stands for its pair."""
        return arcs if self._arcs_are_contracts else self.first_contract.take(arcs)

    def arcs(self, contracts: Indices) -> Indices:
        """Return an arc for each contract, or -1. Only a contract on a cycle has several."""
        arc_of = np.full(self.contracts, -1, np.int32)
        arc_of[ranges(self.first_contract, self.choices)] = group_of(offsets_of(self.choices))
        return arc_of[contracts]

    def members(self, parts: Reach) -> Members:
        """Return the agents of each part, with the states of one agent merged into one row."""
        if not self.has_twins:
            return Members(parts.offsets, parts.members, np.arange(len(parts.members)))
        part = group_of(parts.offsets)
        agents = self.agent_of[parts.members]
        keys = part * np.int64(len(self.first_state)) + agents
        _, first_row, same = np.unique(keys, return_index=True, return_inverse=True)
        is_first = first_row[same] == np.arange(len(keys))
        row_here = offsets_of(is_first)
        return Members(row_here[parts.offsets], agents[is_first], row_here[first_row[same]])

    def degrees(self, network: Network, parts: Reach) -> Integers:
        """Count, for each of the `members`, the pairs that it is in and that lie on some path."""
        members = self.members(parts)
        degrees = np.zeros(len(members.agents), np.int64)
        member_of = np.empty(len(network.agents), np.int64)
        for k in range(len(parts.sources)):
            rows = slice(parts.offsets[k], parts.offsets[k + 1])
            states = parts.members[rows]
            member_of[states] = members.of_state[rows]
            arcs = ranges(network.first_edge[states], np.diff(network.first_edge)[states])
            arcs = arcs[np.unique(self.first_contract[arcs], return_index=True)[1]]
            np.add.at(degrees, member_of[np.append(network.tails[arcs], network.heads[arcs])], 1)
        return degrees

    def extent(self, network: Network, parts: Reach) -> Extent:
        """Measure each part as `reach.extent` does, but in agents and pairs."""
        members = self.members(parts)
        starts = members.offsets[:-1]
        sizes = np.diff(members.offsets)
        share = np.bincount(members.of_state, walk_statistics(network, parts).path_share)
        counts = paths_through_modulo(network.ranked, parts.offsets, parts.ranks)
        through = np.zeros(len(share), np.int64)
        np.add.at(through, members.of_state, counts)
        # A bypass of one path in 1e20 is lost in the share, but shows in the count.
        bypasses = np.repeat(through[starts], sizes) - through
        is_on_all = (share > _NEARLY_ALL) & (bypasses % PRIME == 0)
        is_on_all[members.of_state[network.height[parts.members] == 0]] = False
        is_on_all[starts] = False
        edges = np.add.reduceat(self.degrees(network, parts), starts) // 2
        return Extent(sizes, edges, np.diff(offsets_of(is_on_all)[members.offsets]))


@kernel
def _cheapest_losses(losses: Amounts, first_contract: Indices, choices: Indices) -> Amounts:
    """Return the least loss among each arc's contracts, in the shape (scenarios, arcs)."""
    cheapest = np.empty((len(losses), len(choices)), losses.dtype)
    for scenario in range(len(losses)):
        for arc in range(len(choices)):
            first = np.uint32(first_contract[arc])
            least = losses[scenario, first]
            for other in range(1, choices[arc]):
                least = min(least, losses[scenario, first + other])
            cheapest[scenario, arc] = least
    return cheapest


@kernel
def _cheapest_contracts(
    losses: Amounts,
    scenario: Indices,
    offsets: Integers,
    arcs: Indices,
    first_contract: Indices,
    choices: Indices,
) -> Indices:
    """Return the cheapest contract of each of the `arcs`, in the scenario of its event."""
    contracts = np.empty(len(arcs), np.int32)
    for event in range(len(scenario)):
        for step in range(offsets[event], offsets[event + 1]):
            best = first = first_contract[arcs[step]]
            for other in range(first + 1, first + choices[arcs[step]]):
                if losses[scenario[event], other] < losses[scenario[event], best]:
                    best = other
            contracts[step] = best
    return contracts

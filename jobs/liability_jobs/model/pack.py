"""Some networks laid side by side as one graph, which is how a task solves them.

Ten thousand small networks then cost no more calls than one large one. A pack numbers its own
agents and edges from 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Indices, Integers, find, group_of, offsets_of, ranges
from liability_core.graph.network import Network, assemble
from liability_core.graph.unfolding import Unfolding
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.graphs import Graphs


@dataclass(frozen=True)
class Routes:
    """The acyclic graph of states and arcs that is played. Empty if that is just `Graphs`."""

    first_state: Integers
    first_arc: Indices
    heads: Indices
    # An arc's contracts are the edges from `first_edge` on, `contracts` of them.
    first_edge: Indices
    contracts: Indices

    @classmethod
    def none(cls) -> "Routes":
        return cls(np.empty(0, np.int64), *np.empty((4, 0), np.int32))

    def or_plain(self, graphs: Graphs) -> "Routes":
        """Return these routes, or if there are none, a state for each agent and an arc per pair."""
        if len(self.first_state):
            return self
        pairs = graphs.pairs
        states = np.arange(len(graphs.first_edge))
        return Routes(states, pairs.first_pair, pairs.heads, pairs.first_edge, pairs.contracts)


@dataclass(frozen=True)
class NetworkPack:
    """Some networks as one graph.

    `networks`, `agents` and `edges` give the catalogue's number for each of the pack's own.
    """

    graphs: Graphs
    networks: Array
    agents: Integers
    edges: Integers
    # What is played, and how it stands for the agents and edges.
    graph: Network
    unfolding: Unfolding

    @classmethod
    def of(cls, graphs: Graphs, routes: Routes, networks: Array) -> "NetworkPack":
        """Pack these networks, which are in rising order. None of them was refused for a cycle."""
        agents = graphs.agents_of(networks)
        edges = graphs.edges_of(networks)
        twins = np.diff(routes.first_state)[agents]
        states = ranges(routes.first_state[agents], twins)
        degrees = np.diff(routes.first_arc)[states]
        arcs = ranges(routes.first_arc[states], degrees)
        tails = group_of(offsets_of(degrees))

        # An arc stays within its network, so its head moves by as much as its tail does.
        heads = routes.heads[arcs] - (states[tails] - tails)
        labels = np.repeat(graphs.agent_label[agents], twins)
        graph = assemble(tuple(take(graphs.vocabulary, labels).to_pylist()), tails, heads)
        first_contract = np.searchsorted(edges, routes.first_edge[arcs]).astype(np.int32)
        unfolding = Unfolding(offsets_of(twins), first_contract, routes.contracts[arcs], len(edges))
        return cls(graphs, networks, agents, edges, graph, unfolding)

    @cached_property
    def network_of(self) -> Indices:
        """Return, for each agent, the place of her network in `networks`."""
        return group_of(offsets_of(np.diff(self.graphs.first_agent)[self.networks]))

    @cached_property
    def tails(self) -> Indices:
        return self.local(self.graphs.tails[self.edges])

    @cached_property
    def heads(self) -> Indices:
        return self.local(self.graphs.heads[self.edges])

    @cached_property
    def network_ids(self) -> Coded:
        """Return each agent's network id, with only the pack's labels, as Parquet stores all."""
        return Coded(self.network_of, take(self.graphs.network_ids, self.networks))

    @cached_property
    def agent_ids(self) -> Coded:
        used, codes = np.unique(self.graphs.agent_label[self.agents], return_inverse=True)
        return Coded(codes.astype(np.int32), take(self.graphs.vocabulary, used))

    @cached_property
    def edge_ids(self) -> dict[str, Coded]:
        """Return the columns that name each edge."""
        ids = {
            "from_agent": self.agent_ids.take(self.tails),
            "to_agent": self.agent_ids.take(self.heads),
        }
        if self.graphs.has_contract_ids:
            ids["contract_id"] = self.graphs.contracts(self.edges)
        return ids

    def name_agents(self, agents: Array) -> Coded:
        if len(self.networks) == 1:  # Its agents are numbered as their ids are.
            return Coded(agents, self.agent_ids.labels)
        return self.agent_ids.take(agents)

    def local(self, agents: Array) -> Indices:
        """Return the pack's number for each of these agents of the catalogue, or -1."""
        return find(self.agents, agents).astype(np.int32)

    def network_of_state(self, state: int) -> str:
        return str(self.network_ids.text(self.unfolding.agent_of[state]))

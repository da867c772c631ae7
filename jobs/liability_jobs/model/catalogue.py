"""Every network of a run as flat arrays, with its shocks and custom weights.

Networks are numbered in the order of their ids, and agents by network and then by id. A task
solves its networks as one graph of disjoint parts, so ten thousand small ones cost no more calls
than one large one.
"""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, SupportsInt

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Amounts,
    Array,
    Floats,
    Indices,
    Integers,
    find,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.graph.network import Network, assemble
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.findings import suggest
from liability_jobs.model.workspace import Workspace
from liability_jobs.storage.array_file import ArrayWriter


@dataclass(frozen=True)
class NetworkPack:
    """Some networks as one graph, and the catalogue's numbers of its networks, agents and edges."""

    graph: Network
    networks: Array
    agents: Integers
    edges: Integers
    # The pack's own number of each network's first agent.
    first_agent: Integers

    @cached_property
    def network_of(self) -> Indices:
        """For each agent, the place of her network in `networks`."""
        return group_of(self.first_agent)

    def local(self, agents: Array) -> Indices:
        """The pack's numbers of the catalogue's agents, or -1."""
        return find(self.agents, agents).astype(np.int32)


@dataclass(frozen=True)
class Graphs:
    network_ids: pa.Array
    first_agent: Integers
    # Each agent's id, as a place in `vocabulary`, which is sorted.
    agent_label: Indices
    vocabulary: pa.Array
    first_edge: Indices
    heads: Indices
    # MISSING where the networks table gives no loss.
    baseline: Amounts

    @cached_property
    def network_of(self) -> Indices:
        return group_of(self.first_agent)

    @cached_property
    def tails(self) -> Indices:
        return group_of(self.first_edge)

    @cached_property
    def edge_network(self) -> Indices:
        return self.network_of[self.tails]

    @cached_property
    def edge_starts(self) -> Indices:
        """The number of each network's first edge, and the number of edges."""
        return self.first_edge[self.first_agent]

    @cached_property
    def without_baseline(self) -> Integers:
        """How many edges of each network have no baseline loss."""
        return np.diff(offsets_of(self.baseline < 0)[self.edge_starts])

    @property
    def sole_network(self) -> str | None:
        return self.network_id(0) if len(self.network_ids) == 1 else None

    def network_id(self, network: SupportsInt) -> str:
        return str(self.network_ids[int(network)].as_py())

    def agent_id(self, agent: SupportsInt) -> str:
        return str(self.vocabulary[int(self.agent_label[int(agent)])].as_py())

    def networks(self, numbers: Array) -> Coded:
        return Coded(numbers.astype(np.int32, copy=False), self.network_ids)

    def agents(self, numbers: Array) -> Coded:
        return Coded(self.agent_label[numbers], self.vocabulary)

    def name_edge(self, edge: int) -> str:
        tail, head = self.tails[edge], self.heads[edge]
        network = self.network_id(self.network_of[tail])
        return f"the edge {self.agent_id(tail)!r} -> {self.agent_id(head)!r} of network {network!r}"

    @cached_property
    def _agent_keys(self) -> Integers:
        return self.network_of * np.int64(len(self.vocabulary)) + self.agent_label

    def find_agents(self, networks: Array, ids: Coded) -> Integers:
        """The number of the agent with each id in each network, or -1."""
        width, labels = np.int64(len(self.vocabulary)), ids.recode(self.vocabulary)
        keys = np.where((networks >= 0) & (labels >= 0), networks * width + labels, -1)
        return find(self._agent_keys, keys)

    def unknown_network(self, name: str, helpful: bool = True) -> str:
        hint = suggest(name, self.network_ids.to_pylist()) if helpful else ""
        return f"the network {name!r} is not in the networks table{hint}; correct the id"

    def unknown_agent(self, network: int, name: str, helpful: bool) -> str:
        labels = self.agent_label[self.first_agent[network] : self.first_agent[network + 1]]
        hint = suggest(name, take(self.vocabulary, labels).to_pylist()) if helpful else ""
        where = self.network_id(network)
        return f"{name!r} is not an agent of network {where!r}{hint}; correct the id"

    def pack(self, networks: Array) -> NetworkPack:
        """`networks` are in rising order, and none of them has a cycle."""
        sizes = np.diff(self.first_agent)[networks]
        edge_counts = np.diff(self.edge_starts)[networks]
        agents = ranges(self.first_agent[networks], sizes)
        edges = ranges(self.edge_starts[networks], edge_counts)
        first_agent = offsets_of(sizes)
        shift = np.repeat(self.first_agent[networks] - first_agent[:-1], edge_counts)
        names = tuple(take(self.vocabulary, self.agent_label[agents]).to_pylist())
        graph = assemble(names, self.tails[edges] - shift, self.heads[edges] - shift)
        return NetworkPack(graph, networks, agents, edges, first_agent)


@dataclass(frozen=True)
class Shocks:
    # Every shocked agent, in rising order.
    sources: Indices
    # The probability that a source shares among all scenarios; -1 if her events are listed.
    spread: Floats
    # Listed events, by source: the place in `sources`, the scenario's id and the probability.
    listed_source: Indices
    listed_scenario: pa.Array
    listed_probability: Floats


@dataclass(frozen=True)
class Sizes:
    """For each source, what she reaches. 0 for the sources of a network that has a problem."""

    agents: Integers
    edges: Integers
    bottlenecks: Integers
    height: Indices
    log10_paths: Floats


@dataclass(frozen=True)
class CustomWeights:
    # (source + 1) × agents + agent, in rising order, with -1 as the source of a general row.
    keys: Integers
    values: Floats


@dataclass(frozen=True)
class Catalogue:
    graphs: Graphs
    shocks: Shocks
    sizes: Sizes
    weights: CustomWeights

    def save(self, writer: ArrayWriter) -> None:
        for section in fields(self):
            part = getattr(self, section.name)
            writer.add(f"{section.name}/", **{f.name: getattr(part, f.name) for f in fields(part)})

    @cached_property
    def first_source(self) -> Integers:
        """The place in `shocks.sources` of each network's first source."""
        return np.searchsorted(self.shocks.sources, self.graphs.first_agent)


@lru_cache(maxsize=1)
def load_catalogue(workspace: Workspace) -> Catalogue:
    """Read once per worker and run."""
    arrays = workspace.array_file("catalogue").load()

    def section(kind: Any, name: str) -> Any:
        return kind(**{field.name: arrays[f"{name}/{field.name}"] for field in fields(kind)})

    return Catalogue(
        section(Graphs, "graphs"),
        section(Shocks, "shocks"),
        section(Sizes, "sizes"),
        section(CustomWeights, "weights"),
    )

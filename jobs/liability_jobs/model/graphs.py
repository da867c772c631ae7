"""Every network of a run as the user gave it, in flat arrays.

Networks are numbered in the order of their ids, and agents by network and then by id. An edge is
one contract. Edges are numbered by tail, head and contract id.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import SupportsInt

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Amounts,
    Array,
    Flags,
    Indices,
    Integers,
    find,
    group_of,
    offsets_of,
    ranges,
)
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.findings import suggest


@dataclass(frozen=True)
class Pairs:
    """The graph with one edge for each supplier and customer, and none that is left out."""

    first_pair: Indices
    heads: Indices
    # A pair's contracts are the edges from `first_edge` on, `contracts` of them.
    first_edge: Indices
    contracts: Indices


@dataclass(frozen=True)
class Graphs:
    """The networks table, checked and numbered."""

    network_ids: pa.Array
    first_agent: Integers
    # Each agent's id, as a place in `vocabulary`, which is sorted.
    agent_label: Indices
    vocabulary: pa.Array
    first_edge: Indices
    heads: Indices
    # MISSING where the networks table gives no loss.
    baseline: Amounts
    # Each edge's id as a place in `contract_ids`, or -1. Empty if the table has no such column.
    contract_label: Indices
    contract_ids: pa.Array
    # The self-loops and cut edges, which scenarios may name, but which nobody can cancel.
    left_out: Indices

    @property
    def has_contract_ids(self) -> bool:
        return len(self.contract_label) > 0

    @cached_property
    def is_used(self) -> Flags:
        flags = np.ones(len(self.heads), np.bool_)
        flags[self.left_out] = False
        return flags

    @cached_property
    def starts_pair(self) -> Flags:
        """Flag the edges that are the first between their two agents."""
        has_new_tail = np.diff(self.tails, prepend=-1) != 0
        has_new_head = np.diff(self.heads, prepend=-1) != 0
        flags: Flags = has_new_tail | has_new_head
        return flags

    @cached_property
    def shares_pair(self) -> Flags:
        """Flag the edges that are one of several between their two agents."""
        is_alone: Flags = self.starts_pair & np.append(self.starts_pair[1:], True)
        return ~is_alone

    @cached_property
    def contract_keys(self) -> Integers:
        """Return a key for each edge, by which its pair and contract id find it.

        The key is the pair's first edge × (contract ids + 1), plus the label + 1, so the keys rise.
        """
        first = np.maximum.accumulate(np.where(self.starts_pair, np.arange(len(self.heads)), 0))
        keys: Integers = first * (len(self.contract_ids) + 1) + self.contract_label + 1
        return keys

    @cached_property
    def pairs(self) -> Pairs:
        firsts = np.flatnonzero(self.starts_pair).astype(np.int32)
        contracts = np.diff(firsts, append=len(self.heads)).astype(np.int32)
        used = self.is_used[firsts]
        first_pair = offsets_of(self.starts_pair & self.is_used)[self.first_edge].astype(np.int32)
        return Pairs(first_pair, self.heads[firsts[used]], firsts[used], contracts[used])

    @cached_property
    def cut_pairs(self) -> Indices:
        """Return the first edge of each pair that `--cycles cut` left out."""
        edges = self.left_out[self.starts_pair[self.left_out]]
        cut: Indices = edges[self.tails[edges] != self.heads[edges]]
        return cut

    @cached_property
    def is_sink(self) -> Flags:
        flags: Flags = np.diff(self.pairs.first_pair) == 0
        return flags

    @cached_property
    def lacks_baseline(self) -> Flags:
        """Flag the edges that have no baseline, and so need a loss from every scenario."""
        return (self.baseline < 0) & self.is_used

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
        """Return the number of each network's first edge, and then the number of edges."""
        return self.first_edge[self.first_agent]

    @cached_property
    def without_baseline(self) -> Integers:
        """Count the edges of each network that have no baseline loss."""
        return np.diff(offsets_of(self.lacks_baseline)[self.edge_starts])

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

    def contracts(self, edges: Array) -> Coded:
        return Coded(self.contract_label[edges], self.contract_ids)

    def agents_of(self, networks: Array) -> Integers:
        return ranges(self.first_agent[networks], np.diff(self.first_agent)[networks])

    def edges_of(self, networks: Array) -> Integers:
        return ranges(self.edge_starts[networks], np.diff(self.edge_starts)[networks])

    def name_agent(self, agent: int) -> str:
        return f"{self.agent_id(agent)!r} in network {self.network_id(self.network_of[agent])!r}"

    def name_edge(self, edge: int) -> str:
        tail, head = self.tails[edge], self.heads[edge]
        network = self.network_id(self.network_of[tail])
        name = f"the edge {self.agent_id(tail)!r} -> {self.agent_id(head)!r}"
        if self.shares_pair[edge]:
            name += f", contract {self.contracts(np.array([edge])).text(0)!r},"
        return f"{name} of network {network!r}"

    @cached_property
    def _agent_keys(self) -> Integers:
        return self.network_of * np.int64(len(self.vocabulary)) + self.agent_label

    def find_agents(self, networks: Array, ids: Coded) -> Integers:
        """Return the number of the agent with each id in each network, or -1."""
        width = np.int64(len(self.vocabulary))
        labels = ids.recode(self.vocabulary)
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

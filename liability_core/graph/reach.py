"""The agents that each shocked source can reach, for many sources at once."""

from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Indices, Integers, offsets_of
from liability_core.graph.network import Network
from liability_core.graph.topology import Ranked


@dataclass(frozen=True)
class Extent:
    """Per source: the reachable agents and edges, and the agents that break Assumption 1."""

    agents: Integers
    edges: Integers
    bottlenecks: Integers


@dataclass(frozen=True)
class Reach:
    """Source k reaches `members[offsets[k]:offsets[k + 1]]`: in topological order, itself first."""

    sources: Indices
    offsets: Integers
    members: Indices
    # The members' places in `network.order`, and each part's number of edges.
    ranks: Indices
    edges: Integers


def extent(network: Network, sources: Indices) -> Extent:
    """Measure each source's part without storing it."""
    return Extent(*_scan(network.ranked, sources, False)[0])


def reach(network: Network, sources: Indices) -> Reach:
    """List each source's part."""
    counts, ranks = _scan(network.ranked, sources, True)
    return Reach(sources, offsets_of(counts[0]), network.order[ranks], ranks, counts[1])


@kernel
def _scan(graph: Ranked, sources: Indices, keep: bool) -> tuple[Integers, Indices]:
    rank, first_edge, _, heads = graph
    marked = np.zeros(len(rank), np.bool_)
    counts = np.zeros((3, len(sources)), np.int64)
    members = np.empty(len(rank), np.int32)
    kept = 0
    for k in range(len(sources)):
        if kept + len(rank) > len(members):
            grown = np.empty(2 * len(members), np.int32)
            for i in range(kept):
                grown[i] = members[i]
            members = grown
        start = position = furthest = rank[sources[k]]
        marked[start] = True
        passed_sink = False
        while position <= furthest:
            if marked[position]:
                marked[position] = False
                degree = first_edge[position + 1] - first_edge[position]
                passed_sink = passed_sink or degree == 0
                counts[0, k] += 1
                counts[1, k] += degree
                # On every path: no edge jumps over the agent, and no path has ended before it.
                if position == furthest and position > start and not passed_sink:
                    counts[2, k] += 1
                for edge in range(first_edge[position], first_edge[position + 1]):
                    ahead = heads[edge]
                    marked[ahead] = True
                    furthest = max(furthest, ahead)
                if keep:
                    members[kept] = position
                    kept += 1
            position += 1
    return counts, members[:kept]

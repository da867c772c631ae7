"""The agents that each shocked source can reach, for many sources at once."""

from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Indices, Integers, offsets_of
from liability_core.compile import kernel
from liability_core.network import Network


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


def extent(network: Network, sources: Indices) -> Extent:
    """Measure each source's part without storing it."""
    return Extent(*_scan(network.first_edge, network.heads, network.order, sources, False)[0])


def reach(network: Network, sources: Indices) -> Reach:
    """List each source's part."""
    counts, members = _scan(network.first_edge, network.heads, network.order, sources, True)
    return Reach(sources, offsets_of(counts[0]), members)


@kernel
def _scan(
    first_edge: Indices, heads: Indices, order: Indices, sources: Indices, keep: bool
) -> tuple[Integers, Indices]:
    rank = np.empty(len(order), np.int32)
    for position in range(len(order)):
        rank[order[position]] = position
    marked = np.zeros(len(order), np.bool_)
    counts = np.zeros((3, len(sources)), np.int64)
    members = np.empty(len(order), np.int32)
    kept = 0
    for k in range(len(sources)):
        if kept + len(order) > len(members):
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
                agent = order[position]
                degree = first_edge[agent + 1] - first_edge[agent]
                passed_sink = passed_sink or degree == 0
                counts[0, k] += 1
                counts[1, k] += degree
                # On every path: no edge jumps over the agent, and no path has ended before it.
                if position == furthest and position > start and not passed_sink:
                    counts[2, k] += 1
                for edge in range(first_edge[agent], first_edge[agent + 1]):
                    ahead = rank[heads[edge]]
                    marked[ahead] = True
                    furthest = max(furthest, ahead)
                if keep:
                    members[kept] = agent
                    kept += 1
            position += 1
    return counts, members[:kept]

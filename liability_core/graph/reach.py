"""The agents that each shocked source can reach, for many sources at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Flags, Indices, Integers, offsets_of
from liability_core.graph.network import Network
from liability_core.graph.topology import Ranked

# A page is 2^6 ranks, and a volume 2^12. See `_Marks`.
_PAGE_BITS = 6
_VOLUME_BITS = 12
# The most edges that one call of a kernel may scan.
_EDGES_AT_ONCE = 300_000_000


class Extent(NamedTuple):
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
    counts = np.zeros((3, len(sources)), np.int64)
    # A kernel cannot be interrupted, so the work of each call is bounded.
    at_once = max(_EDGES_AT_ONCE // max(len(network.heads), 1), 1)
    marks = _Marks.for_agents(len(network.agents))
    for first in range(0, len(sources), at_once):
        some = slice(first, first + at_once)
        _scan(network.ranked, sources[some], marks, False, Extent(*counts[:, some]))
    return Extent(*counts)


def reach(network: Network, sources: Indices) -> Reach:
    """List each source's part."""
    marks = _Marks.for_agents(len(network.agents))
    counts = Extent(*np.zeros((3, len(sources)), np.int64))
    ranks = _scan(network.ranked, sources, marks, True, counts)
    return Reach(sources, offsets_of(counts.agents), network.order.take(ranks), ranks, counts.edges)


class _Marks(NamedTuple):
    """The ranks that a scan has yet to visit. A scan leaves them all cleared.

    `pages` and `volumes` flag the runs of 64 and 4,096 ranks that may have a mark. With them, a
    scan leaps over the ranks in between, as it must when many suppliers share one buyer.
    """

    ranks: Flags
    pages: Flags
    volumes: Flags

    @classmethod
    def for_agents(cls, agents: int) -> "_Marks":
        sizes = agents, (agents >> _PAGE_BITS) + 1, (agents >> _VOLUME_BITS) + 1
        return cls(*(np.zeros(size, np.bool_) for size in sizes))


@kernel
def _scan(graph: Ranked, sources: Indices, marks: _Marks, keep: bool, counts: Extent) -> Indices:
    """Add each source's agents, edges and bottlenecks to `counts`.

    If `keep`, return the ranks of those agents, one source after another.
    """
    first_edge = graph.first_edge
    heads = graph.heads
    marked, pages, volumes = marks
    agents, edges, bottlenecks = counts
    members = np.empty(len(marked) if keep else 0, np.int32)
    kept = 0
    for k in range(len(sources)):
        if keep and kept + len(marked) > len(members):
            grown = np.empty(2 * len(members), np.int32)
            for i in range(kept):
                grown[i] = members[i]
            members = grown
        start = position = furthest = np.int64(graph.rank[sources[k]])
        marked[start] = True
        passed_sink = False
        while position <= furthest:
            page = position >> _PAGE_BITS
            volume = position >> _VOLUME_BITS
            if position > start and position == volume << _VOLUME_BITS and not volumes[volume]:
                position += 1 << _VOLUME_BITS
                continue
            if position > start and position == page << _PAGE_BITS and not pages[page]:
                position += 1 << _PAGE_BITS
                continue
            if marked[position]:
                marked[position] = False
                degree = first_edge[position + 1] - first_edge[position]
                passed_sink = passed_sink or degree == 0
                agents[k] += 1
                edges[k] += degree
                # On every path: no edge jumps over the agent, and no path has ended before it.
                if position == furthest and position > start and not passed_sink:
                    bottlenecks[k] += 1
                for edge in range(first_edge[position], first_edge[position + 1]):
                    ahead = np.uint32(heads[edge])
                    marked[ahead] = pages[ahead >> _PAGE_BITS] = True
                    volumes[ahead >> _VOLUME_BITS] = True
                    furthest = max(furthest, np.int64(ahead))
                if keep:
                    members[kept] = position
                    kept += 1
                # The scan is past the tests of these two flags.
                pages[page] = volumes[volume] = False
            position += 1
    return members[:kept]

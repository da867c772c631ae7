"""Order, height and cycles of a directed graph held as `first_edge` and `heads`."""

from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Indices, Integers, group_of, offsets_of, ranges


class Ranked(NamedTuple):
    """The graph again, with each agent numbered by its place in a topological order.

    Passes over this copy read memory in sequence, which matters on a large graph.
    """

    rank: Indices
    first_edge: Indices
    tails: Indices
    heads: Indices


def ranked(first_edge: Indices, heads: Indices, order: Indices) -> Ranked:
    """Return a copy of the graph in which each agent's number is its place in `order`."""
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    degrees = np.diff(first_edge)[order]
    starts = offsets_of(degrees).astype(np.int32)
    return Ranked(rank, starts, group_of(starts), rank[heads[ranges(first_edge[order], degrees)]])


def topological_order(first_edge: Indices, heads: Indices) -> Indices:
    """Order the agents so that every edge points forward. Leave out any on or behind a cycle.

    Each root is followed, breadth first, as far as it goes before the next is started, so that
    networks laid side by side keep their own order and stay contiguous.
    """
    agents = len(first_edge) - 1
    waiting = np.bincount(heads, minlength=agents)
    order = np.empty(agents, np.int32)
    return order[: _place(first_edge, heads, waiting, order)]


@kernel
def _place(first_edge: Indices, heads: Indices, waiting: Integers, order: Indices) -> int:
    """Fill `order`, and return how many agents it holds.

    `waiting` counts each agent's incoming edges from agents who are not yet placed.
    """
    placed = 0
    for root in range(len(order)):
        if waiting[root] != 0:
            continue
        order[placed] = root
        position = placed
        placed += 1
        while position < placed:
            agent = order[position]
            waiting[agent] = -1
            position += 1
            for edge in range(first_edge[agent], first_edge[agent + 1]):
                head = heads[edge]
                waiting[head] -= 1
                if waiting[head] == 0:
                    order[placed] = head
                    placed += 1
    return placed


@kernel
def heights(first_edge: Indices, heads: Indices, order: Indices) -> Indices:
    """Return the number of edges on each agent's longest path to a sink."""
    height = np.zeros(len(first_edge) - 1, np.int32)
    for position in range(len(order) - 1, -1, -1):
        agent = order[position]
        for edge in range(first_edge[agent], first_edge[agent + 1]):
            height[agent] = max(height[agent], height[heads[edge]] + 1)
    return height


def find_cycle(tails: Indices, heads: Indices) -> list[int]:
    """Return a cycle among the edges left out of the order, from its smallest agent back to it.

    Every tail of such an edge has a predecessor that was left out too, so walking backwards must
    meet itself.
    """
    predecessor = dict(zip(heads[::-1].tolist(), tails[::-1].tolist(), strict=True))
    visited: dict[int, int] = {}
    agent = int(tails[0])
    while agent not in visited:
        visited[agent] = len(visited)
        agent = predecessor[agent]
    cycle = list(visited)[visited[agent] :][::-1]
    start = cycle.index(min(cycle))
    return cycle[start:] + cycle[: start + 1]

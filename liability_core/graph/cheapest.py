"""The cheapest route from each agent to a sink, in a graph that may have cycles."""

import heapq

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Indices, Integers, offsets_of


def cheapest_routes(agents: int, tails: Indices, heads: Indices, losses: Floats) -> Floats:
    """Return the loss of each agent's cheapest route to a sink, or infinity if it has none.

    The graph must have no self-loops.
    """
    by_head = np.argsort(heads, kind="stable")
    first_incoming = offsets_of(np.bincount(heads, minlength=agents))
    least = np.where(np.bincount(tails, minlength=agents) == 0, 0, np.inf)
    _dijkstra(first_incoming, tails[by_head], losses[by_head], least)
    return least


@kernel
def _dijkstra(first_incoming: Integers, tails: Indices, losses: Floats, least: Floats) -> None:
    """Lower `least`, which starts as 0 at the sinks, along edges that are sorted by head."""
    queue = [(0.0, agent) for agent in range(len(least)) if least[agent] == 0]
    while queue:
        loss, agent = heapq.heappop(queue)
        if loss > least[agent]:
            continue
        for edge in range(first_incoming[agent], first_incoming[agent + 1]):
            tail = np.int64(tails[edge])
            if loss + losses[edge] < least[tail]:
                least[tail] = loss + losses[edge]
                heapq.heappush(queue, (least[tail], int(tail)))

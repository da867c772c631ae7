"""Where each agent stands in the part that a shock reaches."""

from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Indices, Integers
from liability_core.graph.network import Network
from liability_core.graph.path_counts import step_probabilities
from liability_core.graph.reach import Reach
from liability_core.graph.topology import Ranked

# Counts of paths are compared modulo this prime, whose products fit in 64 bits.
PRIME = 2**31 - 1


class WalkStatistics(NamedTuple):
    """One value for each member of each part."""

    # The share of the source's paths that it is on.
    path_share: Floats
    # 1 + the fewest edges from the source.
    distance: Integers
    degree: Integers


def walk_statistics(network: Network, parts: Reach) -> WalkStatistics:
    """Return the share of paths, the distance and the degree of each member of each part."""
    return _walk(network.ranked, step_probabilities(network), parts.offsets, parts.ranks)


@kernel
def _walk(graph: Ranked, step: Floats, offsets: Integers, members: Indices) -> WalkStatistics:
    """Go forwards through each part, given by the `offsets` and ranks of a `Reach`."""
    first_edge = graph.first_edge
    heads = graph.heads
    agents = len(first_edge) - 1
    share = np.zeros(agents)
    distance = np.zeros(agents, np.int64)
    fed = np.zeros(agents, np.int64)
    shares = np.empty(len(members))
    distances = np.empty(len(members), np.int64)
    degrees = np.empty(len(members), np.int64)
    for k in range(len(offsets) - 1):
        source = members[offsets[k]]
        share[source] = 1.0
        distance[source] = 1
        for row in range(offsets[k], offsets[k + 1]):
            agent = members[row]
            for edge in range(first_edge[agent], first_edge[agent + 1]):
                head = heads[edge]
                share[head] += share[agent] * step[edge]
                if distance[head] == 0 or distance[head] > distance[agent] + 1:
                    distance[head] = distance[agent] + 1
                fed[head] += 1
            shares[row] = share[agent]
            distances[row] = distance[agent]
            degrees[row] = fed[agent] + first_edge[agent + 1] - first_edge[agent]
            share[agent] = 0.0
            distance[agent] = 0
            fed[agent] = 0
    return WalkStatistics(shares, distances, degrees)


@kernel
def paths_through_modulo(graph: Ranked, offsets: Integers, members: Indices) -> Integers:
    """Count its source's paths through each member of each part, modulo `PRIME`."""
    first_edge = graph.first_edge
    heads = graph.heads
    after = np.zeros(len(first_edge) - 1, np.int64)
    for agent in range(len(after) - 1, -1, -1):
        if first_edge[agent] == first_edge[agent + 1]:
            after[agent] = 1
        for edge in range(first_edge[agent], first_edge[agent + 1]):
            after[agent] = (after[agent] + after[heads[edge]]) % PRIME
    before = np.zeros(len(after), np.int64)
    through = np.empty(len(members), np.int64)
    for k in range(len(offsets) - 1):
        before[members[offsets[k]]] = 1
        for row in range(offsets[k], offsets[k + 1]):
            agent = members[row]
            for edge in range(first_edge[agent], first_edge[agent + 1]):
                before[heads[edge]] = (before[heads[edge]] + before[agent]) % PRIME
            through[row] = before[agent] * after[agent] % PRIME
            before[agent] = 0
    return through

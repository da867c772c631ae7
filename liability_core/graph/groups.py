"""Strongly connected groups: the agents who can all reach each other."""

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Indices


@kernel
def strong_groups(first_edge: Indices, heads: Indices) -> Indices:
    """For each agent, a number that she shares with her group alone (Tarjan's algorithm)."""
    agents = len(first_edge) - 1
    group = np.full(agents, -1, np.int32)
    # When each agent was first visited, from 1; and the earliest open visit that she leads to.
    visit, earliest = np.zeros(agents, np.int32), np.zeros(agents, np.int32)
    next_edge = first_edge[:-1].copy()
    path, unassigned = np.empty(agents, np.int32), np.empty(agents, np.int32)
    visits = waiting = 0
    for root in range(agents):
        if visit[root]:
            continue
        path[0], depth = root, 1
        while depth:
            agent = path[depth - 1]
            if not visit[agent]:
                visits += 1
                visit[agent] = earliest[agent] = visits
                unassigned[waiting] = agent
                waiting += 1
            if next_edge[agent] < first_edge[agent + 1]:
                head = heads[next_edge[agent]]
                if not visit[head]:  # The edge is looked at again on the way back.
                    path[depth] = head
                    depth += 1
                    continue
                if group[head] < 0:
                    earliest[agent] = min(earliest[agent], earliest[head])
                next_edge[agent] += 1
                continue
            depth -= 1
            if earliest[agent] == visit[agent]:
                while group[agent] < 0:
                    waiting -= 1
                    group[unassigned[waiting]] = agent
    return group

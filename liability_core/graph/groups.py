"""Groups of agents: those who can all reach each other, and those whom any chain joins."""

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Indices, offsets_of


def joined_groups(count: int, ones: Array, others: Array) -> Indices:
    """Return each member's group, where link k joins `ones[k]` and `others[k]`.

    Groups are numbered from 0, in the order of their first members.

    >>> joined_groups(4, np.array([3]), np.array([1])).tolist()
    [0, 1, 2, 1]
    """
    tails, heads = np.append(ones, others), np.append(others, ones)
    first_edge = offsets_of(np.bincount(tails, minlength=count)).astype(np.int32)
    # With every link in both directions, a group is named after its first member.
    first_member = strong_groups(first_edge, heads[np.argsort(tails)].astype(np.int32))
    return np.unique(first_member, return_inverse=True)[1].astype(np.int32)


@kernel
def strong_groups(first_edge: Indices, heads: Indices) -> Indices:
    """Label each agent with one member of its strongly connected group (Tarjan's algorithm)."""
    agents = len(first_edge) - 1
    group = np.full(agents, -1, np.int32)
    # When each agent was first visited, counted from 1.
    visit = np.zeros(agents, np.int32)
    # The earliest visit that each agent leads to, among the agents that have no group yet.
    earliest = np.zeros(agents, np.int32)
    next_edge = first_edge[:-1].copy()
    path = np.empty(agents, np.int32)
    unassigned = np.empty(agents, np.int32)
    visits = waiting = 0
    for root in range(agents):
        if visit[root]:
            continue
        path[0] = root
        depth = 1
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

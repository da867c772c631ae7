"""Leave out edges until no cycle is left, preferring light ones, and no more than are needed.

The lightest such set is NP-hard to find. So the agents of each strongly connected group are put in
a greedy order (Eades, Lin and Smyth, 1993), and the edges that run backwards are left out. Then
every one of those that closes no cycle is put back, the heaviest first.
"""

import heapq
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Array, Flags, Floats, Indices, group_of, offsets_of
from liability_core.graph.groups import strong_groups

# Each edge weighs this share of its group's heaviest more, so that weightless ones count too.
_LEAST_WEIGHT = 1e-9
# The two rows of an `_Adjacency`.
_FORWARD, _BACKWARD = 0, 1


class _Adjacency(NamedTuple):
    """Each array has a row for the edges that leave an agent, and one for those that enter her."""

    first: Indices
    edges: Indices
    # By edge: its head in the first row, and its tail in the second.
    far_end: Indices


def edges_to_cut(first_edge: Indices, heads: Indices, weights: Floats) -> Flags:
    """Which edges to leave out. The graph has no self-loops, and ties go by agent number.

    Edges are sorted by tail and then head, so that the order of the input's rows plays no part.
    """
    all_tails, group = group_of(first_edge), strong_groups(first_edge, heads)
    inside = np.flatnonzero(group[all_tails] == group[heads])
    cut = np.zeros(len(heads), np.bool_)
    if not len(inside):
        return cut
    tails, heads, edge_group = all_tails[inside], heads[inside], group[all_tails[inside]]
    heaviest = np.zeros(len(group))
    np.maximum.at(heaviest, edge_group, weights[inside])
    weights = weights[inside] / np.where(heaviest > 0, heaviest, 1)[edge_group] + _LEAST_WEIGHT
    graph = _adjacency(len(group), tails, heads)

    # Going by the surplus of outgoing weight suits a tangle. Going by the incoming weight alone
    # finds the lightest edge of a plain ring. Each group takes the better of the two.
    places = [_greedy_order(graph, weights, share) for share in (1.0, 0.0)]
    lost = [
        np.bincount(edge_group, np.where(p[tails] > p[heads], weights, 0), len(group))
        for p in places
    ]
    place = np.where((lost[0] <= lost[1])[group], places[0], places[1])
    order = np.lexsort((place, group)).astype(np.int32)

    is_kept = place[tails] < place[heads]
    backward = np.flatnonzero(~is_kept)
    _put_back(graph, order, is_kept, backward[np.argsort(-weights[backward], kind="stable")])
    cut[inside[~is_kept]] = True
    return cut


def _adjacency(agents: int, tails: Indices, heads: Indices) -> _Adjacency:
    first = [offsets_of(np.bincount(ends, minlength=agents)) for ends in (tails, heads)]
    edges = [np.argsort(ends, kind="stable") for ends in (tails, heads)]
    return _Adjacency(*(np.array(rows, np.int32) for rows in (first, edges, [heads, tails])))


@kernel
def _greedy_order(graph: _Adjacency, weights: Floats, outgoing_share: float) -> Indices:
    """Each agent's place. Sinks go last, and sources first; failing those, the cheapest agent.

    She is the one with the least incoming weight, less `outgoing_share` of her outgoing weight.
    """
    first, edges, far_end = graph
    agents = first.shape[1] - 1
    degree, price = first[:, 1:] - first[:, :-1], np.zeros(agents)
    # What an edge adds to the price of its head, and of its tail.
    factor = (1.0, -outgoing_share)
    for side in (_FORWARD, _BACKWARD):
        for edge in range(len(weights)):
            price[far_end[side, edge]] += factor[side] * weights[edge]
    for agent in range(agents):
        if degree[_FORWARD, agent] == 0:
            price[agent] = -np.inf
    queue = [(price[agent], agent) for agent in range(agents)]
    heapq.heapify(queue)
    place, front, back = np.full(agents, -1, np.int32), 0, agents - 1
    while queue:
        listed_price, agent = heapq.heappop(queue)
        if place[agent] >= 0 or listed_price != price[agent]:
            continue
        if degree[_FORWARD, agent] == 0:
            place[agent], back = back, back - 1
        else:
            place[agent], front = front, front + 1
        for side in (_FORWARD, _BACKWARD):
            for edge in edges[side, first[side, agent] : first[side, agent + 1]]:
                other = np.int64(far_end[side, edge])
                if place[other] < 0:
                    degree[1 - side, other] -= 1
                    price[other] -= factor[side] * weights[edge]
                    if degree[1 - side, other] == 0:
                        price[other] = -np.inf
                    heapq.heappush(queue, (price[other], int(other)))
    return place


@inlined
def _move_past(
    order: Indices, place: Indices, start: int, end: int, seen: Indices, mark: int, room: Indices
) -> None:
    """Between two places, move the marked agents to `end`, keeping their order and the others'."""
    step = 1 if start < end else -1
    free, moved = start, 0
    for at in range(start, end + step, step):
        agent = order[at]
        if seen[agent] == mark:
            room[moved] = agent
            moved += 1
        else:
            order[free], place[agent] = agent, free
            free += step
    for agent in room[:moved]:
        order[free], place[agent] = agent, free
        free += step


@kernel
def _put_back(graph: _Adjacency, order: Indices, is_kept: Flags, candidates: Array) -> None:
    """Keep each candidate that closes no cycle. `order` stays topological for the kept edges.

    A cycle would run from the edge's head to its tail, through the places between them. The search
    goes from both ends, always on the side that has done less, until they meet or one runs out.
    """
    first, edges, far_end = graph
    place = np.empty(len(order), np.int32)
    for at, agent in enumerate(order):
        place[agent] = at
    seen = np.full((2, len(order)), -1, np.int32)
    queue = np.empty((2, len(order)), np.int32)
    done, queued, work = np.zeros(2, np.int64), np.zeros(2, np.int64), np.zeros(2, np.int64)
    for candidate in candidates:
        low, high = place[far_end[_FORWARD, candidate]], place[far_end[_BACKWARD, candidate]]
        if high < low:
            is_kept[candidate] = True
            continue
        for side in (_FORWARD, _BACKWARD):
            queue[side, 0] = far_end[side, candidate]
            seen[side, queue[side, 0]] = candidate
            done[side], queued[side], work[side] = 0, 1, 0
        side, closes_cycle = _FORWARD, False
        while done[side] < queued[side] and not closes_cycle:
            agent = queue[side, done[side]]
            done[side] += 1
            work[side] += first[side, agent + 1] - first[side, agent]
            for edge in edges[side, first[side, agent] : first[side, agent + 1]]:
                other = far_end[side, edge]
                if is_kept[edge] and low <= place[other] <= high and seen[side, other] != candidate:
                    closes_cycle |= seen[1 - side, other] == candidate
                    seen[side, other] = candidate
                    queue[side, queued[side]] = other
                    queued[side] += 1
            if done[side] < queued[side] and work[side] > work[1 - side]:
                side = 1 - side
        if not closes_cycle:
            start, end = (low, high) if side == _FORWARD else (high, low)
            _move_past(order, place, start, end, seen[side], candidate, queue[side])
            is_kept[candidate] = True

"""Leave out edges until no cycle is left, preferring light ones, and no more than are needed.

The lightest such set is NP-hard to find. So the agents of each strongly connected group are put in
a greedy order (Eades, Lin and Smyth, 1993), and the edges that run backwards are left out. Then
every one of those that closes no cycle is put back, the heaviest first.

The searches for such a cycle grow faster than the network. So each group has an allowance of work
for them. Once that is spent, only short searches are made. If one is given up, its edge stays out.
"""

import heapq
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Array, Flags, Floats, Indices, Integers, group_of, offsets_of
from liability_core.graph.groups import strong_groups

# This share of a group's heaviest weight is added to each edge, so that weightless ones count too.
_LEAST_WEIGHT = 1e-9
# A group's searches may look at this many edges in all, and at a few more for each of its edges.
_BASE_ALLOWANCE = 20_000_000
_ALLOWANCE_PER_EDGE = 10
# Once that is spent, a search may look at only this many edges.
_SHORT_SEARCH = 50
# Levels are renumbered before they come closer than this share of their range.
_LEAST_STEP = 1e-15
# The two rows of an `_Adjacency`.
_FORWARD, _BACKWARD = 0, 1


class _Adjacency(NamedTuple):
    """Each array has a row for the edges that leave an agent, and one for those that enter it."""

    first: Indices
    edges: Indices
    # By edge: its head in the first row, and its tail in the second.
    far_end: Indices


class Cut(NamedTuple):
    """Which edges to leave out, and how many of those might be put back after all."""

    is_cut: Flags
    in_doubt: int


class _Candidates(NamedTuple):
    """The edges that are left out at first, the heaviest first, and the group of each."""

    edges: Array
    groups: Indices


def edges_to_cut(first_edge: Indices, heads: Indices, weights: Floats) -> Cut:
    """Choose light edges whose removal leaves no cycle. Ties go by agent number.

    The graph must have no self-loops. Its edges are sorted by tail and then head, so that the order
    of the input's rows plays no part.
    """
    all_tails = group_of(first_edge)
    group = strong_groups(first_edge, heads)
    inside = np.flatnonzero(group[all_tails] == group[heads])
    cut = np.zeros(len(heads), np.bool_)
    if not len(inside):
        return Cut(cut, 0)
    tails = all_tails[inside]
    heads = heads[inside]
    edge_group = group[tails]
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

    is_kept = place[tails] < place[heads]
    backward = np.flatnonzero(~is_kept)
    backward = backward[np.argsort(-weights[backward], kind="stable")]
    level = np.argsort(np.lexsort((place, group))).astype(np.float64)
    allowance = _BASE_ALLOWANCE + _ALLOWANCE_PER_EDGE * np.bincount(edge_group)
    candidates = _Candidates(backward, edge_group[backward])
    in_doubt = _put_back(graph, level, is_kept, candidates, allowance)
    cut[inside[~is_kept]] = True
    return Cut(cut, in_doubt)


def _adjacency(agents: int, tails: Indices, heads: Indices) -> _Adjacency:
    first = [offsets_of(np.bincount(ends, minlength=agents)) for ends in (tails, heads)]
    edges = [np.argsort(ends, kind="stable") for ends in (tails, heads)]
    return _Adjacency(*(np.array(rows, np.int32) for rows in (first, edges, [heads, tails])))


@kernel
def _greedy_order(graph: _Adjacency, weights: Floats, outgoing_share: float) -> Indices:
    """Return each agent's place in an order in which little weight runs backwards.

    Sinks go last, and sources first. When there is neither, the agent with the lowest price goes
    next. Its price is its incoming weight, less `outgoing_share` of its outgoing weight.
    """
    first, edges, far_end = graph
    agents = first.shape[1] - 1
    degree = first[:, 1:] - first[:, :-1]
    price = np.zeros(agents)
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
    place = np.full(agents, -1, np.int32)
    front = 0
    back = agents - 1
    while queue:
        listed_price, agent = heapq.heappop(queue)
        if place[agent] >= 0 or listed_price != price[agent]:
            continue
        if degree[_FORWARD, agent] == 0:
            place[agent] = back
            back -= 1
        else:
            place[agent] = front
            front += 1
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
def _relabel(level: Floats, moved: Indices, start: float, end: float) -> bool:
    """Give these agents levels from just past `start` towards `end`, keeping their order.

    Returns False, and changes nothing, if there is no room for them.
    """
    step = (end - start) / (len(moved) + 1)
    if abs(end - start) < 1 and abs(step) < _LEAST_STEP * len(level):
        return False
    for rank, place in enumerate(np.argsort(level[moved] * step), 1):
        level[moved[place]] = start + rank * step
    return True


@kernel
def _put_back(
    graph: _Adjacency, level: Floats, is_kept: Flags, candidates: _Candidates, allowance: Integers
) -> int:
    """Keep each candidate that closes no cycle. Every kept edge runs to a higher `level`.

    A cycle would run from the edge's head to its tail, through the levels between them. The search
    goes from both ends, always on the side that has done less, until they meet or one runs out.
    The side that ran out is then moved past the other end.

    Returns the number of searches that were given up.
    """
    first, edges, far_end = graph
    # In the order of `edges`: the far end of each kept edge, or -1. A search reads only this.
    neighbours = np.empty_like(edges)
    slot_of = np.empty_like(edges)
    for side in (_FORWARD, _BACKWARD):
        for slot, edge in enumerate(edges[side]):
            neighbours[side, slot] = far_end[side, edge] if is_kept[edge] else -1
            slot_of[side, edge] = slot
    seen = np.full((2, len(level)), -1, np.int32)
    queue = np.empty((2, len(level)), np.int32)
    # Each side counts the agents that it has searched from, those it has found, and its edges.
    done = np.zeros(2, np.int64)
    queued = np.zeros(2, np.int64)
    work = np.zeros(2, np.int64)
    # For each side: the nearest level past the other end that one of its agents leads to.
    beyond = np.zeros(2)
    given_up = 0
    for candidate, group in zip(candidates.edges, candidates.groups):  # noqa: B905
        low, high = level[far_end[_FORWARD, candidate]], level[far_end[_BACKWARD, candidate]]
        beyond[_FORWARD] = high + 1
        beyond[_BACKWARD] = low - 1
        for side in (_FORWARD, _BACKWARD):
            queue[side, 0] = far_end[side, candidate]
            seen[side, queue[side, 0]] = candidate
            done[side] = 0
            queued[side] = 1
            work[side] = 0

        side = _FORWARD
        stays_out = False
        while low <= high and done[side] < queued[side] and not stays_out:
            agent = queue[side, done[side]]
            work[side] += first[side, agent + 1] - first[side, agent]
            if work[_FORWARD] + work[_BACKWARD] > max(allowance[group], _SHORT_SEARCH):
                given_up += 1
                stays_out = True
                break
            done[side] += 1
            for other in neighbours[side, first[side, agent] : first[side, agent + 1]]:
                if other < 0:
                    continue
                if level[other] > high:
                    beyond[_FORWARD] = min(beyond[_FORWARD], level[other])
                elif level[other] < low:
                    beyond[_BACKWARD] = max(beyond[_BACKWARD], level[other])
                elif seen[side, other] != candidate:
                    stays_out |= seen[1 - side, other] == candidate
                    seen[side, other] = candidate
                    queue[side, queued[side]] = other
                    queued[side] += 1
            if done[side] < queued[side] and work[side] > work[1 - side]:
                side = 1 - side
        allowance[group] -= work[_FORWARD] + work[_BACKWARD]
        if stays_out:
            continue

        moved = queue[side, : queued[side]]
        other_end = far_end[1 - side, candidate]
        if low <= high and not _relabel(level, moved, level[other_end], beyond[side]):
            # There was no room, so spread all the levels out to whole numbers and try again.
            level[np.argsort(level)] = np.arange(len(level))
            direction = (1, -1)[side]
            _relabel(level, moved, level[other_end], level[other_end] + direction)
        is_kept[candidate] = True
        for side in (_FORWARD, _BACKWARD):
            neighbours[side, slot_of[side, candidate]] = far_end[side, candidate]
    return given_up

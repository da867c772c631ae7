"""The Shapley weights w* (section 4), without convolution or overflow.

w*_i = E[1{i moves on the path} / y] for a uniformly random path of y edges. With
1/y = Σ a_k t_k^y, the expectation factors at i into a forward and a backward part, and the
backward part serves every source. Every term is positive, so small weights keep their accuracy.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core._native.lanes import WIDTH, allocate, load, repeat, store, total, where
from liability_core.arrays import Floats, Indices, Integers, chunks, offsets_of, positions_of
from liability_core.graph.network import Network, source_number
from liability_core.graph.path_counts import step_probabilities
from liability_core.graph.reach import Reach, reach
from liability_core.graph.topology import Ranked

# For paths of up to this many edges, the quadrature of 1/y is exact.
_EXACT_UP_TO = 128
# The sources that share a backward pass list at most this many edges, or one network's worth.
_LISTED_EDGES = 8_000_000
# Nor do they list more than this many networks' worth.
_LISTED_NETWORKS = 32
# Smaller terms count as 0, which spares the processor arithmetic on subnormal numbers.
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)


class _Chosen(NamedTuple):
    """The parts `which` of a `Reach`, its offsets and ranks, and room to list their edges."""

    which: Integers
    offsets: Integers
    ranks: Indices
    edge_offsets: Integers
    edges: Indices


def shapley_weights(network: Network, source: str | None = None) -> Floats:
    """Return the Shapley weights w* in floating point, for a network of any depth.

    Give each path from the source to a sink an equal part of the bill. Split that part equally
    among the agents who cancel along it. An agent's weight is the sum of its parts.

    Parameters
    ----------
    network : Network
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.

    Returns
    -------
    ndarray of float
        One weight for each of `network.agents`, within 1e-10 (relative) of the exact value. Sinks
        and unreachable agents get 0, and so does a weight below the smallest double.

    Raises
    ------
    ModelError
        If the source is unknown or a sink, or is left out where there are several.

    Examples
    --------
    There are two paths. The source bears all of the direct one, and half of the other.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> dict(zip(network.agents, shapley_weights(network).round(12).tolist()))
    {'i': 0.25, 's': 0.75, 't': 0.0}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 4.
    """
    part = reach(network, np.array([source_number(network, source)], np.int32))
    weights = np.zeros(len(network.agents))
    weights.put(part.members, shapley_scores(network, part))
    return weights


def shapley_scores(network: Network, parts: Reach) -> Floats:
    """Return w* for every member of every part."""
    step = step_probabilities(network)
    scores = np.zeros(len(parts.members))
    # The quadrature depends on the source alone, so that its neighbours in a task do not matter.
    depths = np.array([_depth_class(height) for height in network.height[parts.sources].tolist()])
    vectors = allocate(2 * len(network.agents))
    for depth, same in positions_of(depths):
        # Enough sources at a time to be worth a backward pass, and few enough to list their edges.
        sizes = offsets_of(parts.edges[same])
        limit = min(_LISTED_NETWORKS * len(step), max(len(step), _LISTED_EDGES))
        for some in chunks(sizes, limit):
            bounds = sizes[some.start : some.stop + 1] - sizes[some.start]
            edges = np.empty(bounds[-1], np.int32)
            chosen = _Chosen(np.array(same[some]), parts.offsets, parts.ranks, bounds, edges)
            _integrate(network.ranked, step, *_quadrature(depth), chosen, vectors, scores)
    return scores


def _depth_class(height: int) -> int:
    """Round a height up: to whole vectors of exact nodes, or else to a power of 16."""
    if height <= _EXACT_UP_TO:
        return -(-height // (2 * WIDTH)) * 2 * WIDTH
    hexadecimal_digits = -(-height.bit_length() // 4)
    return int(16**hexadecimal_digits)


@cache
def _quadrature(depth: int) -> tuple[Floats, Floats]:
    """Return nodes t and factors a such that Σ a_k t_k^y = 1/y for 1 <= y <= depth.

    They fill a whole number of vectors.
    """
    if depth <= _EXACT_UP_TO:
        # 1/y = ∫₀¹ t^(y−1) dt, which Gauss–Legendre integrates exactly.
        x, w = np.polynomial.legendre.leggauss(depth // 2)
        return (x + 1) / 2, w / (x + 1)
    # 1/y = ∫ exp(u − y·eᵘ) du by the trapezoid rule, which at this step is good to 2e-13.
    # The rates eᵘ fall from 36, where exp(−eᵘ) is 2e-16, to where y·eᵘ is at most 1e-7.
    step = 0.3
    top = np.log(36.0)
    count = int(np.ceil((top - np.log(1e-7 / depth)) / step / WIDTH)) * WIDTH
    rate = np.exp(top - step * np.arange(count))
    factors = step * rate
    factors[-1] /= -np.expm1(-step)  # The last node stands for the whole tail, where t^y is 1.
    return np.exp(-rate), factors


@kernel
def _integrate(
    graph: Ranked,
    step: Floats,
    nodes: Floats,
    factors: Floats,
    chosen: _Chosen,
    vectors: Floats,
    scores: Floats,
) -> None:
    """Add w* to the `scores` of the chosen parts. `vectors` is room for two for each agent.

    Both passes run over flat lists of edges: a loop per agent would mispredict its end.
    """
    rank_of, first_edge, tails, heads = graph
    which, offsets, ranks, bounds, edges = chosen
    backward, forward = vectors[: len(rank_of)], vectors[len(rank_of) :]
    used = 0
    for k in which:
        for member in range(offsets[k], offsets[k + 1]):
            tail = np.uint32(ranks[member])
            for edge in range(first_edge[tail], first_edge[tail + 1]):
                edges[np.uint64(used)] = edge
                used += 1
    zero = repeat(0.0)
    negligible = repeat(_SMALLEST_NORMAL)
    for block in range(len(nodes) // WIDTH):
        node = load(nodes, block)
        for agent in range(len(backward)):
            is_sink = first_edge[agent] == first_edge[agent + 1]
            store(backward, agent, repeat(1.0 if is_sink else 0.0))
        # An agent's edges are adjacent, so its sum so far stays in a register.
        latest = np.int32(-1)
        summed = zero
        for edge in range(len(heads) - 1, -1, -1):
            at = np.uint32(edge)
            term = repeat(step[at]) * node * load(backward, heads[at])
            term = where(term <= negligible, zero, term)
            summed = where(repeat(tails[at] == latest), summed, zero) + term
            latest = tails[at]
            store(backward, latest, summed)
        for place, k in enumerate(which):
            store(forward, ranks[offsets[k]], load(factors, block))
            for listed in range(np.uint64(bounds[place]), np.uint64(bounds[place + 1])):
                at = np.uint32(edges[listed])
                term = repeat(step[at]) * node * load(forward, tails[at])
                term = where(term <= negligible, zero, term)
                store(forward, heads[at], load(forward, heads[at]) + term)
            for member in range(np.uint64(offsets[k]), np.uint64(offsets[k + 1])):
                rank = np.uint32(ranks[member])
                moves = first_edge[rank] < first_edge[rank + 1]
                share = total(load(forward, rank) * load(backward, rank))
                scores[member] += share if moves else 0.0
                store(forward, rank, zero)

"""The Shapley weights w* (section 4), without convolution or overflow.

w*_i = E[1{i moves on the path} / y] for a uniformly random path of y edges. With
1/y = Σ a_k t_k^y, the expectation factors at i into a forward and a backward part, and the
backward part serves every source. Every term is positive, so small weights keep their accuracy.
"""

from functools import cache

import numpy as np

from liability_core.arrays import Floats, Indices, Integers
from liability_core.compile import kernel
from liability_core.network import Network, source_number
from liability_core.path_counts import step_probabilities
from liability_core.reach import Reach, reach

# Nodes t_k are carried through the graph this many at a time, which bounds the memory.
_LANES = 16
_EXACT_UP_TO = 128
_SMALLEST_NORMAL = float(np.finfo(np.float64).tiny)


def shapley_weights(network: Network, source: str | None = None) -> Floats:
    """w* for a shock at `source`, one per agent, within 1e-10 (relative) of the exact value.

    Sinks and unreachable agents get 0, and so does a weight below the smallest double.
    Raises `ModelError` for an unknown source or a sink.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> dict(zip(network.agents, shapley_weights(network).round(12).tolist()))
    {'i': 0.25, 's': 0.75, 't': 0.0}
    """
    part = reach(network, np.array([source_number(network, source)], np.int32))
    weights = np.zeros(len(network.agents))
    weights[part.members] = shapley_scores(network, part)
    return weights


def shapley_scores(network: Network, parts: Reach) -> Floats:
    """w* for every member of every part."""
    step = step_probabilities(network)
    scores = np.zeros(len(parts.members))
    # The quadrature depends on the source alone, so that its neighbours in a task do not matter.
    by_depth: dict[int, list[int]] = {}
    for k, height in enumerate(network.height[parts.sources].tolist()):
        by_depth.setdefault(_depth_class(height), []).append(k)
    graph = network.first_edge, network.heads, network.order
    for depth, which in by_depth.items():
        nodes, factors = _quadrature(depth)
        _integrate(
            *graph, step, nodes, factors, np.array(which), parts.offsets, parts.members, scores
        )
    return scores


def _depth_class(height: int) -> int:
    if height <= _EXACT_UP_TO:
        return -(-height // (2 * _LANES)) * 2 * _LANES
    return int(16 ** -(-height.bit_length() // 4))


@cache
def _quadrature(depth: int) -> tuple[Floats, Floats]:
    """t and a with Σ a_k t_k^y = 1/y for 1 <= y <= depth, in a whole number of lanes."""
    if depth <= _EXACT_UP_TO:
        # 1/y = ∫₀¹ t^(y−1) dt, which Gauss–Legendre integrates exactly.
        x, w = np.polynomial.legendre.leggauss(depth // 2)
        return (x + 1) / 2, w / (x + 1)
    # 1/y = ∫ exp(u − y·eᵘ) du by the trapezoid rule, which at this step is good to 2e-13.
    step, top = 0.3, np.log(36.0)
    count = int(np.ceil((top - np.log(1e-7 / depth)) / step / _LANES)) * _LANES
    rate = np.exp(top - step * np.arange(count))
    factors = step * rate
    factors[-1] /= -np.expm1(-step)  # The last node stands for the whole tail, where t^y is 1.
    return np.exp(-rate), factors


@kernel
def _integrate(
    first_edge: Indices,
    heads: Indices,
    order: Indices,
    step: Floats,
    nodes: Floats,
    factors: Floats,
    which: Integers,
    offsets: Integers,
    members: Indices,
    scores: Floats,
) -> None:
    backward = np.empty((len(order), _LANES))
    forward = np.zeros((len(order), _LANES))
    carried = np.empty(_LANES)
    lanes = min(len(nodes), _LANES)  # Not a constant, or LLVM unrolls instead of vectorising.
    for base in range(0, len(nodes), _LANES):
        for position in range(len(order) - 1, -1, -1):
            agent = order[position]
            first, last = first_edge[agent], first_edge[agent + 1]
            for lane in range(lanes):
                carried[lane] = 0.0
            for edge in range(first, last):
                head, chance = heads[edge], step[edge]
                for lane in range(lanes):
                    carried[lane] += chance * backward[head, lane]
            for lane in range(lanes):
                value = carried[lane] * nodes[base + lane] if first < last else 1.0
                backward[agent, lane] = value if value >= _SMALLEST_NORMAL else 0.0
        for k in which:
            for lane in range(lanes):
                forward[members[offsets[k]], lane] = factors[base + lane]
            for position in range(offsets[k], offsets[k + 1]):
                agent = members[position]
                first, last = first_edge[agent], first_edge[agent + 1]
                score = 0.0
                for lane in range(lanes):
                    score += forward[agent, lane] * backward[agent, lane]
                for lane in range(lanes):
                    value = forward[agent, lane] * nodes[base + lane]
                    carried[lane] = value if value >= _SMALLEST_NORMAL else 0.0
                    forward[agent, lane] = 0.0
                if first < last:
                    scores[position] += score
                for edge in range(first, last):
                    head, chance = heads[edge], step[edge]
                    for lane in range(lanes):
                        forward[head, lane] += chance * carried[lane]

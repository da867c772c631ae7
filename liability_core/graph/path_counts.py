"""Path counts that cannot overflow, and the uniformly random path that they define."""

from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Indices
from liability_core.graph.network import Network

# Past this many steps of exponent, a count is nothing beside another: 2^-2048 is 0 as a double.
_NEGLIGIBLE = 4
# A count is mantissa × _BASE ** exponent, with 1 <= mantissa < _BASE.
_BASE = 2.0**512


class _Counts(NamedTuple):
    """Each agent's count of paths and each edge's step probability, as in `network.ranked`."""

    mantissa: Floats
    exponent: Indices
    step: Floats


def log10_paths(network: Network) -> Floats:
    """Return the logarithm to base 10 of each agent's number of paths to a sink."""
    counts = _count_paths(network.ranked.first_edge, network.ranked.heads)
    logarithm: Floats = np.log10(counts.mantissa) + counts.exponent * np.log10(_BASE)
    return logarithm[network.ranked.rank]


def step_probabilities(network: Network) -> Floats:
    """Return, for each edge ij, the chance that a random path at i takes it.

    That is (paths from j) ÷ (paths from i). The edges are in the order of `network.ranked`.
    """
    return _count_paths(network.ranked.first_edge, network.ranked.heads).step


def mean_path_lengths(network: Network) -> Floats:
    """Return the mean number of edges on each agent's paths to a sink."""
    graph = network.ranked
    return _mean_lengths(graph.first_edge, graph.heads, step_probabilities(network))[graph.rank]


@kernel
def _mean_lengths(first_edge: Indices, heads: Indices, step: Floats) -> Floats:
    """Return each ranked agent's mean path length, given the chance of a `step` on each edge."""
    length = np.zeros(len(first_edge) - 1)
    for agent in range(len(length) - 1, -1, -1):
        for edge in range(first_edge[agent], first_edge[agent + 1]):
            length[agent] += step[edge] * (1 + length[heads[edge]])
    return length


@kernel
def _count_paths(first_edge: Indices, heads: Indices) -> _Counts:
    """Count backwards over a ranked graph. Exponents are left alone until some count needs one."""
    agents = len(first_edge) - 1
    mantissa = np.ones(agents)
    exponent = np.zeros(agents, np.int32)
    step = np.empty(len(heads))
    scaled = False
    for agent in range(agents - 1, -1, -1):
        first, last = first_edge[agent], first_edge[agent + 1]
        if first == last:
            continue
        top = 0
        if scaled:
            for edge in range(first, last):
                top = max(top, exponent[heads[edge]])
        total = 0.0
        for edge in range(first, last):
            count = mantissa[heads[edge]]
            if scaled:
                for _ in range(min(top - exponent[heads[edge]], _NEGLIGIBLE)):
                    count /= _BASE
            step[edge] = count
            total += count
        for edge in range(first, last):
            step[edge] /= total
        if total >= _BASE:
            total /= _BASE
            top += 1
            scaled = True
        mantissa[agent] = total
        exponent[agent] = top
    return _Counts(mantissa, exponent, step)

"""Path counts that cannot overflow, and the uniformly random path that they define."""

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Indices
from liability_core.graph.network import Network

# A count is mantissa × _BASE ** exponent, with 1 <= mantissa < _BASE.
_BASE = 2.0**512


def log10_paths(network: Network) -> Floats:
    """The logarithm of each agent's number of paths to a sink."""
    mantissa, exponent, _ = _count(network.ranked.first_edge, network.ranked.heads)
    logarithm: Floats = np.log10(mantissa) + exponent * np.log10(_BASE)
    return logarithm[network.ranked.rank]


def step_probabilities(network: Network) -> Floats:
    """The chance that a random path at i takes the edge ij: (paths from j) ÷ (paths from i).

    In the order of the edges of `network.ranked`.
    """
    return _count(network.ranked.first_edge, network.ranked.heads)[2]


@kernel
def _count(first_edge: Indices, heads: Indices) -> tuple[Floats, Indices, Floats]:
    mantissa = np.ones(len(first_edge) - 1)
    exponent = np.zeros(len(mantissa), np.int32)
    step = np.empty(len(heads))
    scaled = False
    for agent in range(len(mantissa) - 1, -1, -1):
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
                for _ in range(min(top - exponent[heads[edge]], 4)):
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
    return mantissa, exponent, step

"""w* in exact arithmetic (section 4.3). Each function takes a network with one source."""

import math
from fractions import Fraction

import numpy as np

from liability_core.arrays import Array
from liability_core.errors import ModelError
from liability_core.graph.network import Network, part_from, source_number
from liability_core.graph.path_counts import log10_paths

# The integers of one source's exact weights may fill this many bytes.
MAX_EXACT_BYTES = 1_000_000_000
# A Python integer takes this many bytes, and 4 more for every 30 bits.
_INTEGER_BYTES = 40
# The average count has half the bits of the largest, so it takes a byte for this many of those.
_MOST_BITS_PER_BYTE = 15
# A decimal digit is this many bits.
_BITS_PER_DIGIT = 3.33

# The shortest length that occurs, and the number of subpaths of that length and of each longer one.
_Counts = tuple[int, Array]


def exact_shapley_weights(network: Network, source: str | None = None) -> dict[str, Fraction]:
    """Return the Shapley weights w* as exact fractions, by the paper's dynamic programme.

    It counts the paths of each length through each agent, and never lists them. For a large
    network, use `shapley_weights`.

    Parameters
    ----------
    network : Network
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.

    Returns
    -------
    dict of str to Fraction
        The weight of each agent that the shock can reach. The weights sum to 1.

    Raises
    ------
    ModelError
        If the source is unknown or a sink, or is left out where there are several.

    Notes
    -----
    The convolution starts at x = 0. From x = 1, as printed, the source would get no weight.

    Examples
    --------
    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> exact_shapley_weights(network)
    {'i': Fraction(1, 4), 's': Fraction(3, 4), 't': Fraction(0, 1)}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 4.3.
    """
    part = part_from(network, source_number(network, source))[0]
    before, after = _subpaths(part, forward=True), _subpaths(part, forward=False)
    paths = sum(after[part.order[0]][1])
    weights = dict.fromkeys(part.agents, Fraction(0))
    for agent in np.flatnonzero(part.height):
        through = np.convolve(before[agent][1], after[agent][1])
        shortest = before[agent][0] + after[agent][0]
        weights[part.agents[agent]] = sum(
            (Fraction(count, y * paths) for y, count in enumerate(through, shortest)), Fraction(0)
        )
    return weights


def shapley_numerators(part: Network) -> list[int]:
    """Return integers in the exact proportions of w*, one per agent.

    The convolution is folded into the backward pass, which then carries
    G(x, i) = Σ_z B(z, i) / (x + z). That is linear in the spread of path lengths, not quadratic.
    """
    _refuse_if_too_large(part)
    before = _subpaths(part, forward=True)
    lengths = [range(shortest, shortest + len(counts)) for shortest, counts in before]
    common = math.lcm(*{y for sink in np.flatnonzero(part.height == 0) for y in lengths[sink]})
    folded: dict[int, Array] = {}
    uses = np.bincount(part.heads, minlength=len(part.agents)).tolist()
    numerators = [0] * len(part.agents)
    for agent in part.order[::-1].tolist():
        reached_in = lengths[agent]
        if part.height[agent] == 0:
            folded[agent] = np.array([common // y for y in reached_in], object)
            continue
        folded[agent] = np.zeros(len(reached_in), object)
        for head in part.heads[part.first_edge[agent] : part.first_edge[agent + 1]].tolist():
            start = reached_in.start + 1 - lengths[head].start
            folded[agent] += folded[head][start : start + len(reached_in)]
            uses[head] -= 1
            if not uses[head]:
                del folded[head]
        numerators[agent] = int(before[agent][1].dot(folded[agent]))
    divisor = math.gcd(*numerators)
    return [numerator // divisor for numerator in numerators]


def paths_through(part: Network) -> list[int]:
    """Return the number of paths that each agent is on."""
    rank = np.argsort(part.order)
    by_tail = np.argsort(rank[part.tails])
    edges = list(zip(part.tails[by_tail].tolist(), part.heads[by_tail].tolist(), strict=True))
    before = [int(r == 0) for r in rank]
    after = [int(height == 0) for height in part.height]
    for tail, head in edges:
        before[head] += before[tail]
    for tail, head in reversed(edges):
        after[tail] += after[head]
    return [b * a for b, a in zip(before, after, strict=True)]


def _subpaths(part: Network, *, forward: bool) -> list[_Counts]:
    """Count each agent's subpaths by length, keeping only the range of lengths that occur.

    With `forward` they come from the source (the paper's F), and otherwise go to a sink (its B).
    """
    earlier: list[list[int]] = [[] for _ in part.agents]
    for tail, head in zip(part.tails.tolist(), part.heads.tolist(), strict=True):
        earlier[head if forward else tail].append(tail if forward else head)
    table: list[_Counts] = [(0, np.ones(1, object))] * len(part.agents)
    order = part.order if forward else part.order[::-1]
    for agent in order.tolist():
        if known := [table[other] for other in earlier[agent]]:
            shortest = min(start for start, _ in known)
            total = np.zeros(max(start + len(c) for start, c in known) - shortest, object)
            for start, counts in known:
                total[start - shortest : start - shortest + len(counts)] += counts
            table[agent] = shortest + 1, total
    return table


def _refuse_if_too_large(part: Network) -> None:
    """Raise `ModelError` if the exact weights would need more than `MAX_EXACT_BYTES`.

    Each agent holds a count for every length from its fewest to its most edges from the source.
    """
    fewest = [len(part.agents)] * len(part.agents)
    most = [0] * len(part.agents)
    fewest[part.order[0]] = 0
    for agent in part.order.tolist():
        for head in part.heads[part.first_edge[agent] : part.first_edge[agent + 1]].tolist():
            fewest[head] = min(fewest[head], fewest[agent] + 1)
            most[head] = max(most[head], most[agent] + 1)
    spread = np.array(most) - fewest + 1
    most_bits = _BITS_PER_DIGIT * log10_paths(part).max()
    bytes_per_count = _INTEGER_BYTES + most_bits / _MOST_BITS_PER_BYTE
    if spread.sum() * bytes_per_count > MAX_EXACT_BYTES:
        raise ModelError(
            "two shares are too close to round without exact weights, and the network is too "
            "deep for those; use floating-point amounts, or a rule such as 'equal'"
        )

"""Sample networks: the paper's hourglass and grid, and tiers of any size."""

from collections.abc import Sequence

import numpy as np

from liability_core.arrays import Indices, offsets_of
from liability_core.errors import ModelError

# The sizes of the tiers in the paper's simulation study (section 5).
HOURGLASS = (30, 20, 15, 10, 15, 20)
# In that study, the chance of an edge to an agent of the next tier, and of the tier after.
_LINK = 0.4
_SKIP = 0.1

# Agent ids, and each edge's tail and head as positions among them.
Graph = tuple[list[str], Indices, Indices]


def tiered(
    sizes: Sequence[int], generator: np.random.Generator, link: float = _LINK, skip: float = _SKIP
) -> Graph:
    """Draw tiers that link to the next with probability `link`, and to the one after with `skip`.

    An agent left with no successor (or predecessor) gets one at random from the adjacent tier, so
    that the first tier holds all the sources and the last all the sinks.
    """
    if len(sizes) < 2 or min(sizes) < 1 or not (0 <= link <= 1 and 0 <= skip <= 1):
        raise ModelError("give two or more tiers of 1 or more agents, and probabilities of 0 to 1")
    starts = offsets_of(np.array(sizes))
    tails, heads = _random_edges(sizes, generator, link, skip)
    tier = np.repeat(np.arange(len(sizes)), sizes)
    stuck = np.setdiff1d(np.arange(starts[-2]), tails)
    onward = generator.integers(starts[tier[stuck] + 1], starts[tier[stuck] + 2])
    tails, heads = np.append(tails, stuck), np.append(heads, onward)
    unfed = np.setdiff1d(np.arange(starts[1], starts[-1]), heads)
    feeder = generator.integers(starts[tier[unfed] - 1], starts[tier[unfed]])
    tails, heads = np.append(tails, feeder), np.append(heads, unfed)
    return _names(sizes), tails.astype(np.int32), heads.astype(np.int32)


def hourglass(generator: np.random.Generator) -> Graph:
    """Draw section 5's network, until only suppliers are sources and only consumers are sinks."""
    agents = sum(HOURGLASS)
    while True:
        tails, heads = _random_edges(HOURGLASS, generator, _LINK, _SKIP)
        movers = len(np.unique(tails))
        reached = len(np.unique(heads))
        if (movers, reached) == (agents - HOURGLASS[-1], agents - HOURGLASS[0]):
            return _names(HOURGLASS), tails, heads


def grid(layers: int) -> Graph:
    """Build Figure 3: a source, `layers` layers of two agents, and a sink, with 2^layers paths."""
    _, tails, heads = tiered([1, *[2] * layers, 1], np.random.default_rng(0), 1, 0)
    return ["s", *(f"{side}{k}" for k in range(1, layers + 1) for side in "ij"), "t"], tails, heads


def tier_of(agent: str) -> int:
    """Return the tier of an agent of `tiered` or `hourglass`, from its id."""
    return int(agent[1:].partition("-")[0])


def _names(sizes: Sequence[int]) -> list[str]:
    """Return ids such as "T2-07", padded so that they sort by tier and then by place."""
    width = len(str(max(sizes) - 1))
    depth = len(str(len(sizes) - 1))
    return [f"T{t:0{depth}}-{i:0{width}}" for t, size in enumerate(sizes) for i in range(size)]


def _random_edges(
    sizes: Sequence[int], generator: np.random.Generator, link: float, skip: float
) -> tuple[Indices, Indices]:
    """Draw the tails and heads of the edges to the next tier, and then of those that skip one."""
    starts = offsets_of(np.array(sizes))
    tails = []
    heads = []
    for jump, chance in ((1, link), (2, skip)):
        if jump == 2 and not chance:
            continue
        for tier in range(len(sizes) - jump):
            pairs = sizes[tier] * sizes[tier + jump]
            chosen = generator.choice(pairs, generator.binomial(pairs, chance), replace=False)
            tail, head = np.divmod(np.sort(chosen), sizes[tier + jump])
            tails.append(starts[tier] + tail)
            heads.append(starts[tier + jump] + head)
    return np.concatenate(tails).astype(np.int32), np.concatenate(heads).astype(np.int32)

"""Lemma 1: losses under which every path is efficient."""

from collections.abc import Mapping
from itertools import accumulate, pairwise

from liability_core.graph.network import Edge, Network, Path
from liability_core.money.amounts import Number


def irreducible_losses(
    part: Network, path: Path, losses: Mapping[Edge, Number]
) -> dict[Edge, Number]:
    """Losses that match `losses` on `path` and give every path of `part` the same total."""
    spent = accumulate((losses[edge] for edge in pairwise(path)), initial=0)
    level = dict(zip(path, spent, strict=True))
    level |= dict.fromkeys(part.sinks, level[path[-1]])
    fixed = set(level)
    for agent in (part.agents[i] for i in part.order):
        for successor in part.successors(agent):
            if successor not in fixed:
                level[successor] = max(level.get(successor, 0), level[agent])
    return {(tail, head): level[head] - level[tail] for tail, head in part.edges}

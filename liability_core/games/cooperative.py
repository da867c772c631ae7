"""The path-counting game and its Shapley value, straight from their definitions (4.1, 4.2)."""

from collections import Counter
from collections.abc import Callable, Collection
from fractions import Fraction
from itertools import combinations
from math import comb

from liability_core.errors import ModelError
from liability_core.games.cancellation import solvable_part
from liability_core.graph.network import Network, part_from, source_number

# The Shapley value by definition visits all 2^n coalitions.
MAX_PLAYERS = 16


def path_counting_game(
    network: Network, source: str | None = None
) -> Callable[[Collection[str]], Fraction]:
    """v, where v(S) is the share of paths whose non-sink agents all belong to S.

    >>> v = path_counting_game(Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")]))
    >>> v({"s"}), v({"i"})
    (Fraction(1, 2), Fraction(0, 1))
    """
    part = part_from(network, source_number(network, source))[0]
    backwards = [part.agents[i] for i in part.order[::-1]]

    def paths_within(coalition: Collection[str]) -> int:
        count: dict[str, int] = {}
        for agent in backwards:
            onward = [count[successor] for successor in part.successors(agent)]
            count[agent] = (agent in coalition) * sum(onward) if onward else 1
        return count[backwards[-1]]

    everyone = paths_within(set(part.agents))
    return lambda coalition: Fraction(paths_within(set(coalition)), everyone)


def shapley_value(
    players: Collection[str], worth: Callable[[Collection[str]], Fraction]
) -> dict[str, Fraction]:
    """Each player's mean marginal contribution. Raises `ModelError` past 16 players."""
    n = len(players)
    if n > MAX_PLAYERS:
        raise ModelError(f"{n} players have too many coalitions; the limit is {MAX_PLAYERS}")
    coalitions = (frozenset(c) for size in range(n + 1) for c in combinations(players, size))
    worths = {coalition: Fraction(worth(coalition)) for coalition in coalitions}
    value = dict.fromkeys(players, Fraction(0))
    for coalition, own in worths.items():
        for player in coalition:
            orders = n * comb(n - 1, len(coalition) - 1)
            value[player] += (own - worths[coalition - {player}]) / orders
    return value


def path_by_path_weights(network: Network, source: str | None = None) -> dict[str, Fraction]:
    """w*, by sharing each path equally among its movers. Raises `ModelError` past 100,000 paths."""
    part = solvable_part(network, source_number(network, source))
    paths = list(part.paths())
    moves = Counter((mover, len(path) - 1) for path in paths for mover in path[:-1])
    weights = dict.fromkeys(part.agents, Fraction(0))
    for (mover, movers), count in moves.items():
        weights[mover] += Fraction(count, movers * len(paths))
    return weights

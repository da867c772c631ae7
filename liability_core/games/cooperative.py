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
    """Build the cooperative game whose Shapley value is the weights w*.

    Parameters
    ----------
    network : Network
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.

    Returns
    -------
    function
        v, where v(S) is the share of paths whose non-sink agents all belong to S, as a `Fraction`.

    Raises
    ------
    ModelError
        If the source is unknown or a sink, or is left out where there are several.

    Examples
    --------
    The source alone completes one of the two paths. Without it, none is complete.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> v = path_counting_game(network)
    >>> v({"s"}), v({"i"})
    (Fraction(1, 2), Fraction(0, 1))

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 4.2.
    """
    part = part_from(network, source_number(network, source))[0]
    backwards = [part.agents[i] for i in part.order[::-1]]

    def paths_within(coalition: Collection[str]) -> int:
        count: dict[str, int] = {}
        for agent in backwards:
            successors = part.successors(agent)
            if not successors:
                count[agent] = 1
            elif agent in coalition:
                count[agent] = sum(count[successor] for successor in successors)
            else:
                count[agent] = 0
        return count[backwards[-1]]

    everyone = paths_within(set(part.agents))
    return lambda coalition: Fraction(paths_within(set(coalition)), everyone)


def shapley_value(
    players: Collection[str], worth: Callable[[Collection[str]], Fraction]
) -> dict[str, Fraction]:
    """Return each player's marginal contribution, averaged over all orders in which they join.

    Parameters
    ----------
    players : collection of str
    worth : function
        Takes a coalition as a frozenset, and gives its worth. It is called once for each.

    Returns
    -------
    dict of str to Fraction

    Raises
    ------
    ModelError
        If there are more than 16 players.

    Examples
    --------
    For the path-counting game, the value is the weights w*.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> shapley_value(["s", "i"], path_counting_game(network))
    {'s': Fraction(3, 4), 'i': Fraction(1, 4)}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 4.2 and Theorem 2.
    """
    n = len(players)
    if n > MAX_PLAYERS:
        raise ModelError(f"{n} players have too many coalitions; the limit is {MAX_PLAYERS}")
    coalitions = (frozenset(c) for size in range(n + 1) for c in combinations(players, size))
    worths = {coalition: Fraction(worth(coalition)) for coalition in coalitions}
    value = dict.fromkeys(players, Fraction(0))
    for coalition, together in worths.items():
        for player in coalition:
            orders = n * comb(n - 1, len(coalition) - 1)
            value[player] += (together - worths[coalition - {player}]) / orders
    return value


def path_by_path_weights(network: Network, source: str | None = None) -> dict[str, Fraction]:
    """Find the weights w* by listing every path and sharing it equally among its movers.

    This is the definition. `exact_shapley_weights` gives the same without listing the paths.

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
        For a bad source, or more than 100,000 paths.

    Examples
    --------
    Agent i is one of two movers, on one of two paths.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> path_by_path_weights(network)["i"]
    Fraction(1, 4)

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 4.1.
    """
    part = solvable_part(network, source_number(network, source))
    paths = list(part.paths())
    moves = Counter((mover, len(path) - 1) for path in paths for mover in path[:-1])
    weights = dict.fromkeys(part.agents, Fraction(0))
    for (mover, movers), count in moves.items():
        weights[mover] += Fraction(count, movers * len(paths))
    return weights

"""All subgame-perfect outcomes of a finite game of perfect information.

Strategies depend on history, so ties matter. Let O(h) be the equilibrium outcomes after history h,
where i moves. An outcome in O(h·a) is in O(h) exactly when it costs i no more than
min over b of (max over O(h·b) of i's cost): the worst that each alternative can be made to hold.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from liability_core.errors import ModelError
from liability_core.money.amounts import Number, exceeds

History = tuple[Any, ...]

# The solver visits every play of the game, and refuses more than this many.
MAX_PATHS = 100_000


@dataclass(frozen=True)
class Game:
    """A finite sequential game in which every agent minimises its own cost.

    A history is the sequence of actions so far. Neither function may keep or change it.

    Parameters
    ----------
    turn : function
        Takes a history. Gives the mover and its actions, or `None` when the game is over.
    costs : function
        Takes a finished history. Gives each agent's cost; an agent left out bears none.

    Examples
    --------
    A supplier either delivers late, at a cost of 3, or pays 2 for air freight.

    >>> game = Game(
    ...     turn=lambda history: None if history else ("supplier", ["late", "air"]),
    ...     costs=lambda history: {"supplier": 3 if history[0] == "late" else 2},
    ... )
    >>> solve(game).outcomes()
    [('air',)]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 6.2.
    """

    turn: Callable[[Sequence[Any]], tuple[str, Sequence[Hashable]] | None]
    costs: Callable[[Sequence[Any]], Mapping[str, Number]]


@dataclass(slots=True)
class _Node:
    """One history in the game's tree."""

    mover: str
    untried: Iterator[Hashable]
    children: dict[Hashable, "_Node"] = field(default_factory=dict)
    # The numbers of the plays in O(h).
    outcomes: list[int] = field(default_factory=list)
    # The one of them that is worst for the previous mover, and so follows her deviation to here.
    threat: int = -1


class Solution:
    """The subgame-perfect equilibria of a game, from `solve`.

    A play is a finished history. Plays come in the order of the game's actions.

    Examples
    --------
    Both paths lose 2, so either can be an outcome. A strategy also says what is done off the path.

    >>> from liability_core import Network, cancellation_game
    >>> losses = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 2}
    >>> solution = solve(cancellation_game(Network.from_edges(losses), losses))
    >>> solution.outcomes()
    [('i', 't'), ('t',)]
    >>> solution.strategy(["t"])
    {(): 't', ('i',): 't'}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 2.4.
    """

    def __init__(self, root: _Node, plays: list[History]) -> None:
        self._root = root
        self._plays = plays

    def outcomes(self, after: Sequence[Any] = ()) -> list[History]:
        """Return every play that some equilibrium leads to.

        Parameters
        ----------
        after : sequence of actions, optional
            The history at which the subgame starts. By default, the whole game is meant.

        Returns
        -------
        list of tuple
            Whole plays, each of which begins with `after`.

        Raises
        ------
        ModelError
            If `after` holds an action that is not possible.

        Examples
        --------
        >>> from liability_core import Network, cancellation_game
        >>> losses = {("s", "i"): 1, ("i", "t"): 2, ("s", "t"): 2}
        >>> solution = solve(cancellation_game(Network.from_edges(losses), losses))
        >>> solution.outcomes(), solution.outcomes(after=["i"])
        ([('t',)], [('i', 't')])
        """
        node = self._root
        for action in after:
            if action not in node.children:
                raise ModelError(f"{action!r} is not a possible action in {tuple(after)!r}")
            node = node.children[action]
        return [self._plays[play] for play in node.outcomes]

    def strategy(self, outcome: Sequence[Any] | None = None) -> dict[History, Any]:
        """Return one equilibrium in full.

        Parameters
        ----------
        outcome : sequence of actions, optional
            The play that it leads to. By default, the first of `outcomes()`.

        Returns
        -------
        dict of tuple to action
            The mover's action after every unfinished history.

        Raises
        ------
        ModelError
            If no equilibrium leads to `outcome`.

        Examples
        --------
        >>> from liability_core import Network, cancellation_game
        >>> losses = {("s", "i"): 1, ("i", "t"): 2, ("s", "t"): 2}
        >>> solution = solve(cancellation_game(Network.from_edges(losses), losses))
        >>> solution.strategy()
        {(): 't', ('i',): 't'}
        """
        outcomes = self.outcomes()
        if outcome is not None and tuple(outcome) not in outcomes:
            raise ModelError(f"{tuple(outcome)!r} is not an equilibrium outcome")
        profile: dict[History, Any] = {}
        pending: list[tuple[_Node, History, History]] = [
            (self._root, (), outcomes[0] if outcome is None else tuple(outcome))
        ]
        while pending:
            node, history, target = pending.pop()
            for action, child in node.children.items():
                profile[history] = target[len(history)]
                aim = target if action == profile[history] else self._plays[child.threat]
                pending.append((child, (*history, action), aim))
        return profile


def solve(game: Game) -> Solution:
    """Find all subgame-perfect outcomes of a game, by backward induction.

    Exact costs tie exactly, and floats tie within 1e-12 of their size. Every way to break a tie is
    followed, as it can change what an earlier mover does.

    Parameters
    ----------
    game : Game

    Returns
    -------
    Solution

    Raises
    ------
    ModelError
        If the game has more than 100,000 plays, or a mover has no action.

    Examples
    --------
    >>> from liability_core import Network, cancellation_game
    >>> losses = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 1.5}
    >>> network = Network.from_edges(losses)
    >>> solve(cancellation_game(network, losses)).outcomes()
    [('t',)]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", sections 2.4 and 6.2.
    """
    plays: list[History] = []
    costs: list[dict[str, Number]] = []
    history: list[Hashable] = []
    stack: list[_Node] = []

    def visit() -> _Node:
        """Make the node of the current history. If that ends the game, record the play."""
        turn = game.turn(history)
        if turn is not None:
            mover, actions = turn
            if not actions:
                raise ModelError(f"{mover!r} has no action after {tuple(history)!r}")
            return _Node(mover, iter(actions))
        if len(plays) == MAX_PATHS:
            raise ModelError(f"the game has more than {MAX_PATHS:,} plays, the solver's limit")
        owed = game.costs(history)
        costs.append({node.mover: owed.get(node.mover, 0) for node in stack})
        plays.append(tuple(history))
        return _Node("", iter(()), outcomes=[len(plays) - 1])

    root = visit()
    stack.append(root)
    while stack:
        node = stack[-1]
        for action in node.untried:
            history.append(action)
            node.children[action] = visit()
            stack.append(node.children[action])
            break
        else:
            if node.children:
                _induce(node, costs)
            stack.pop()
            del history[-1:]
    return Solution(root, plays)


def _induce(node: _Node, costs: list[dict[str, Number]]) -> None:
    """Set a node's equilibrium outcomes from its children's, and the threat of each child."""

    def cost(play: int) -> Number:
        return costs[play][node.mover]

    children = node.children.values()
    for child in children:
        child.threat = max(child.outcomes, key=cost)
    bearable = min(cost(child.threat) for child in children)
    node.outcomes = [
        p for child in children for p in child.outcomes if not exceeds(cost(p), bearable)
    ]

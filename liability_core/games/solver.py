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
    """A sequential game in which every agent minimises her own cost (section 6.2).

    `turn(history)` gives the mover and her actions, or `None` when the game is over.
    `costs(history)` gives each agent's cost at the end; an agent left out bears none.
    A history is the sequence of actions so far. Neither function may keep or change it.
    """

    turn: Callable[[Sequence[Any]], tuple[str, Sequence[Hashable]] | None]
    costs: Callable[[Sequence[Any]], Mapping[str, Number]]


@dataclass(slots=True)
class _Node:
    mover: str
    untried: Iterator[Hashable]
    children: dict[Hashable, "_Node"] = field(default_factory=dict)
    # The numbers of the plays in O(h), and of the one that a deviation to here is met with.
    outcomes: list[int] = field(default_factory=list)
    threat: int = -1


class Solution:
    """The equilibria of a game, from `solve`. Plays come in the order of the game's actions."""

    def __init__(self, root: _Node, plays: list[History]) -> None:
        self._root, self._plays = root, plays

    def outcomes(self, after: Sequence[Any] = ()) -> list[History]:
        """Every play that some equilibrium leads to, in the subgame after a history."""
        node = self._root
        for action in after:
            if action not in node.children:
                raise ModelError(f"{action!r} is not a possible action in {tuple(after)!r}")
            node = node.children[action]
        return [self._plays[play] for play in node.outcomes]

    def strategy(self, outcome: Sequence[Any] | None = None) -> dict[History, Any]:
        """An equilibrium that leads to `outcome` (default: the first): an action per history."""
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
    """Solve a game by backward induction. Exact costs tie exactly, floats within 1e-12.

    Raises `ModelError` past 100,000 plays, or if a mover has no action.
    """
    plays: list[History] = []
    costs: list[dict[str, Number]] = []
    history: list[Hashable] = []
    stack: list[_Node] = []

    def visit() -> _Node:
        turn = game.turn(history)
        if turn is not None:
            if not turn[1]:
                raise ModelError(f"{turn[0]!r} has no action after {tuple(history)!r}")
            return _Node(turn[0], iter(turn[1]))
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
    def cost(play: int) -> Number:
        return costs[play][node.mover]

    children = node.children.values()
    for child in children:
        child.threat = max(child.outcomes, key=cost)
    bearable = min(cost(child.threat) for child in children)
    node.outcomes = [
        p for child in children for p in child.outcomes if not exceeds(cost(p), bearable)
    ]

"""The equilibrium paths of the cancellation game under any rule, by visiting every path.

This is the backward induction of `solver`, for this one game. It keeps no tree, and so takes
little memory on long paths. It also knows the losses, and so can tie floats as the sweep does.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from liability_core.errors import ModelError
from liability_core.games.solver import MAX_PATHS
from liability_core.graph.network import Network, Path
from liability_core.money.amounts import TIE, Number, as_fraction
from liability_core.rules.base import Cascade, Losses, Rule
from liability_core.rules.evaluation import assess

# The most edges on all of one source's paths together. The work for each event grows with them.
MAX_STEPS = 30_000_000
# A message writes out a number of paths that has up to this many digits.
_DIGITS_SHOWN = 12


def too_large_to_solve(log10_paths: float, mean_length: float, source: str) -> str | None:
    """Return why the solver refuses this source, or `None` if it can take it."""
    advice = "use a rule with efficient implementation, or 'local'"
    if log10_paths > math.log10(MAX_PATHS + 0.5):  # The half allows for rounding.
        if log10_paths < _DIGITS_SHOWN:
            count = f"{10**log10_paths:,.0f}"
        else:
            count = f"about 1e{log10_paths:.0f}"
        return (
            f"source {source!r} has {count} paths, and the exact solver takes at most "
            f"{MAX_PATHS:,}; {advice}"
        )
    if (steps := 10**log10_paths * mean_length) > MAX_STEPS:
        return (
            f"the paths from {source!r} have {steps:,.0f} edges in all, and the exact solver takes "
            f"at most {MAX_STEPS:,}; {advice}"
        )
    return None


@dataclass(slots=True)
class Play:
    """One path to a sink. Only the movers who had a choice are recorded, in order."""

    choices: tuple[str, ...]
    bills: tuple[Number, ...]
    total: Number
    # What is lost from the mover who is choosing now, to the sink.
    onward: Number = 0


@dataclass(slots=True)
class _Choice:
    """A mover whose options are being tried."""

    mover: str
    # The number of agents on the path up to and including her.
    length: int
    untried: Iterator[str]
    # For each option tried, the equilibrium plays that follow it.
    options: list[list[Play]] = field(default_factory=list)


class _TooCloseError(Exception):
    """Floating point cannot tell whether two of a mover's bills tie."""


@dataclass(frozen=True)
class PathSolver:
    """The game on `part`, which has one source, under one rule and one loss function."""

    part: Network
    rule: Rule
    losses: Losses

    def outcomes(self, history: Path) -> list[Play]:
        """Return the equilibrium plays of the subgame after `history`, ordered by their paths.

        Float losses are played again as fractions if rounding could decide a tie.
        """
        if not isinstance(self.losses[self.part.edges[0]], float):
            return _Induction(self, tie=0).outcomes(history)
        try:
            return _Induction(self, tie=TIE, refuse_doubt=True).outcomes(history)
        except _TooCloseError:
            exact = Losses(self.part, {e: as_fraction(loss) for e, loss in self.losses.items()})
        try:
            solver = PathSolver(self.part, self.rule, exact)
            return _Induction(solver, tie=as_fraction(TIE)).outcomes(history)
        except ModelError:  # A user's rule that cannot take fractions.
            return _Induction(self, tie=TIE).outcomes(history)

    def path(self, history: Path, play: Play) -> Path:
        """Return the whole path of one of the outcomes after `history`."""
        path = list(history)
        choices = iter(play.choices)
        while options := self.part.successors(path[-1]):
            path.append(options[0] if len(options) == 1 else next(choices))
        return tuple(path)


@dataclass(frozen=True)
class _Induction:
    """One pass over the game tree, depth first."""

    game: PathSolver
    # Choices tie when their losses from there on are within this share of each other.
    tie: Number
    # Whether to raise `_TooCloseError` where rounding could decide a tie.
    refuse_doubt: bool = False

    @cached_property
    def _rounding(self) -> float:
        """Return the share by which a float bill can be off: a rounding per edge, and two more."""
        return sys.float_info.epsilon * (int(self.game.part.height.max()) + 2)

    def outcomes(self, history: Path) -> list[Play]:
        part = self.game.part
        path = list(history)
        stack: list[_Choice] = []
        while True:
            # Go down to a sink, taking the first option at every choice.
            while options := part.successors(path[-1]):
                untried = iter(options)
                if len(options) > 1:
                    stack.append(_Choice(path[-1], len(path), untried))
                path.append(next(untried))
            plays = [self._price(tuple(path), stack)]
            # Go up to the nearest mover who has an option left.
            while stack:
                choice = stack[-1]
                self._record(choice, path, plays)
                if (successor := next(choice.untried, None)) is not None:
                    path.append(successor)
                    break
                stack.pop()
                plays = self._best_replies(choice, len(stack))
            else:
                return plays

    def _price(self, path: Path, stack: list[_Choice]) -> Play:
        """Call the rule on a finished path, and keep the bills of the movers who had a choice."""
        cascade = Cascade(self.game.part, path, self.game.losses)
        owed = assess(self.game.rule, cascade)
        choices = tuple(path[choice.length] for choice in stack)
        return Play(choices, tuple(owed.get(choice.mover, 0) for choice in stack), cascade.total)

    def _record(self, choice: _Choice, path: list[str], plays: list[Play]) -> None:
        """Note what follows the option just tried, and cut `path` back to the mover."""
        lost = sum(self.game.losses[edge] for edge in pairwise(path[choice.length - 1 :]))
        for play in plays:
            play.onward += lost
        choice.options.append(plays)
        del path[choice.length :]

    def _best_replies(self, choice: _Choice, depth: int) -> list[Play]:
        """Return the plays that cost the mover no more than the worst of each alternative."""

        def bill(play: Play) -> Number:
            return play.bills[depth]

        bearable = min((max(plays, key=bill) for plays in choice.options), key=bill)
        every = (play for plays in choice.options for play in plays)
        return [p for p in every if p is bearable or not self._is_dearer(p, bearable, depth)]

    def _is_dearer(self, play: Play, other: Play, depth: int) -> bool:
        """Return whether `play` costs the mover at `depth` more than `other`, beyond a tie."""
        bill = other.bills[depth]
        gap = play.bills[depth] - bill
        if not self.tie and not isinstance(gap, float):
            return bool(gap > 0)
        # Losses before the mover swell her bill, but must not widen what counts as a tie.
        allowed = (self.tie or TIE) * bill * other.onward / other.total if other.total else 0
        noise = 0.0
        if isinstance(gap, float):
            noise = bill * self._rounding
        if self.refuse_doubt and allowed < noise and abs(gap) <= noise:
            raise _TooCloseError
        return bool(gap > max(allowed, noise))

"""One probe of a rule, and what it can show."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from liability_core.games.cancellation import path_game
from liability_core.games.solver import Solution, solve
from liability_core.graph.network import Edge, Network, Path
from liability_core.money.amounts import Number, as_fraction
from liability_core.rules.base import Cascade, Losses, Rule, evaluate


@dataclass(frozen=True)
class Case:
    """One call of a rule. `liabilities(network, path, losses, rule)` replays it."""

    losses: dict[Edge, Fraction]
    path: Path
    liabilities: dict[str, Number]


@dataclass(frozen=True)
class Counterexample:
    """Why a property fails: the agents concerned, and the one or two cases that show it."""

    source: str
    reason: str
    agents: tuple[str, ...]
    cases: tuple[Case, ...]


@dataclass(frozen=True)
class Trial:
    """A rule under one loss function.

    Properties that compare two loss functions derive the second from `path` and `noise`.
    """

    rule: Rule
    part: Network
    losses: dict[Edge, int]
    path: Path
    noise: dict[Edge, int]

    @cached_property
    def exact(self) -> Losses:
        return Losses(self.part, {edge: Fraction(loss) for edge, loss in self.losses.items()})

    @cached_property
    def cascades(self) -> dict[Path, Cascade]:
        return {path: Cascade(self.part, path, self.exact) for path in self.part.paths()}

    @cached_property
    def owed(self) -> dict[Path, Mapping[str, Number]]:
        return {path: evaluate(self.rule, cascade) for path, cascade in self.cascades.items()}

    @cached_property
    def efficient(self) -> list[Path]:
        least = self.exact.continuation[self.path[0]]
        return [path for path, cascade in self.cascades.items() if cascade.total == least]

    @cached_property
    def histories(self) -> list[Path]:
        """Every history after which an agent has a choice."""
        found = (path[:end] for path in self.cascades for end in range(1, len(path)))
        return [h for h in dict.fromkeys(found) if len(self.part.successors(h[-1])) > 1]

    @cached_property
    def _solution(self) -> Solution:
        return solve(path_game(self.part, self.owed.__getitem__))

    def outcomes(self, history: Path) -> list[Path]:
        """The equilibrium paths of the subgame after `history`."""
        return [(history[0], *play) for play in self._solution.outcomes(history[1:])]

    def pays(self, agent: str, path: Path) -> Number:
        return self.owed[path].get(agent, 0)

    def case(self, path: Path, losses: Mapping[Edge, Number] | None = None) -> Case:
        """The rule's verdict on `path`, under the trial's losses or others."""
        exact = {edge: as_fraction(loss) for edge, loss in (losses or self.losses).items()}
        owed = evaluate(self.rule, Cascade(self.part, path, Losses(self.part, exact)))
        return Case(exact, path, {agent: amount for agent, amount in owed.items() if amount})

    def failure(self, reason: str, agents: tuple[str, ...], *cases: Path | Case) -> Counterexample:
        shown = tuple(case if isinstance(case, Case) else self.case(case) for case in cases)
        return Counterexample(self.path[0], reason, agents, shown)

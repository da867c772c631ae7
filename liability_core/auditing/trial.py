"""One probe of a rule, and what it can show."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from liability_core.games.cancellation import path_game
from liability_core.games.solver import Solution, solve
from liability_core.graph.network import Edge, Network, Path
from liability_core.money.amounts import Number, as_fraction
from liability_core.rules.base import Cascade, Losses, Rule
from liability_core.rules.evaluation import evaluate

# A printed case lists at most this many agents.
_SHOWN = 20
# An exact amount is printed as a fraction if its denominator is below this.
_SIMPLE_DENOMINATOR = 1000


@dataclass(frozen=True)
class Case:
    """One call of a rule. `liabilities(network, case.path, case.losses, rule)` replays it.

    Attributes
    ----------
    losses : dict of edge to Fraction
    path : tuple of str
        The agents from the source to a sink.
    liabilities : dict of str to number
        What the rule charged. Zeros are left out.

    Examples
    --------
    >>> from liability_core import Network, audit, liabilities
    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> case = audit(network, "local").counterexamples["efficient implementation"].cases[0]
    >>> liabilities(network, case.path, case.losses, "local") == case.liabilities
    True
    """

    losses: dict[Edge, Fraction]
    path: Path
    liabilities: dict[str, Number]


@dataclass(frozen=True)
class Counterexample:
    """Why a rule lacks a property. Print it for an account.

    Attributes
    ----------
    source : str
        The shocked agent.
    reason : str
    agents : tuple of str
        Those whose bills or choices show the failure.
    cases : tuple of Case
        The one or two calls of the rule that `reason` refers to.

    Examples
    --------
    >>> from liability_core import Network, audit
    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> failure = audit(network, "local").counterexamples["efficient implementation"]
    >>> failure.source, len(failure.cases)
    ('s', 2)
    """

    source: str
    reason: str
    agents: tuple[str, ...]
    cases: tuple[Case, ...]

    def __str__(self) -> str:
        lines = [f"{self.reason[0].upper()}{self.reason[1:]}."]
        previous = None
        for number, case in enumerate(self.cases, 1):
            total = sum(case.losses[edge] for edge in pairwise(case.path))
            lines += [
                f"  Case {number}",
                f"    losses: {'as above' if case.losses == previous else _losses(case)}",
                f"    path:   {' -> '.join(case.path)}, losing {_number(total)}",
                f"    owed:   {_owed(case, self.agents[:2])}",
            ]
            previous = case.losses
        return "\n".join(lines)


def _losses(case: Case) -> str:
    positive = [f"{tail} -> {head} {_number(x)}" for (tail, head), x in case.losses.items() if x]
    return ", ".join([*positive, "all others 0" if positive else "all 0"])


def _owed(case: Case, first: tuple[str, ...]) -> str:
    """Describe what the agents owe in one case, starting with those in `first`."""
    agents = list(dict.fromkeys([*first, *case.liabilities]))
    owed = [f"{agent} {_number(case.liabilities.get(agent, 0))}" for agent in agents[:_SHOWN]]
    if len(agents) > _SHOWN:
        owed.append(f"and {len(agents) - _SHOWN} more")
    return ", ".join(owed) or "nothing"


def _number(value: Number) -> str:
    """Format a simple fraction as it is, and any other number with enough digits for near ties."""
    if not isinstance(value, float) and value.denominator < _SIMPLE_DENOMINATOR:
        return str(value)
    return f"{float(value):.15g}"


@dataclass(frozen=True)
class Trial:
    """A rule under one loss function.

    Properties that compare two loss functions derive the second from `path` and `noise`.
    """

    rule: Rule
    part: Network
    losses: dict[Edge, Number]
    path: Path
    noise: dict[Edge, Number]

    @cached_property
    def exact(self) -> Losses:
        return Losses(self.part, {edge: Fraction(loss) for edge, loss in self.losses.items()})

    @cached_property
    def cascades(self) -> dict[Path, Cascade]:
        """Return the cascade of every path from the source."""
        return {path: Cascade(self.part, path, self.exact) for path in self.part.paths()}

    @cached_property
    def owed(self) -> dict[Path, Mapping[str, Number]]:
        """Return what the rule charges on every path."""
        return {path: evaluate(self.rule, cascade) for path, cascade in self.cascades.items()}

    @cached_property
    def efficient(self) -> list[Path]:
        """Return the cheapest paths."""
        least = self.exact.continuation[self.path[0]]
        return [path for path, cascade in self.cascades.items() if cascade.total == least]

    @cached_property
    def histories(self) -> list[Path]:
        """Return every history after which an agent has a choice."""
        starts = (path[:end] for path in self.cascades for end in range(1, len(path)))
        return [h for h in dict.fromkeys(starts) if len(self.part.successors(h[-1])) > 1]

    @cached_property
    def _solution(self) -> Solution:
        return solve(path_game(self.part, self.owed.__getitem__))

    def outcomes(self, history: Path) -> list[Path]:
        """Return the equilibrium paths of the subgame after `history`."""
        return [(history[0], *play) for play in self._solution.outcomes(history[1:])]

    def pays(self, agent: str, path: Path) -> Number:
        return self.owed[path].get(agent, 0)

    def case(self, path: Path, losses: Mapping[Edge, Number] | None = None) -> Case:
        """Call the rule on `path`, under the trial's losses or the given ones, and record it."""
        exact = {edge: as_fraction(loss) for edge, loss in (losses or self.losses).items()}
        owed = evaluate(self.rule, Cascade(self.part, path, Losses(self.part, exact)))
        return Case(exact, path, {agent: amount for agent, amount in owed.items() if amount})

    def failure(self, reason: str, agents: tuple[str, ...], *cases: Path | Case) -> Counterexample:
        """Build a counterexample. A path stands for its case under the trial's own losses."""
        shown = tuple(case if isinstance(case, Case) else self.case(case) for case in cases)
        return Counterexample(self.path[0], reason, agents, shown)

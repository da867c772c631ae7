"""What a liability rule is, and what it is shown."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise
from numbers import Real

import numpy as np

from liability_core.arrays import (
    Amounts,
    Array,
    Flags,
    Indices,
    Integers,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.errors import ModelError
from liability_core.graph.network import Edge, Network, Path
from liability_core.graph.paths import Paths
from liability_core.graph.reach import Reach
from liability_core.money.amounts import BALANCE, Number

AXIOMS = {
    "EI": "efficient implementation",
    "RLD": "realized-loss dependence",
    "PCP": "pairwise collusion-proofness",
    "SI": "scale invariance",
}

# An error names at most this many of a path's agents.
_AGENTS_SHOWN = 20


class Losses(Mapping[Edge, Number]):
    """One loss function, which remembers its continuation losses for all the paths played on it."""

    def __init__(self, network: Network, values: Mapping[Edge, Number]) -> None:
        self._network, self._values = network, values

    def __getitem__(self, edge: Edge) -> Number:
        return self._values[edge]

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._network.edges)

    def __len__(self) -> int:
        return len(self._network.heads)

    @cached_property
    def continuation(self) -> dict[str, Number]:
        least: dict[str, Number] = {}
        for number in self._network.order[::-1].tolist():
            agent = self._network.agents[number]
            options = (self[agent, j] + least[j] for j in self._network.successors(agent))
            least[agent] = min(options, default=0)
        return least


@dataclass(frozen=True)
class Cascade:
    """One cancelled path P under one loss function ℓ: what a rule is shown, as φ(P, ℓ).

    Attributes
    ----------
    network : Network
        The part that the shock can reach.
    path : tuple of str
        The agents from the source to a sink.
    losses : mapping of edge to number
        `losses[from_agent, to_agent]` is a float, or a `Fraction` where arithmetic is exact.
    source : str
        The shocked agent.
    cancelled : tuple of (str, str)
        The path's edges, in order.
    total : number
        The path's loss, which the liabilities must sum to.

    Examples
    --------
    A rule that charges the loss of each cancelled edge to the agent at its far end:

    >>> from liability_core import liabilities
    >>> def receiver_pays(cascade):
    ...     return {j: cascade.losses[i, j] for i, j in cascade.cancelled}
    >>> losses = {("s", "i"): 1.0, ("i", "t"): 2.0}
    >>> liabilities(Network.from_edges(losses), ["s", "i", "t"], losses, receiver_pays)
    {'i': 1.0, 't': 2.0}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", sections 2.2 and 2.3.
    """

    network: Network
    path: Path
    losses: Losses

    @property
    def source(self) -> str:
        """The shocked agent."""
        return self.path[0]

    @property
    def cancelled(self) -> tuple[Edge, ...]:
        """The path's edges, in order."""
        return tuple(pairwise(self.path))

    @cached_property
    def total(self) -> Number:
        """ℓ(P), which the liabilities must sum to."""
        return sum(self.losses[edge] for edge in reversed(self.cancelled))

    def continuation_loss(self, agent: str) -> Number:
        """L_i: the loss of the cheapest path from `agent` to a sink.

        Parameters
        ----------
        agent : str
            One whom the source can reach, on the cancelled path or off it.

        Returns
        -------
        number
            0 for a sink.

        Examples
        --------
        Here the source pays the least that could have been lost, and the sink pays the rest.

        >>> from liability_core import liabilities
        >>> def least_and_rest(cascade):
        ...     least = cascade.continuation_loss(cascade.source)
        ...     return {cascade.source: least, cascade.path[-1]: cascade.total - least}
        >>> losses = {("s", "i"): 1.0, ("i", "t"): 2.0, ("s", "t"): 4.0}
        >>> liabilities(Network.from_edges(losses), ["s", "t"], losses, least_and_rest)
        {'s': 3.0, 't': 1.0}
        """
        return self.losses.continuation[agent]


@dataclass(frozen=True)
class Batch:
    """Many events, as a rule is shown them. A property has a row per event and reachable agent."""

    network: Network
    parts: Reach
    paths: Paths
    # Shape (scenarios, edges); `None` when only the cancelled edges' losses are known.
    losses: Amounts | None
    # The amount that stands for 1: 10 ** decimals for exact money.
    unit: int

    @cached_property
    def offsets(self) -> Integers:
        return offsets_of(np.diff(self.parts.offsets)[self.paths.source])

    @cached_property
    def event(self) -> Indices:
        return group_of(self.offsets)

    @cached_property
    def member(self) -> Integers:
        """The row's place in `parts.members`."""
        return ranges(self.parts.offsets[self.paths.source], np.diff(self.offsets))

    @cached_property
    def agent(self) -> Indices:
        return self.parts.members[self.member]

    @property
    def is_source(self) -> Flags:
        flags = np.zeros(self.offsets[-1], np.bool_)
        flags[self.offsets[:-1]] = True
        return flags

    @property
    def on_path(self) -> Flags:
        agents = np.int64(len(self.network.agents))
        hit = group_of(self.paths.offsets) * agents + self.network.heads[self.paths.edges]
        return self.is_source | np.isin(self.event * agents + self.agent, hit)

    @property
    def agents(self) -> Integers:
        """n: the reachable agents."""
        return np.diff(self.offsets)[self.event]

    @property
    def path_agents(self) -> Integers:
        """|N_P|: the path's agents, its sink included."""
        return np.diff(self.paths.offsets)[self.event] + 1

    @property
    def longest_path_agents(self) -> Indices:
        """m: the agents of the source's longest path."""
        return self.network.height[self.parts.sources[self.paths.source]][self.event] + 1

    @property
    def dearest_edge(self) -> Amounts:
        """The largest loss among the agent's own edges; 0 for a sink."""
        assert self.losses is not None, "a rule without RLD is never booked from a path alone"
        scenarios, place = np.unique(self.paths.scenario, return_inverse=True)
        movers = np.flatnonzero(self.network.height)
        dearest = np.zeros((len(scenarios), len(self.network.agents)), self.losses.dtype)
        starts = self.network.first_edge[movers]
        dearest[:, movers] = np.maximum.reduceat(self.losses[scenarios], starts, axis=1)
        return dearest[place[self.event], self.agent]


class Merge(Enum):
    """How an agent's score follows from those of her states, where a cycle is unfolded."""

    # For a score that counts paths, as a path holds an agent at most once.
    SUM = auto()
    # For a distance, or a score that is the same in all her states.
    LEAST = auto()
    # For a degree: the edges at her states, each counted once.
    EDGES = auto()


@dataclass(frozen=True)
class Weighting:
    """The weights of a fixed-weight rule, up to a factor per source.

    `scores` gives one per member of each part: integers if exact, else floats good to 1e-10.
    `exact` gives integers for the agents of one part, which has one source. It is also told that
    source's number in the network that `scores` sees, or `None` if there is no such network.
    """

    scores: Callable[[Network, Reach], Array]
    exact: Callable[[Network, int | None], list[int]]
    merge: Merge = Merge.LEAST


@dataclass(frozen=True)
class Rule:
    """A liability rule φ, with a name and the axioms that it claims.

    Where a rule is asked for, a plain function will do too. It then claims no axiom.

    Parameters
    ----------
    name : str
    share : function
        Takes a `Cascade`, and gives a dict of what agents owe. An agent left out owes nothing. The
        amounts must be 0 or more, and sum to `cascade.total`.
    axioms : tuple of str, optional
        Any of "EI" (efficient implementation), "RLD" (realized-loss dependence), "PCP" (pairwise
        collusion-proofness) and "SI" (scale invariance). "EI" is taken on trust: the cheapest paths
        are booked, and the game is not solved. So check the claim with `audit` first.
    description : str, optional

    Raises
    ------
    ModelError
        If an axiom is unknown.

    Examples
    --------
    >>> from liability_core import liabilities
    >>> rule = Rule("last-mover", lambda cascade: {cascade.path[-2]: cascade.total}, ("RLD", "SI"))
    >>> losses = {("s", "i"): 1.0, ("i", "t"): 2.0}
    >>> liabilities(Network.from_edges(losses), ["s", "i", "t"], losses, rule)
    {'i': 3.0}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 2.3 and Axioms 1 to 4.
    """

    name: str
    share: Callable[[Cascade], Mapping[str, Number]] = field(repr=False)
    axioms: tuple[str, ...] = ()
    description: str = ""

    def __post_init__(self) -> None:
        if unknown := set(self.axioms) - set(AXIOMS):
            raise ModelError(f"unknown axioms {sorted(unknown)}; use a tuple of {list(AXIOMS)}")


# Wherever a rule is asked for: a name in `RULES`, a `Rule`, or a function such as `Rule.share`.
RuleLike = str | Rule | Callable[[Cascade], Mapping[str, Number]]


@dataclass(frozen=True)
class FastRule(Rule):
    """A rule that can also book many events at once, in one of three ways.

    By fixed weights; by `proportions`, which need hold only on the rule's own equilibrium paths
    unless it has "RLD"; or, if `myopic`, by charging each mover her own edge.
    """

    _: KW_ONLY
    weighting: Weighting | None = field(default=None, repr=False)
    proportions: Callable[[Batch], Array] | None = field(default=None, repr=False)
    myopic: bool = False
    # Whether a myopic mover also minds what her owner's other agents go on to cancel.
    minds_owner: bool = False
    # Whether it splits the efficient loss by the bills of `owner-local`.
    is_pro_rata: bool = False


def weighting_of(rule: Rule) -> Weighting | None:
    return rule.weighting if isinstance(rule, FastRule) else None


def is_myopic(rule: Rule) -> bool:
    return isinstance(rule, FastRule) and rule.myopic


def minds_owner(rule: Rule) -> bool:
    return isinstance(rule, FastRule) and rule.minds_owner


def is_pro_rata(rule: Rule) -> bool:
    return isinstance(rule, FastRule) and rule.is_pro_rata


def needs_solver(rule: Rule) -> bool:
    """Whether the rule's equilibria take the whole game tree to find."""
    return "EI" not in rule.axioms and not is_myopic(rule)


def evaluate(rule: Rule, cascade: Cascade) -> Mapping[str, Number]:
    """Call a rule. Raises `ModelError` if it fails or gives anything but numbers for agents."""
    try:
        owed = rule.share(cascade)
    except ModelError:
        raise
    except Exception as error:
        raise _fault(rule, cascade, f"raised {type(error).__name__}: {error}") from error
    if not isinstance(owed, Mapping):
        raise _fault(rule, cascade, f"returned {type(owed).__name__}, not a dict of amounts")
    if not isinstance(rule, FastRule):
        for agent, amount in owed.items():
            if agent not in cascade.network._numbers:
                raise _fault(rule, cascade, f"charges {agent!r}, whom the shock cannot reach")
            if not isinstance(amount, Real) or not math.isfinite(amount):
                raise _fault(rule, cascade, f"charges {agent!r} {amount!r}, not a finite number")
    return owed


def assess(rule: Rule, cascade: Cascade) -> Mapping[str, Number]:
    """`evaluate`, and also raise unless the liabilities are non-negative and balance."""
    owed = evaluate(rule, cascade)
    for agent, amount in owed.items():
        if amount < 0:
            raise _fault(rule, cascade, f"charges {agent!r} the negative amount {float(amount)}")
    if not balances(owed, cascade.total):
        charged, total = float(sum(owed.values())), float(cascade.total)
        raise _fault(rule, cascade, f"charges {charged} in all for a loss of {total}")
    return owed


def balances(owed: Mapping[str, Number], total: Number) -> bool:
    gap = abs(sum(owed.values()) - total)
    return bool(gap <= (BALANCE / 2 * total if isinstance(gap, float) else 0))


def _fault(rule: Rule, cascade: Cascade, what: str) -> ModelError:
    path = " -> ".join(map(repr, cascade.path[:_AGENTS_SHOWN]))
    return ModelError(f"on the path {path}, rule {rule.name!r} {what}; correct the rule")

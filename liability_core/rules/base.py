"""What a liability rule is, and the cascade that it is shown.

A run knows a user's rule object by the checksum of its pickle, which names the module of each
class in it. So moving a class out of this module would change the identity of such runs.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise

from liability_core.arrays import Array
from liability_core.errors import ModelError
from liability_core.graph.network import Edge, Network, Path
from liability_core.graph.reach import Reach
from liability_core.money.amounts import Number
from liability_core.rules.batch import Batch

AXIOMS = {
    "EI": "efficient implementation",
    "RLD": "realized-loss dependence",
    "PCP": "pairwise collusion-proofness",
    "SI": "scale invariance",
}


class Losses(Mapping[Edge, Number]):
    """One loss function, which remembers its continuation losses for all the paths played on it."""

    def __init__(self, network: Network, values: Mapping[Edge, Number]) -> None:
        self._network = network
        self._values = values

    def __getitem__(self, edge: Edge) -> Number:
        return self._values[edge]

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._network.edges)

    def __len__(self) -> int:
        return len(self._network.heads)

    @cached_property
    def continuation(self) -> dict[str, Number]:
        """Return the loss of each agent's cheapest path to a sink."""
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
        """Return the shocked agent."""
        return self.path[0]

    @property
    def cancelled(self) -> tuple[Edge, ...]:
        """Return the path's edges, in order."""
        return tuple(pairwise(self.path))

    @cached_property
    def total(self) -> Number:
        """Return the path's loss ℓ(P), which the liabilities must sum to."""
        return sum(self.losses[edge] for edge in reversed(self.cancelled))

    def continuation_loss(self, agent: str) -> Number:
        """Return L_i, the loss of the cheapest path from `agent` to a sink.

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
    """A rule that can also book many events at once.

    It does so in one of three ways. It may have fixed weights. It may have `proportions`, which
    need hold only on the rule's own equilibrium paths unless it has "RLD". Or it may be `myopic`,
    and charge each mover her own edge.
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
    """Return the rule's fixed weights, or `None` if it has none."""
    return rule.weighting if isinstance(rule, FastRule) else None


def is_myopic(rule: Rule) -> bool:
    return isinstance(rule, FastRule) and rule.myopic


def minds_owner(rule: Rule) -> bool:
    return isinstance(rule, FastRule) and rule.minds_owner


def is_pro_rata(rule: Rule) -> bool:
    return isinstance(rule, FastRule) and rule.is_pro_rata


def needs_solver(rule: Rule) -> bool:
    """Return whether the rule's equilibria take the whole game tree to find."""
    return "EI" not in rule.axioms and not is_myopic(rule)

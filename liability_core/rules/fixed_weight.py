"""Fixed-weight rules φ^w (section 3.3): each agent owes her weight times the total loss."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from weakref import WeakKeyDictionary

import numpy as np

from liability_core.arrays import Array, Flags, Floats, Integers, group_of
from liability_core.errors import ModelError, SourceError
from liability_core.graph.network import Network
from liability_core.graph.reach import Reach, reach
from liability_core.graph.walks import walk_statistics
from liability_core.money.amounts import Number, as_fraction
from liability_core.money.apportion import whole_numbers
from liability_core.rules.base import AXIOMS, Cascade, FastRule, Merge, Rule, Weighting
from liability_core.weights.exact import paths_through, shapley_numerators
from liability_core.weights.shapley import shapley_scores


class _WeightedShare:
    """A fixed-weight rule's `share`, which remembers the weights of each network that it sees."""

    def __init__(self, weighting: Weighting) -> None:
        self._weighting = weighting
        self._known: WeakKeyDictionary[Network, dict[bool, dict[str, Number]]] = WeakKeyDictionary()

    def __call__(self, cascade: Cascade) -> dict[str, Number]:
        exact = not isinstance(cascade.total, float)
        weights = self._known.setdefault(cascade.network, {})
        if exact not in weights:
            weights[exact] = _part_weights(self._weighting, cascade.network, exact)
        return {agent: weight * cascade.total for agent, weight in weights[exact].items()}

    def __reduce__(self) -> tuple[type, tuple[Weighting]]:
        """Pickle the weighting alone, as the remembered weights cannot be sent to a worker."""
        return _WeightedShare, (self._weighting,)


def weighted_rule(name: str, description: str, weighting: Weighting) -> Rule:
    """Build the rule with these weights, which must be positive wherever there is a choice."""
    return FastRule(
        name, _WeightedShare(weighting), tuple(AXIOMS), description, weighting=weighting
    )


def fixed_weight_rule(weights: Mapping[str, Number], name: str = "custom") -> Rule:
    """Build the rule that shares every loss in proportion to your own weights.

    The weights are scaled to sum to 1 over the agents that a shock can reach. Such a rule meets all
    four axioms.

    Parameters
    ----------
    weights : mapping of str to number
        An agent who is left out has weight 0.
    name : str, default "custom"

    Returns
    -------
    Rule

    Raises
    ------
    ModelError
        If a weight is negative or not finite. Also, when the rule is used, if an agent with a
        choice of edges has weight 0, or if all whom the shock can reach have.

    Examples
    --------
    A shock at i cannot reach s, so i and t share it as 1 to 3.

    >>> from liability_core import liabilities
    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> rule = fixed_weight_rule({"s": 6, "i": 1, "t": 3})
    >>> liabilities(network, ["i", "t"], {("i", "t"): 8}, rule)
    {'i': Fraction(2, 1), 't': Fraction(6, 1)}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 3.3 and Theorem 1.
    """
    for agent, weight in weights.items():
        if not math.isfinite(weight) or weight < 0:
            raise ModelError(f"the weight of {agent!r} is {weight}; give a number of 0 or more")
    given = {agent: as_fraction(weight) for agent, weight in weights.items()}

    def scores(network: Network, parts: Reach) -> Floats:
        values = np.array([float(given.get(agent, 0)) for agent in network.agents])[parts.members]
        if faults := weight_faults(network, parts, values):
            raise faults[0]
        return values

    def exact(part: Network, _: int | None) -> list[int]:
        scores(part, reach(part, part.order[:1]))
        return whole_numbers([given.get(agent, Fraction(0)) for agent in part.agents])

    # These two functions are pickled with their code and line numbers, and a run knows the rule by
    # the checksum of that pickle. Editing or moving them changes the identity of such runs.
    return weighted_rule(name, "weights that you give", Weighting(scores, exact))


def weight_faults(
    network: Network, parts: Reach, scores: Floats, in_pool: Flags | bool = True
) -> list[SourceError]:
    """Return an error for each source whose scores break Theorem 1 or are all zero.

    Each error gives the first reason.

    `in_pool` says which rows share. The others need no weight, and have none.
    """
    part = group_of(parts.offsets)
    starts = parts.offsets[:-1]
    scores = scores * in_pool
    choices = np.diff(network.first_edge)[parts.members] * in_pool
    idle = np.flatnonzero((scores == 0) & (choices > 1))
    has_no_weight = np.maximum.reduceat(scores, starts) == 0
    has_mover = np.maximum.reduceat(choices, starts) > 0
    is_unpaid = has_no_weight & has_mover
    who = "agent" if np.all(in_pool) else "member"
    reasons = dict.fromkeys(
        np.flatnonzero(is_unpaid).tolist(),
        f"every {who} it reaches has weight 0, so nobody would pay; give one a positive weight",
    )
    first_idle_of_each_part = idle[np.unique(part[idle], return_index=True)[1]]
    for row in first_idle_of_each_part:
        reasons[int(part[row])] = (
            f"agent {network.agents[parts.members[row]]!r} has a choice of contracts but weight 0, "
            "so it has no reason to cancel the cheapest (Theorem 1); give it a positive weight"
        )
    sources = parts.sources.tolist()
    return [
        SourceError(f"for a shock at {network.agents[sources[k]]!r}, {reason}", sources[k])
        for k, reason in sorted(reasons.items())
    ]


def normalised(offsets: Integers, scores: Array) -> Floats:
    """Scale scores to weights that sum to 1 in each part, unless all of them are 0."""
    sums = np.add.reduceat(scores.astype(np.float64), offsets[:-1])
    weights: Floats = scores / np.repeat(np.where(sums > 0, sums, 1), np.diff(offsets))
    return weights


def _part_weights(weighting: Weighting, part: Network, exact: bool) -> dict[str, Number]:
    """Return each agent's weight in a network with one source, as a fraction or as a float."""
    if exact:
        scores = weighting.exact(part, None)
        whole = sum(scores)
        return {a: Fraction(s, whole) for a, s in zip(part.agents, scores, strict=True)}
    whole_part = reach(part, part.order[:1])
    weights = normalised(whole_part.offsets, weighting.scores(part, whole_part))
    return dict(zip((part.agents[i] for i in whole_part.members), weights.tolist(), strict=True))


def _counted(scores: Callable[[Network, Reach], Integers], merge: Merge) -> Weighting:
    """Build a weighting whose scores are small integers, and so exact as they are."""

    def exact(part: Network, _: int | None) -> list[int]:
        whole_part = reach(part, part.order[:1])
        ordered: list[int] = scores(part, whole_part)[np.argsort(whole_part.members)].tolist()
        return ordered

    return Weighting(scores, exact, merge)


RULES = (
    weighted_rule(
        "shapley",
        "the Shapley value of the path-counting game",
        Weighting(shapley_scores, lambda part, _: shapley_numerators(part), Merge.SUM),
    ),
    weighted_rule(
        "equal",
        "equal division among all reachable agents",
        _counted(lambda _, parts: np.ones(len(parts.members), np.int64), Merge.LEAST),
    ),
    weighted_rule(
        "path-count",
        "in proportion to the number of paths an agent is on",
        Weighting(
            lambda *reached: walk_statistics(*reached).path_share,
            lambda part, _: paths_through(part),
            Merge.SUM,
        ),
    ),
    weighted_rule(
        "distance",
        "in proportion to 1 + the fewest edges from the source",
        _counted(lambda *reached: walk_statistics(*reached).distance, Merge.LEAST),
    ),
    weighted_rule(
        "degree",
        "in proportion to degree centrality in the reachable part",
        _counted(lambda *reached: walk_statistics(*reached).degree, Merge.EDGES),
    ),
)

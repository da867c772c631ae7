"""The rules whose shares depend on the path or the losses."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from liability_core.arrays import Array
from liability_core.money.amounts import Number, exceeds
from liability_core.rules.base import Cascade, FastRule
from liability_core.rules.batch import Batch

# Square roots of exact amounts are good to 60 places, and exact where they are rational.
_ROOT_SCALE = 10**60


def _evenly(total: Number, agents: Sequence[str]) -> dict[str, Number]:
    return dict.fromkeys(agents, total / len(agents))


def _waste(cascade: Cascade, mover: str, successor: str) -> Number:
    """Return the loss that a move adds, ℓ(ij) + L_j − L_i, which is 0 for an efficient move."""
    chosen = cascade.losses[mover, successor] + cascade.continuation_loss(successor)
    least = cascade.continuation_loss(mover)
    return chosen - least if exceeds(chosen, least) else 0


def _local(cascade: Cascade) -> dict[str, Number]:
    return {mover: cascade.losses[mover, successor] for mover, successor in cascade.cancelled}


def _externality(cascade: Cascade) -> dict[str, Number]:
    owed = {mover: _waste(cascade, mover, successor) for mover, successor in cascade.cancelled}
    owed[cascade.source] += cascade.continuation_loss(cascade.source)
    return owed


def _pro_rata(cascade: Cascade) -> dict[str, Number]:
    """Split the efficient loss by the baseline's bills, and charge each mover the loss it adds.

    A cascade has no owners, so the baseline is the play of `local`.
    """
    network = cascade.network
    losses = cascade.losses
    agent = cascade.source
    baseline = {}
    while customers := network.successors(agent):
        least = min(losses[agent, customer] for customer in customers)
        mover = agent
        agent = min(c for c in customers if not exceeds(losses[mover, c], least))
        baseline[mover] = losses[mover, agent]
    whole = sum(baseline.values())
    efficient = cascade.continuation_loss(cascade.source)
    owed = {mover: bill * efficient / whole for mover, bill in baseline.items() if bill}
    for mover, successor in cascade.cancelled:
        owed[mover] = owed.get(mover, 0) + _waste(cascade, mover, successor)
    return owed


def _punish_first(cascade: Cascade) -> dict[str, Number]:
    for mover, successor in cascade.cancelled:
        if _waste(cascade, mover, successor):
            return {mover: cascade.total}
    return _evenly(cascade.total, cascade.network.agents)


def _max_loss(cascade: Cascade) -> dict[str, Number]:
    network = cascade.network
    losses = cascade.losses
    scores = {
        agent: 1 + max((losses[agent, j] for j in network.successors(agent)), default=0)
        for agent in network.agents
    }
    rate = cascade.total / sum(scores.values())
    return {agent: score * rate for agent, score in scores.items()}


def _on_path_share(cascade: Cascade) -> dict[str, Number]:
    longest = int(cascade.network.height.max()) + 1
    each = cascade.total / longest
    others = sorted(set(cascade.network.agents) - set(cascade.path))
    rest = _evenly(each * (longest - len(cascade.path)), others) if others else {}
    return dict.fromkeys(cascade.path, each) | rest


def _on_path_share_batch(batch: Batch) -> Array:
    on_path = batch.path_agents
    off_path = np.maximum(batch.agents - on_path, 1)
    return np.where(batch.on_path, off_path, batch.longest_path_agents - on_path)


def _root_less_one(total: Number) -> Number:
    """Return √(T + 1) − 1 for the total T, in a form that keeps its digits when T is small."""
    if isinstance(total, float):
        return total / (math.sqrt(total + 1) + 1)
    square = Fraction(total + 1)
    root = math.isqrt(square.numerator * square.denominator * _ROOT_SCALE**2)
    return Fraction(root, square.denominator * _ROOT_SCALE) - 1


def _total_dependent(cascade: Cascade) -> dict[str, Number]:
    rise = _root_less_one(cascade.total)
    source_bill = cascade.total / (1 + rise)
    others = [agent for agent in cascade.network.agents if agent != cascade.source]
    return {cascade.source: source_bill} | _evenly(source_bill * rise, others)


def _total_dependent_batch(batch: Batch) -> Array:
    totals = batch.paths.total
    others = batch.agents - 1
    if totals.dtype.kind == "f":
        float_rises = totals / (np.sqrt(totals + 1) + 1)  # The same form as in `_root_less_one`.
        return np.where(batch.is_source, others, float_rises[batch.event])
    rises = [_root_less_one(Fraction(total, batch.unit)) for total in totals.tolist()]
    ratios = np.array([rise.as_integer_ratio() for rise in rises], object)
    numerator, denominator = ratios[batch.event].T
    scores: Array = np.where(batch.is_source, denominator * others.astype(object), numerator)
    return scores


RULES = (
    FastRule(
        "local",
        _local,
        ("RLD", "SI"),
        "each mover pays for the edge it cancels",
        myopic=True,
    ),
    FastRule(
        "owner-local",
        _local,
        ("RLD", "SI"),
        "as local, but each mover minds what its owner's other agents go on to cancel",
        myopic=True,
        minds_owner=True,
    ),
    FastRule(
        "pro-rata",
        _pro_rata,
        ("EI", "PCP", "SI"),
        "each pays its bill under owner-local, less the same percentage, plus any loss it adds",
        is_pro_rata=True,
    ),
    FastRule(
        "externality",
        _externality,
        ("EI", "PCP", "SI"),
        "each mover pays the loss it adds, the source the efficient loss too",
        proportions=lambda batch: batch.is_source,
    ),
    FastRule(
        "punish-first",
        _punish_first,
        ("EI", "PCP", "SI"),
        "the first inefficient mover pays all; otherwise equal division",
        proportions=lambda batch: np.ones(len(batch.agent), np.int64),
    ),
    FastRule(
        "on-path-equal",
        lambda cascade: _evenly(cascade.total, cascade.path),
        ("RLD", "SI"),
        "equal division among the path's agents",
        proportions=lambda batch: batch.on_path,
    ),
    FastRule(
        "source-pays",
        lambda cascade: {cascade.source: cascade.total},
        ("RLD", "SI"),
        "the source pays all",
        proportions=lambda batch: batch.is_source,
    ),
    FastRule(
        "max-loss",
        _max_loss,
        ("EI", "PCP"),
        "in proportion to 1 + an agent's dearest edge",
        proportions=lambda batch: batch.dearest_edge + batch.unit,
    ),
    FastRule(
        "on-path-share",
        _on_path_share,
        ("EI", "RLD", "SI"),
        "a fixed share for the path's agents; the others split the rest",
        proportions=_on_path_share_batch,
    ),
    FastRule(
        "total-dependent",
        _total_dependent,
        ("EI", "RLD", "PCP"),
        "the source pays 1/sqrt(total + 1) of the total; the others split the rest",
        proportions=_total_dependent_batch,
    ),
)

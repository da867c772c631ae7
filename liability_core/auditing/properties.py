"""The axioms and derived properties. Each looks for its own counterexample in one trial."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from itertools import pairwise, permutations

from liability_core.auditing.trial import Counterexample, Trial
from liability_core.graph.network import Edge, Path
from liability_core.money.amounts import Number, exceeds
from liability_core.rules.base import AXIOMS
from liability_core.rules.evaluation import balances

_Verdict = Counterexample | None


def _balance(trial: Trial) -> _Verdict:
    """Look for a path whose liabilities do not sum to its loss."""
    for path, owed in trial.owed.items():
        if not balances(owed, trial.cascades[path].total):
            return trial.failure("the liabilities do not sum to the path's loss", (), path)
    return None


def _non_negativity(trial: Trial) -> _Verdict:
    """Look for a path on which some agent owes less than nothing."""
    for path, owed in trial.owed.items():
        for agent, amount in owed.items():
            if amount < 0:
                return trial.failure(f"{agent!r} profits from the disruption", (agent,), path)
    return None


def _efficient_implementation(trial: Trial) -> _Verdict:
    """Look for an outcome that is not efficient, or an efficient path that is no outcome."""
    outcomes = trial.outcomes(trial.path[:1])
    efficient = trial.efficient
    if dear := set(outcomes) - set(efficient):
        path = min(dear)
        reason = "the first path is an equilibrium outcome, but the second is cheaper"
        return trial.failure(reason, _parting(path, efficient[0]), path, efficient[0])
    if missed := set(efficient) - set(outcomes):
        path = min(missed)
        reason = "both paths are efficient, but only the second is an equilibrium outcome"
        return trial.failure(reason, _parting(path, outcomes[0]), path, outcomes[0])
    return None


def _realized_loss_dependence(trial: Trial) -> _Verdict:
    """Look for a liability that changes with the losses off the cancelled path."""
    other = trial.noise | {edge: trial.losses[edge] for edge in pairwise(trial.path)}
    return _moved(trial, other, "only losses off the path differ")


def _pairwise_collusion_proofness(trial: Trial) -> _Verdict:
    """Look for a mover and a partner who together gain if the mover leaves an equilibrium."""
    equilibrium = set(trial.outcomes(trial.path[:1]))
    for history in trial.histories:
        mover = history[-1]
        in_equilibrium = (path for path in trial.outcomes(history) if path in equilibrium)
        played = _distinct(trial, in_equilibrium, history)
        if not played:
            continue
        onward = (p for j in trial.part.successors(mover) for p in trial.outcomes((*history, j)))
        for deviation in _distinct(trial, onward, history):
            for path in played:
                before, after = trial.pays(mover, path), trial.pays(mover, deviation)
                # A continuation that tempts the mover is part of no equilibrium that plays `path`.
                if path[len(history)] == deviation[len(history)] or exceeds(before, after):
                    continue
                for partner, amount in trial.owed[path].items():
                    together = after + trial.pays(partner, deviation)
                    if partner != mover and exceeds(before + amount, together):
                        reason = (
                            f"{mover!r} and {partner!r} together pay less if {mover!r} leaves the "
                            "first path, an equilibrium outcome, for the second"
                        )
                        return trial.failure(reason, (mover, partner), path, deviation)
    return None


def _scale_invariance(trial: Trial) -> _Verdict:
    """Look for a liability that is not multiplied by the same factor as all the losses."""
    for factor in (Fraction(2), Fraction(1, 10), Fraction(1000)):
        other = {edge: loss * factor for edge, loss in trial.losses.items()}
        if failure := _moved(trial, other, f"all losses are multiplied by {factor}", factor):
            return failure
    return None


def _downstream_monotonicity(trial: Trial) -> _Verdict:
    """Look for two moves, each continued efficiently, that a mover ranks unlike their losses."""
    # For each history, the paths that begin with it and are efficient from there on.
    cheapest: dict[Path, list[Path]] = {}
    for path in trial.cascades:
        for end in range(len(path), 1, -1):
            cheapest.setdefault(path[:end], []).append(path)
            if not _is_efficient(trial, *path[end - 2 : end]):
                break
    for history in trial.histories:
        mover = history[-1]
        options = [p for j in trial.part.successors(mover) for p in cheapest[(*history, j)]]
        priced = {(trial.cascades[p].total, trial.pays(mover, p)): p for p in options}
        for (loss, bill), (other_loss, other_bill) in permutations(priced, 2):
            if (loss < other_loss) != exceeds(other_bill, bill):
                reason = f"{mover!r} does not rank these two moves as their total losses do"
                paths = priced[loss, bill], priced[other_loss, other_bill]
                return trial.failure(reason, (mover,), *paths)
    return None


def _robust_efficient_implementation(trial: Trial) -> _Verdict:
    """Look for an inefficient best reply after any history, or else for a failure of EI."""
    for history in trial.histories:
        for path in trial.outcomes(history):
            if not _is_efficient(trial, history[-1], path[len(history)]):
                reason = (
                    f"once this path reaches {history[-1]!r}, its inefficient move is a best reply"
                )
                return trial.failure(reason, history[-1:], path)
    return _efficient_implementation(trial)


def _efficient_path_invariance(trial: Trial) -> _Verdict:
    """Look for two efficient paths with different liabilities."""
    return _same_for_equal_totals(trial, trial.efficient, "both paths are efficient")


def _redistribution_invariance(trial: Trial) -> _Verdict:
    """Look for a liability that changes when a path's whole loss is put on one of its edges."""
    edges = list(pairwise(trial.path))
    target = max(edges, key=trial.noise.__getitem__)
    other = trial.losses | dict.fromkeys(edges, 0) | {target: sum(trial.losses[e] for e in edges)}
    for losses in (other, trial.noise | {edge: other[edge] for edge in edges}):
        if failure := _moved(trial, losses, "the path's total loss is the same"):
            return failure
    return None


def _path_independence(trial: Trial) -> _Verdict:
    """Look for two paths with the same total loss and different liabilities."""
    return _same_for_equal_totals(trial, trial.cascades, "both paths have the same total loss")


def _is_efficient(trial: Trial, mover: str, successor: str) -> bool:
    """Return whether this move starts a cheapest path from the mover to a sink."""
    least = trial.exact.continuation
    return bool(trial.losses[mover, successor] + least[successor] == least[mover])


def _parting(path: Path, other: Path) -> tuple[str]:
    """Return the agent at whom two paths part, as a tuple of one."""
    return (next(path[i - 1] for i in range(len(path)) if path[i] != other[i]),)


def _distinct(trial: Trial, paths: Iterable[Path], history: Path) -> list[Path]:
    """Keep one of the paths for each move after `history` and each set of liabilities."""
    keyed = {(p[len(history)], *trial.owed[p].items()): p for p in paths}
    return list(keyed.values())


def _differing(first: Mapping[str, Number], second: Mapping[str, Number]) -> tuple[str, ...]:
    """Return the agents whose amounts in the two mappings do not tie."""
    if first == second:
        return ()
    pairs = ((a, first.get(a, 0), second.get(a, 0)) for a in sorted({*first, *second}))
    return tuple(agent for agent, x, y in pairs if exceeds(x, y) or exceeds(y, x))


def _moved(trial: Trial, other: Mapping[Edge, Number], how: str, factor: Number = 1) -> _Verdict:
    """Return a counterexample unless the `other` losses multiply each liability by `factor`.

    The trial's own path is priced. `how` tells the reader how the two loss functions differ.
    """
    before, after = trial.case(trial.path), trial.case(trial.path, other)
    expected = {agent: amount * factor for agent, amount in before.liabilities.items()}
    if agents := _differing(expected, after.liabilities):
        change = "changes" if factor == 1 else "does not follow"
        reason = f"{how}, yet the liability of {agents[0]!r} {change}"
        return trial.failure(reason, agents, before, after)
    return None


def _same_for_equal_totals(trial: Trial, paths: Iterable[Path], how: str) -> _Verdict:
    """Return a counterexample if two of the paths have equal totals but different liabilities."""
    first: dict[Number, Path] = {}
    for path in paths:
        other = first.setdefault(trial.cascades[path].total, path)
        if agents := _differing(trial.owed[other], trial.owed[path]):
            reason = f"{how}, yet the liability of {agents[0]!r} differs"
            return trial.failure(reason, agents, other, path)
    return None


PROPERTIES: dict[str, Callable[[Trial], _Verdict]] = {
    "balance": _balance,
    "non-negativity": _non_negativity,
    AXIOMS["EI"]: _efficient_implementation,
    AXIOMS["RLD"]: _realized_loss_dependence,
    AXIOMS["PCP"]: _pairwise_collusion_proofness,
    AXIOMS["SI"]: _scale_invariance,
    "downstream monotonicity": _downstream_monotonicity,
    "efficient-path invariance": _efficient_path_invariance,
    "redistribution invariance": _redistribution_invariance,
    "path independence": _path_independence,
    "robust efficient implementation": _robust_efficient_implementation,
}

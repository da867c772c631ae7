"""Search for counterexamples, and make the ones found small."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, cycle, pairwise

from liability_core.auditing.properties import PROPERTIES
from liability_core.auditing.trial import Counterexample, Trial
from liability_core.errors import ModelError
from liability_core.games.cancellation import exact_loss
from liability_core.graph.network import Edge, Network, Path, part_from, source_number
from liability_core.graph.path_counts import log10_paths, mean_path_lengths
from liability_core.money.amounts import Number
from liability_core.rules import as_rule
from liability_core.rules.base import Rule, RuleLike

# Every trial prices every path in exact arithmetic, so the audit takes fewer than the solver.
MAX_AUDIT_PATHS = 5_000
# A trial holds every beginning of every path: about paths × length² ÷ 2 ids.
_MAX_PATHS_TIMES_LENGTH_SQUARED = 50_000_000
# Paths that may be priced while one counterexample is made smaller.
_SHRINK_BUDGET = 20_000
# But at least this many smaller trials may be tried, however many paths each has.
_FEWEST_ATTEMPTS = 20
# One step of shrinking lists no more runs of edges to set to 0 once it has this many candidates.
_MOST_CANDIDATES = 64
# It also tries to halve single edges, up to this many.
_MOST_HALVED = 32
# A trial's random losses are drawn from 0 up to one of these.
_TOP_LOSSES = (1, 3, 10, 100, 1_000_000)
# Where all paths tie, one of these numbers of edges is then made a little dearer.
_RAISED_EDGES = (0, 0, 1, 3)
# The share of trials in which all paths tie, or nearly do.
_TIED_SHARE = 0.6
# Every fourth trial is scaled by the next of these, to find caps, floors and deductibles.
_SCALED_EVERY = 4
_SCALES = (10**3, 10**6, 10**9, 10**12, 10**15, Fraction(1, 10**3), Fraction(1, 10**8))
# The network's own losses are tried at each of these multiples.
_GIVEN_SCALES = (1, 2, Fraction(1, 2), 10, Fraction(1, 10), 10**3, Fraction(1, 10**3), 10**6, 10**9)


@dataclass(frozen=True)
class Audit:
    """What a search for counterexamples found. Print it for a report.

    Attributes
    ----------
    counterexamples : dict of str to Counterexample or None
        By property. `None` means that no trial broke the property, not that none can.
    trials, paths : int
        How many loss functions were tried, and how many paths were priced in all.
    sources : tuple of str
        The shocked agents that were searched.
    skipped : tuple of str
        Those with more paths than the audit takes, or more than there were trials for.

    Examples
    --------
    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> report = audit(network, "shapley", trials=20)
    >>> report.sources, report.counterexamples["efficient implementation"]
    (('s',), None)
    """

    counterexamples: dict[str, Counterexample | None]
    trials: int
    paths: int
    sources: tuple[str, ...]
    skipped: tuple[str, ...]

    def __str__(self) -> str:
        width = max(map(len, self.counterexamples))
        lines = [
            f"{name:<{width}}   {'FAILS' if failure else 'no counterexample'}"
            for name, failure in self.counterexamples.items()
        ]
        lines += [
            "",
            f"Searched {self.trials:,} loss functions and {self.paths:,} paths, from "
            f"{len(self.sources):,} source(s). Finding no counterexample is not a proof.",
        ]
        if self.skipped:
            lines.append(
                f"Not searched, for having over {MAX_AUDIT_PATHS:,} paths or very long ones, "
                f"or for lack of trials: {len(self.skipped):,} source(s), "
                f"such as {self.skipped[0]}."
            )
        for name, failure in self.counterexamples.items():
            if failure:
                heading = f"{name.capitalize()} fails for a shock at {failure.source}"
                lines += ["", heading, str(failure)]
        return "\n".join(lines)


def audit(
    network: Network,
    rule: RuleLike,
    sources: Sequence[str] | None = None,
    *,
    trials: int = 200,
    seed: int = 0,
    losses: Mapping[Edge, Number] | None = None,
) -> Audit:
    """Search for losses under which a rule breaks an axiom or a derived property.

    Each trial draws losses, often such that all paths tie, and solves the game exactly. Trials
    take the sources in turn, the one with the fewest paths first.

    Parameters
    ----------
    network : Network
    rule : str, Rule or function
        A name in `RULES`, or your own rule.
    sources : sequence of str, optional
        The shocked agents. By default, those with no incoming edge.
    trials : int, default 200
        How many random loss functions to try. They range from 1e-8 to 1e21.
    seed : int, default 0
    losses : mapping of edge to number, optional
        The network's own losses. They are tried as well, at nine scales for each source.
        An edge that is left out loses 0.

    Returns
    -------
    Audit

    Raises
    ------
    ModelError
        If every source has more than 5,000 paths, or the rule raises.

    Examples
    --------
    Under `local`, the source may cancel its own cheapest edge and start a dearer path.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> failures = audit(network, "local").counterexamples
    >>> failures["efficient implementation"].agents, failures["scale invariance"]
    (('s',), None)

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", Axioms 1 to 4 and Propositions 1 to 4.
    """
    if trials < 1:
        raise ModelError("an audit needs at least one trial")
    chosen = as_rule(rule)
    names = network.sources if sources is None else tuple(sources)
    small = _small_enough(network, names)[:trials]
    parts = [part_from(network, source)[0] for source in small]
    failures: dict[str, Counterexample | None] = dict.fromkeys(PROPERTIES)
    tried = paths = 0
    for trial in _trials(chosen, parts, trials, losses, random.Random(seed)):
        tried += 1
        paths += len(trial.cascades)
        for name, check in PROPERTIES.items():
            if failures[name] is None and check(trial):
                failures[name] = check(_shrink(trial, check))
    searched = tuple(network.agents[source] for source in small)
    return Audit(failures, tried, paths, searched, tuple(sorted(set(names) - set(searched))))


def _small_enough(network: Network, names: Sequence[str]) -> list[int]:
    """Return the numbers of the sources that the audit can take, by rising number of paths."""
    counts = log10_paths(network)
    lengths = mean_path_lengths(network)
    numbers = sorted((source_number(network, name) for name in names), key=counts.__getitem__)
    # The half allows for rounding in the logarithms.
    few = [source for source in numbers if counts[source] <= math.log10(MAX_AUDIT_PATHS + 0.5)]
    small = [s for s in few if 10 ** counts[s] * lengths[s] ** 2 <= _MAX_PATHS_TIMES_LENGTH_SQUARED]
    if not small:
        raise ModelError(
            f"every source has more than {MAX_AUDIT_PATHS:,} paths, the audit's limit, or "
            "very long ones; name an agent nearer the sinks as the source"
        )
    return small


def _trials(
    rule: Rule,
    parts: list[Network],
    count: int,
    given: Mapping[Edge, Number] | None,
    generator: random.Random,
) -> Iterator[Trial]:
    """Yield `count` random trials, and then the `given` losses of each part at several scales."""
    scales = cycle(_SCALES)
    for number in range(count):
        trial = _draw(rule, parts[number % len(parts)], generator)
        is_scaled = number % _SCALED_EVERY == _SCALED_EVERY - 1
        yield _scaled(trial, next(scales)) if is_scaled else trial
    if not given:
        return
    for part in parts:
        losses = {edge: exact_loss(edge, given) if edge in given else 0 for edge in part.edges}
        others = generator.choices(list(losses.values()), k=len(losses))
        noise = {edge: 2 * other for edge, other in zip(part.edges, others, strict=True)}
        for scale in _GIVEN_SCALES:
            yield _scaled(Trial(rule, part, losses, _random_path(part, generator), noise), scale)


def _scaled(trial: Trial, factor: Number) -> Trial:
    losses = {edge: loss * factor for edge, loss in trial.losses.items()}
    return replace(trial, losses=losses, noise={e: x * factor for e, x in trial.noise.items()})


def _random_path(part: Network, generator: random.Random) -> Path:
    path = [part.sources[0]]
    while options := part.successors(path[-1]):
        path.append(generator.choice(options))
    return tuple(path)


def _draw(rule: Rule, part: Network, generator: random.Random) -> Trial:
    """Draw a trial with random whole losses.

    They are either small integers, which often tie, or the losses of Lemma 1, under which all paths
    tie or nearly do.
    """
    path = _random_path(part, generator)
    top = generator.choice(_TOP_LOSSES)
    losses = {edge: generator.randint(0, top) for edge in part.edges}
    if generator.random() < _TIED_SHARE:
        losses = irreducible_losses(part, path, losses)
        for edge in generator.choices(part.edges, k=generator.choice(_RAISED_EDGES)):
            losses[edge] += generator.randint(1, 2)
    noise = {edge: generator.randint(0, 2 * top) for edge in part.edges}
    return Trial(rule, part, losses, path, noise)


def irreducible_losses(
    part: Network, path: Path, losses: Mapping[Edge, Number]
) -> dict[Edge, Number]:
    """Return losses that match `losses` on `path`, and give all paths one total (Lemma 1)."""
    spent = accumulate((losses[edge] for edge in pairwise(path)), initial=0)
    level = dict(zip(path, spent, strict=True))
    level |= dict.fromkeys(part.sinks, level[path[-1]])
    fixed = set(level)
    for agent in (part.agents[i] for i in part.order):
        for successor in part.successors(agent):
            if successor not in fixed:
                level[successor] = max(level.get(successor, 0), level[agent])
    return {(tail, head): level[head] - level[tail] for tail, head in part.edges}


def _shrink(trial: Trial, check: Callable[[Trial], Counterexample | None]) -> Trial:
    """Simplify a failing trial for as long as it still fails `check` and attempts are left."""
    attempts = max(_FEWEST_ATTEMPTS, _SHRINK_BUDGET // len(trial.cascades))
    while True:
        for smaller in _simplifications(trial):
            attempts -= 1
            if attempts < 0:
                return trial
            if check(smaller):
                trial = smaller
                break
        else:
            return trial


def _simplifications(trial: Trial) -> Iterator[Trial]:
    """Yield the trial with simpler losses, and then with simpler noise."""
    on_path = set(pairwise(trial.path))
    for losses in _simpler_losses(trial.losses, on_path):
        yield replace(trial, losses=losses)
    for noise in _simpler_losses(trial.noise, on_path):
        yield replace(trial, noise=noise)


def _simpler_losses(losses: dict[Edge, Number], on_path: set[Edge]) -> list[dict[Edge, Number]]:
    """List variants of `losses` with smaller numbers or more zeros, the boldest first."""
    candidates = [
        {edge: min(loss, 1) for edge, loss in losses.items()},
        {edge: loss if edge in on_path else 0 for edge, loss in losses.items()},
        {edge: loss // 100 for edge, loss in losses.items()},
        {edge: loss // 2 for edge, loss in losses.items()},
    ]
    positive = [edge for edge, loss in losses.items() if loss]
    size = len(positive)
    while size := size // 2:
        runs = (positive[start : start + size] for start in range(0, len(positive), size))
        if len(candidates) < _MOST_CANDIDATES:
            candidates += [losses | dict.fromkeys(run, 0) for run in runs]
    candidates += [losses | {edge: losses[edge] // 2} for edge in positive[:_MOST_HALVED]]
    return [candidate for candidate in candidates if candidate != losses]

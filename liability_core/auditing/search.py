"""Search for counterexamples, and make the ones found small."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from liability_core.auditing.irreducible import irreducible_losses
from liability_core.auditing.properties import PROPERTIES
from liability_core.auditing.trial import Counterexample, Trial
from liability_core.errors import ModelError
from liability_core.graph.network import Network, part_from, source_number
from liability_core.graph.path_counts import log10_paths
from liability_core.rules import as_rule
from liability_core.rules.base import Rule

# Every trial prices every path in exact arithmetic, so the audit takes fewer than the solver.
MAX_AUDIT_PATHS = 5_000
# Paths that may be priced while one counterexample is made smaller.
_SHRINK_BUDGET = 20_000


@dataclass(frozen=True)
class Audit:
    """What a search found. `None` means that no trial broke a property, not that none can."""

    counterexamples: dict[str, Counterexample | None]
    trials: int
    paths: int
    sources: tuple[str, ...]
    # Sources with more paths than the audit takes, or more than there were trials for.
    skipped: tuple[str, ...]


def audit(
    network: Network,
    rule: str | Rule,
    sources: Sequence[str] | None = None,
    *,
    trials: int = 200,
    seed: int = 0,
) -> Audit:
    """Test a rule for the axioms and derived properties on `trials` loss functions.

    Trials take the sources in turn, the smallest first. Raises `ModelError` if every source has
    more than 5,000 paths.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> found = audit(network, "local").counterexamples
    >>> found["efficient implementation"].agents, found["scale invariance"]
    (('s',), None)
    """
    if trials < 1:
        raise ModelError("an audit needs at least one trial")
    chosen, counts = as_rule(rule), log10_paths(network)
    names = network.sources if sources is None else tuple(sources)
    numbers = sorted((source_number(network, name) for name in names), key=counts.__getitem__)
    small = [i for i in numbers if counts[i] <= math.log10(MAX_AUDIT_PATHS + 0.5)][:trials]
    if not small:
        raise ModelError(
            f"every source has more than {MAX_AUDIT_PATHS:,} paths, the audit's limit; "
            "name an agent nearer the sinks as the source"
        )
    parts = [part_from(network, i)[0] for i in small]
    generator = random.Random(seed)
    found: dict[str, Counterexample | None] = dict.fromkeys(PROPERTIES)
    paths = 0
    for number in range(trials):
        trial = _draw(chosen, parts[number % len(parts)], generator)
        paths += len(trial.cascades)
        for name, check in PROPERTIES.items():
            if found[name] is None and check(trial):
                found[name] = check(_shrink(trial, check))
    searched = tuple(network.agents[i] for i in small)
    return Audit(found, trials, paths, searched, tuple(sorted(set(names) - set(searched))))


def _draw(rule: Rule, part: Network, generator: random.Random) -> Trial:
    """Small integers, which often tie; or Lemma 1's losses, where all paths tie or nearly do."""
    path = [part.sources[0]]
    while options := part.successors(path[-1]):
        path.append(generator.choice(options))
    top = generator.choice((1, 3, 10, 100, 1_000_000))
    losses = {edge: generator.randint(0, top) for edge in part.edges}
    if generator.random() < 0.6:
        losses = irreducible_losses(part, tuple(path), losses)
        for edge in generator.choices(part.edges, k=generator.choice((0, 0, 1, 3))):
            losses[edge] += generator.randint(1, 2)
    noise = {edge: generator.randint(0, 2 * top) for edge in part.edges}
    return Trial(rule, part, losses, tuple(path), noise)


def _shrink(trial: Trial, check: Callable[[Trial], Counterexample | None]) -> Trial:
    attempts = max(20, _SHRINK_BUDGET // len(trial.cascades))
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
    on_path = set(pairwise(trial.path))
    for name in ("losses", "noise"):
        values = getattr(trial, name)
        candidates = [
            {edge: min(value, 1) for edge, value in values.items()},
            {edge: value * (edge in on_path) for edge, value in values.items()},
            {edge: value // 100 for edge, value in values.items()},
            {edge: value // 2 for edge, value in values.items()},
        ]
        positive = [edge for edge, value in values.items() if value]
        size = len(positive)
        while size := size // 2:
            runs = (positive[start : start + size] for start in range(0, len(positive), size))
            candidates += [values | dict.fromkeys(run, 0) for run in runs if len(candidates) < 64]
        candidates += [values | {e: values[e] // 2} for e in positive[:32]]
        for candidate in candidates:
            if candidate != values:
                yield replace(trial, **{name: candidate})  # type: ignore[arg-type]

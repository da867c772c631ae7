"""Replay one event on its original inputs: where a weight comes from, and what else could be."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core import Network, Rule, solve
from liability_core.arrays import Amounts
from liability_core.games.cancellation import path_game
from liability_core.games.play import as_numbers
from liability_core.games.sweep import sweep, trace
from liability_core.graph.network import Path, source_number
from liability_core.graph.path_counts import log10_paths
from liability_core.graph.reach import reach
from liability_core.money.amounts import Number
from liability_core.rules.base import Cascade, Losses, assess, is_myopic, needs_solver, weighting_of
from liability_core.rules.fixed_weight import normalised, walk_statistics


@dataclass(frozen=True)
class Option:
    mover: str
    path: Path
    booked: bool
    total: Number
    # Her share, before any rounding.
    pays: Number


@dataclass(frozen=True)
class Replay:
    """`losses` are those of the edges of `part`, in units of 1/`unit` if they are integers."""

    part: Network
    rule: Rule
    losses: Amounts
    unit: int
    path: Path

    def options(self, step: int) -> list[Option]:
        """Every move open to the mover of this step, with the others then in equilibrium."""
        history, found = self.path[: step + 1], []
        for successor in self.part.successors(history[-1]):
            cascade = Cascade(self.part, self._continue((*history, successor)), self._numbers)
            pays = assess(self.rule, cascade).get(history[-1], 0)
            found.append(
                Option(history[-1], cascade.path, cascade.path == self.path, cascade.total, pays)
            )
        return sorted(found, key=lambda option: (not option.booked, option.pays))

    @cached_property
    def _numbers(self) -> Losses:
        # Only the solver's ties need exact numbers; for the rest they are slow and add nothing.
        values = self.losses if needs_solver(self.rule) else self.losses / self.unit
        return Losses(
            self.part, dict(zip(self.part.edges, as_numbers(values, self.unit), strict=True))
        )

    @cached_property
    def _continue(self) -> Callable[[Path], Path]:
        part = self.part
        if needs_solver(self.rule):
            game = path_game(
                part, lambda path: assess(self.rule, Cascade(part, path, self._numbers))
            )
            profile = solve(game).strategy(self.path[1:])

            def by_profile(history: Path) -> Path:
                while history[1:] in profile:
                    history = (*history, profile[history[1:]])
                return history

            return by_profile
        choice = sweep(part, self.losses[None], part.order[:1], myopic=is_myopic(self.rule)).choice

        def by_sweep(history: Path) -> Path:
            start = np.array([part.agents.index(history[-1])], np.int32)
            edges = trace(part, choice, self.losses[None], np.zeros(1, np.int32), start)[1]
            return (*history, *(part.agents[i] for i in part.heads[edges]))

        return by_sweep


def weight_origins(network: Network, source: str, rule: Rule) -> dict[str, tuple[float, str]]:
    """Each reachable agent's weight, and how it arises. Empty unless the weights are fixed."""
    weighting = weighting_of(rule)
    if weighting is None:
        return {}
    number = source_number(network, source)
    part = reach(network, np.array([number], np.int32))
    scores = weighting.scores(network, part)
    logarithm = log10_paths(network)[number]
    paths = f"{10**logarithm:,.0f}" if logarithm < 12 else f"about 1e{logarithm:.0f}"
    found, whole = {}, scores.sum()
    columns = part.members, normalised(part, scores), scores, walk_statistics(network, part)[0]
    for agent, weight, score, share in zip(*(c.tolist() for c in columns), strict=True):
        on_paths = f"on {100 * share:.4g}% of the {paths} paths"
        if rule.name == "shapley" and weight:
            why = f"{on_paths}, each shared among {share / weight:.4g} movers on average"
        else:
            why = on_paths if rule.name == "path-count" else f"{score:g} parts of {whole:g}"
        found[network.agents[agent]] = weight, why if weight else "no weight"
    return found

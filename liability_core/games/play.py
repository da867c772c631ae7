"""Play many events under a rule, by the sweep where the rule allows it and the solver otherwise."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from liability_core.arrays import Amounts, Floats, Indices, Integers, offsets_of, positions_of
from liability_core.errors import ModelError, SourceError
from liability_core.games.path_solver import PathSolver
from liability_core.games.purses import play_purses
from liability_core.games.sweep import Sweep, sweep, trace
from liability_core.graph.network import Network, part_from
from liability_core.graph.paths import Paths
from liability_core.money.amounts import Number
from liability_core.rules.base import Losses, Rule, is_myopic, needs_solver


@dataclass(frozen=True)
class Outcomes:
    """Per event: the booked path, and the range and number of all equilibrium outcomes."""

    paths: Paths
    efficient_loss: Amounts
    best_loss: Amounts
    worst_loss: Amounts
    equilibrium_paths: Floats

    @classmethod
    def of_one_play(cls, paths: Paths, efficient_loss: Amounts) -> "Outcomes":
        """Return the outcomes where the booked play is the only one that was worked out."""
        return cls(paths, efficient_loss, paths.total, paths.total, np.ones(len(paths.total)))


@dataclass(frozen=True)
class EventPlayer:
    """Events to be played: event e shocks `sources[source[e]]` under `losses[scenario[e]]`.

    Integer losses count units of 1/`unit`. The caller has checked them, and has checked the
    number of paths for rules that need the solver.
    """

    network: Network
    losses: Amounts
    unit: int
    sources: Indices
    scenario: Indices
    source: Indices
    # The sweeps made so far, by whether their movers were myopic.
    _swept: dict[bool, Outcomes] = field(default_factory=dict)

    def play(self, rule: Rule) -> Outcomes:
        """Return each event's outcomes under `rule`. Rules that can share a sweep do so."""
        myopic = is_myopic(rule)
        if myopic not in self._swept:
            swept = sweep(self.network, self.losses, self.sources, myopic=myopic, to_trace=True)
            self._swept[myopic] = self._pick_events(swept)
        if needs_solver(rule):
            return self._solve(rule, self._swept[myopic].efficient_loss)
        return self._swept[myopic]

    def play_purses(self, purse: Indices) -> Outcomes:
        """Return the one play in which each mover minds her purse. See `games.purses`."""
        totals, choices = play_purses(self.network, self.losses, purse, self.sources)
        steps = trace(self.network, choices, self.scenario, self.sources.take(self.source))
        paths = Paths(self.scenario, self.source, self._of_events(totals), *steps)
        return Outcomes.of_one_play(paths, self.efficient_loss)

    @cached_property
    def efficient_loss(self) -> Amounts:
        """Return each event's least possible loss, from an earlier sweep if there was one."""
        for outcomes in self._swept.values():
            return outcomes.efficient_loss
        swept = sweep(self.network, self.losses, self.sources, myopic=False)
        return self._of_events(swept.efficient_loss)

    def _pick_events(self, swept: Sweep) -> Outcomes:
        steps = trace(self.network, swept.choices, self.scenario, self.sources.take(self.source))
        return Outcomes(
            Paths(self.scenario, self.source, self._of_events(swept.total_loss), *steps),
            self._of_events(swept.efficient_loss),
            self._of_events(swept.best_loss),
            self._of_events(swept.worst_loss),
            self._of_events(swept.equilibrium_paths),
        )

    @cached_property
    def _cells(self) -> Integers | None:
        """Return each event's place in a table of scenarios by sources.

        Return `None` if the events are all of its cells in order, so that none need be picked.
        """
        cells = self.scenario * np.int64(len(self.sources)) + self.source
        has_every_cell = len(cells) == len(self.losses) * len(self.sources)
        if has_every_cell and (cells[1:] > cells[:-1]).all():
            return None
        return cells

    def _of_events(self, table: Amounts) -> Amounts:
        """Pick each event's value from a table of scenarios by sources."""
        return table.ravel() if self._cells is None else table.take(self._cells)

    def _solve(self, rule: Rule, efficient: Amounts) -> Outcomes:
        """Play the events one by one with the exact solver, and book each one's first outcome."""
        booked: list[list[int]] = [[] for _ in self.source]
        total, best, worst = np.empty((3, len(booked)), self.losses.dtype)
        count = np.empty(len(booked))
        for k, events in positions_of(self.source):
            source = int(self.sources[k])
            part, _, edges = part_from(self.network, source)
            place = {edge: i for i, edge in enumerate(part.edges)}
            for event in events:
                row = self.losses[self.scenario[event], edges]
                by_edge = dict(zip(part.edges, as_numbers(row, self.unit), strict=True))
                solver = PathSolver(part, rule, Losses(part, by_edge))
                try:
                    plays = solver.outcomes(part.sources)
                except ModelError as error:
                    raise SourceError(str(error), source) from error
                steps = [place[edge] for edge in pairwise(solver.path(part.sources, plays[0]))]
                booked[event] = edges[steps].tolist()
                totals = [play.total * self.unit for play in plays]
                total[event] = totals[0]
                best[event] = min(totals)
                worst[event] = max(totals)
                count[event] = len(plays)
        offsets = offsets_of(np.array([len(path) for path in booked], np.int64))
        flat = np.array([edge for path in booked for edge in path], np.int32)
        lost = self.losses[np.repeat(self.scenario, np.diff(offsets)), flat]
        paths = Paths(self.scenario, self.source, total, offsets, flat, lost)
        return Outcomes(paths, efficient, best, worst, count)


def as_numbers(amounts: Amounts, unit: int) -> list[Number]:
    """Return amounts as a rule sees them: floats as they are, and units as fractions of `unit`."""
    values: list[Number] = amounts.tolist()
    return values if amounts.dtype.kind == "f" else [Fraction(value, unit) for value in values]

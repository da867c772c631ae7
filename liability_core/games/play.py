"""Play many events under a rule, by the sweep where the rule allows it and the solver otherwise."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, offsets_of
from liability_core.errors import ModelError, SourceError
from liability_core.games.path_solver import PathSolver
from liability_core.games.sweep import Sweep, sweep, trace
from liability_core.graph.network import Network, part_from
from liability_core.ledger.shares import Paths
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
    _swept: dict[bool, Outcomes] = field(default_factory=dict)

    def play(self, rule: Rule) -> Outcomes:
        myopic = is_myopic(rule)
        if myopic not in self._swept:
            swept = sweep(self.network, self.losses, self.sources, myopic=myopic)
            self._swept[myopic] = self._pick_events(swept)
        if needs_solver(rule):
            return self._solve(rule, self._swept[myopic].efficient_loss)
        return self._swept[myopic]

    def _pick_events(self, swept: Sweep) -> Outcomes:
        starts, at = self.sources[self.source], (self.source, self.scenario)
        steps = trace(self.network, swept.choice, self.losses, self.scenario, starts)
        return Outcomes(
            Paths(self.scenario, self.source, _pick(swept.total_loss, *at), *steps),
            _pick(swept.efficient_loss, *at),
            _pick(swept.best_loss, *at),
            _pick(swept.worst_loss, *at),
            _pick(swept.equilibrium_paths, *at),
        )

    def _solve(self, rule: Rule, efficient: Amounts) -> Outcomes:
        booked: list[list[int]] = [[] for _ in self.source]
        total, best, worst = np.empty((3, len(booked)), self.losses.dtype)
        count = np.empty(len(booked))
        for k, events in by_source(self.source):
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
                total[event], best[event], worst[event] = totals[0], min(totals), max(totals)
                count[event] = len(plays)
        offsets = offsets_of(np.array([len(path) for path in booked], np.int64))
        flat = np.array([edge for path in booked for edge in path], np.int32)
        lost = self.losses[np.repeat(self.scenario, np.diff(offsets)), flat]
        paths = Paths(self.scenario, self.source, total, offsets, flat, lost)
        return Outcomes(paths, efficient, best, worst, count)


@kernel
def _pick(table: Amounts, rows: Indices, columns: Indices) -> Amounts:
    """`table[rows, columns]`, four times as fast."""
    picked = np.empty(len(rows), table.dtype)
    for k in range(len(rows)):
        picked[k] = table[np.uint32(rows[k]), np.uint32(columns[k])]
    return picked


def by_source(source: Indices) -> Iterator[tuple[int, list[int]]]:
    """Each source that occurs, with the positions at which it does."""
    events: dict[int, list[int]] = {}
    for event, k in enumerate(source.tolist()):
        events.setdefault(k, []).append(event)
    return iter(events.items())


def as_numbers(amounts: Amounts, unit: int) -> list[Number]:
    """Amounts as a rule sees them: floats as they are, and units as fractions of `unit`."""
    values: list[Number] = amounts.tolist()
    return values if amounts.dtype.kind == "f" else [Fraction(value, unit) for value in values]

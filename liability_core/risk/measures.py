"""Exact risk measures of each agent's liability, from a stream, in bounded memory.

The stream is read a few times. The first pass takes moments. Each further pass narrows, by a
histogram, a window that holds an agent's VaR, until few enough amounts are left to sort. The last
pass collects those, and sums what lies above them.

Results do not depend on how the stream is cut. Probabilities are added as integers, and
floating-point sums run over sources within a scenario first and then over scenarios in order.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Array, Floats, Indices, Integers, offsets_of
from liability_core.ledger.shares import Shares
from liability_core.risk import kernels as kernels
from liability_core.risk.kernels import WHOLE

TAILS = np.array([0.05, 0.01])
# An agent's window is sorted once it holds no more than this many amounts.
MAX_WINDOW = 4096
_MAX_BINS = 1024


@dataclass(frozen=True)
class Piece:
    """Floating-point shares, with each event's probability and its scenario within the block."""

    scenario: Indices
    probability: Floats
    shares: Shares

    @property
    def arrays(self) -> tuple[Array, ...]:
        s = self.shares
        return self.scenario, self.probability, s.pattern, s.scale, s.offsets, s.agents, s.values


# Blocks in scenario order, each with its number of scenarios and its pieces in source order.
Stream = Callable[[], Iterable[tuple[int, Iterable[Piece]]]]


@dataclass(frozen=True)
class Risk:
    """One value per agent; `var` and `tvar` have a row for 95% and a row for 99%."""

    mean: Floats
    mean_square: Floats
    maximum: Floats
    std: Floats
    # Of the mean, if scenarios are two or more independent draws.
    standard_error: Floats
    var: Floats
    tvar: Floats


@dataclass(frozen=True)
class _Moments:
    sums: Floats  # Per agent: Σ p·x and Σ p·x².
    extremes: Floats  # The least positive amount, and the greatest.
    tallies: Integers  # The number of positive amounts, and their probability.
    scatter: Floats  # The sum of squared deviations of the scenarios' own Σ p·x.
    scenarios: int


@dataclass(frozen=True)
class _Windows:
    """Per agent and level: amounts from `bounds[..., 0]` to `bounds[..., 1]` include the VaR."""

    bounds: Floats
    count: Integers
    mass_above: Integers


def means(stream: Stream, agents: int) -> Floats:
    """Each agent's mean, in one pass."""
    return _moments(stream, agents).sums[:, 0]


def risk(stream: Stream, agents: int) -> Risk:
    """Every measure for each agent. Probability that the stream leaves out has liability 0."""
    moments = _moments(stream, agents)
    mean, mean_square = moments.sums.T.copy()
    count, mass = moments.tallies.T
    # The slack lets 5 events of probability 0.01 fit in a tail of 0.05 despite their rounding.
    allowed = (TAILS * (1 + 1e-12) * WHOLE).astype(np.int64)
    windows = _narrow(stream, moments, allowed)

    slots = offsets_of(np.where(_is_open(windows), windows.count, 0).ravel())
    cursor, kept, kept_mass = slots[:-1].copy(), np.empty(slots[-1]), np.empty(slots[-1], np.int64)
    # Where the VaR is 0, the excess over it is the mean, and no amount need be looked at.
    lowest = windows.bounds[..., 0]
    marks = np.column_stack([mean, np.where(lowest > 0, lowest, np.inf).min(axis=1)])
    totals, carry = np.zeros((2, agents, 3))
    for scenarios, pieces in stream():
        cells = np.zeros((scenarios, agents, 3))
        for piece in pieces:
            kernels.collect(piece.arrays, marks, windows.bounds, cells, (cursor, kept, kept_mass))
        kernels.fold(cells, totals, carry)
    var, excess = np.empty((2, agents, 2))
    kernels.pick(slots, kept, kept_mass, windows.bounds, windows.mass_above, allowed, var, excess)

    spared = np.where(WHOLE - mass > count + 1e-12 * WHOLE, (WHOLE - mass) / WHOLE, 0)
    error = np.sqrt(moments.scatter * moments.scenarios / max(moments.scenarios - 1, 1))
    maximum = moments.extremes[:, 1]
    beyond = np.where(lowest > 0, excess + totals[:, :2], mean[:, None])
    tvar = np.minimum(var + beyond / TAILS, maximum[:, None])
    std = np.sqrt(totals[:, 2] + spared * mean**2)
    return Risk(mean, mean_square, maximum, std, error, var.T, tvar.T)


def gini(values: Floats, offsets: Integers) -> Floats:
    """The Gini coefficient of each group, none of them empty; 0 where all values are 0."""
    sizes = np.diff(offsets)
    group = np.repeat(np.arange(len(sizes)), sizes)
    ordered = values[np.lexsort((values, group))]
    rank = 2 * (np.arange(len(values)) - offsets[group]) + 1 - sizes[group]
    above_least = ordered - ordered[offsets[group]]  # So that equal values give exactly 0.
    spread, total = np.bincount(group, rank * above_least), np.bincount(group, ordered)
    coefficient: Floats = np.maximum(spread, 0) / np.where(total > 0, sizes * total, 1)
    return coefficient


def _moments(stream: Stream, agents: int) -> _Moments:
    sums, carry, running = np.zeros((3, agents, 2))
    extremes = np.tile([np.inf, 0.0], (agents, 1))
    tallies = np.zeros((agents, 2), np.int64)
    seen = 0
    for scenarios, pieces in stream():
        cells = np.zeros((scenarios, agents, 2))
        for piece in pieces:
            kernels.moments(piece.arrays, cells, extremes, tallies)
        kernels.fold(cells, sums, carry)
        kernels.spread(cells, seen, running)
        seen += scenarios
    return _Moments(sums, extremes, tallies, running[:, 1], seen)


def _is_open(windows: _Windows) -> Array:
    flags: Array = windows.bounds[..., 0] < windows.bounds[..., 1]
    return flags


def _narrow(stream: Stream, moments: _Moments, allowed: Integers) -> _Windows:
    count, mass = moments.tallies.T
    positive = mass[:, None] > allowed
    windows = _Windows(
        np.where(positive[..., None], moments.extremes[:, None, :], 0.0),
        np.where(positive, count[:, None], 0),
        np.zeros(positive.shape, np.int64),
    )
    few = np.clip(count // 8, 32, MAX_WINDOW)[:, None]
    # Positive doubles are ordered as their bits are, so bins are runs of bit patterns.
    keys, levels = windows.bounds.view(np.int64), slice(1, 2)  # At first, 95% uses 99%'s bins.
    while (crowded := _is_open(windows) & (windows.count > few)).any():
        bins = np.where(crowded, np.clip(windows.count // 4, 16, _MAX_BINS), 0)[:, levels]
        low, high = keys[:, levels, 0], keys[:, levels, 1]
        shift = np.frexp(((high - low) // np.maximum(bins, 1)).astype(np.float64))[1]
        starts = offsets_of(bins.ravel())
        scan = np.stack([low, np.where(bins, high, -1), shift, starts[:-1].reshape(bins.shape)], -1)
        histogram = np.zeros((starts[-1], 2), np.int64)
        for _, pieces in stream():
            for piece in pieces:
                kernels.tally(piece.arrays, scan, histogram)
        kernels.zoom(histogram, scan, crowded, allowed, (keys, windows.count, windows.mass_above))
        levels = slice(0, 2)
    return windows

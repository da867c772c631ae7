"""Moments under fixed weights, where most sources are shocked in most scenarios.

The events are laid out by pattern and scenario. The loops then run along the scenarios, and so
vectorise. Each cell still gets its bills in the order of the sources.
"""

from typing import NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Floats, Indices
from liability_core.ledger.rounded import NO_CUT, RoundedShares, floor_and_claim
from liability_core.ledger.shares import Patterns, PatternShares
from liability_core.risk.bills import WHOLE, Bills, Ranges

# This many scenarios are taken at a time, so their cells stay in the processor's cache. With a
# power of two, they would all compete for the same few places there.
SCENARIOS_AT_ONCE = 112
# A grid is used only if the events fill at least this share of it.
_LEAST_FILL = 1 / 4
# With fewer scenarios than this, it is just as fast to spell rounded shares out row by row.
_FEWEST_FOR_ROUNDED = 16
_ONE = np.uint64(1)


class Grid(NamedTuple):
    """Arrays of the shape (patterns, scenarios). `cuts` is empty unless the bills are rounded."""

    totals: Floats
    probability: Floats
    cuts: Floats


def grid_of(bills: Bills, scenarios: int) -> Grid | None:
    """Lay the bills out by pattern and scenario, or return `None` if they do not suit a grid."""
    shares = bills.shares
    if not isinstance(shares, PatternShares):
        return None
    shape = (len(shares.offsets) - 1, scenarios)
    is_rounded = isinstance(shares, RoundedShares)
    if len(shares) < _LEAST_FILL * shape[0] * shape[1]:
        return None
    if is_rounded and scenarios < _FEWEST_FOR_ROUNDED:
        return None

    def laid_out(values: Floats, elsewhere: float) -> Floats:
        table = np.full(shape, elsewhere)
        _lay_out(shares.pattern, bills.scenario, values, table)
        return table

    totals = laid_out(shares.totals.astype(np.float64, copy=False), 0.0)
    if np.count_nonzero(totals) != np.count_nonzero(shares.totals):  # Two events share a place.
        return None
    cuts = laid_out(shares.cuts, NO_CUT) if isinstance(shares, RoundedShares) else np.empty((0, 0))
    return Grid(totals, laid_out(bills.probability, 0.0), cuts)


@kernel
def _lay_out(pattern: Indices, scenario: Indices, values: Floats, table: Floats) -> None:
    """Put each event's value in its place of the `table`."""
    for event in range(len(pattern)):
        table[np.uint32(pattern[event]), np.uint32(scenario[event])] = values[event]


# `add_weighted` and `add_rounded` walk the grid in the same way, and must be changed together.
# They are two kernels for speed: one that chooses between the two kinds of bill gives the same
# bits, but takes a tenth to a third longer over weighted bills.
@kernel
def add_weighted(grid: Grid, patterns: Patterns, cells: Floats) -> None:
    """Add each bill's p·x and p·x² to the `cells` of its scenario and payer."""
    offsets, payers, weights = patterns
    block = np.empty((cells.shape[1], min(len(cells), SCENARIOS_AT_ONCE)))
    for start in range(0, len(cells), SCENARIOS_AT_ONCE):
        size = min(SCENARIOS_AT_ONCE, len(cells) - start)
        _transpose(cells[start:], block, size, len(block))
        for k in range(len(offsets) - 1):
            totals = grid.totals[k, start:]
            p = grid.probability[k, start:]
            for row in range(offsets[k], offsets[k + 1]):
                payer = payers[row]
                weight = weights[row]
                sums, squares = block[2 * payer], block[2 * payer + 1]
                for j in range(size):
                    x = weight * totals[j]
                    sums[j] += p[j] * x
                    squares[j] += p[j] * x * x
        _transpose(block, cells[start:], len(block), size)


@kernel
def add_rounded(
    grid: Grid, patterns: Patterns, first_agent: int, cells: Floats, ranges: Ranges
) -> None:
    """Round each bill at its event's cut, and add its p·x and p·x² to `cells`.

    The positive bills are also added to their payers' `ranges`.
    """
    offsets, agents, weights = patterns
    least, most, count, mass = ranges
    least_key, most_key = least.view(np.uint64), most.view(np.uint64)
    block = np.empty((cells.shape[1], min(len(cells), SCENARIOS_AT_ONCE)))
    masses = np.empty(SCENARIOS_AT_ONCE, np.int64)
    for start in range(0, len(cells), SCENARIOS_AT_ONCE):
        size = min(SCENARIOS_AT_ONCE, len(cells) - start)
        _transpose(cells[start:], block, size, len(block))
        for k in range(len(offsets) - 1):
            totals = grid.totals[k, start:]
            p = grid.probability[k, start:]
            cuts = grid.cuts[k, start:]
            for j in range(size):
                masses[j] = int(p[j] * WHOLE)
            for row in range(offsets[k], offsets[k + 1]):
                agent = agents[row]
                payer = agents[row] - first_agent
                weight = weights[row]
                sums, squares = block[2 * payer], block[2 * payer + 1]
                # Bills are compared by their bits. To find the least positive one, 1 is taken off
                # each, so that a bill of 0 wraps round to the highest key and is never the least.
                low, high = least_key[payer] - _ONE, most_key[payer]
                billed = count[payer]
                billed_mass = mass[payer]
                for j in range(size):
                    floor, claim = floor_and_claim(totals[j], weight, agent)
                    x = floor + (claim >= cuts[j])
                    sums[j] += p[j] * x
                    squares[j] += p[j] * x * x
                    key = np.float64(x).view(np.uint64)
                    low, high = min(low, key - _ONE), max(high, key)
                    billed += x > 0
                    billed_mass += masses[j] * (x > 0)
                least_key[payer], most_key[payer] = low + _ONE, high
                count[payer] = billed
                mass[payer] = billed_mass
        _transpose(block, cells[start:], len(block), size)


@inlined
def _transpose(source: Floats, target: Floats, rows: int, columns: int) -> None:
    """Copy the first `rows` by `columns` of `source` into `target`, with the axes swapped."""
    for row in range(rows):
        for column in range(columns):
            target[column, row] = source[row, column]

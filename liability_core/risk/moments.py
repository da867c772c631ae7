"""Each payer's mean, spread and range.

Results do not depend on how the stream is cut: floating-point sums run over the sources within a
scenario first, and then over the scenarios in order.
"""

from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Floats, Indices, Integers
from liability_core.ledger.rounded import NO_CUT, RoundedShares
from liability_core.ledger.shares import Patterns, RowArrays, WeightedShares
from liability_core.money.sums import Sums
from liability_core.risk.bills import WHOLE, Bills, Ranges, Stream
from liability_core.risk.grid import add_rounded, add_weighted, grid_of
from liability_core.risk.large_bills import at_least

# Below this share of the mean square, a variance taken as a difference has lost too many digits.
_CANCELLATION = 1e-2
# Probabilities that sum to within this of 1 leave nothing out.
_ALL = 1e-12


@dataclass(frozen=True)
class Moments:
    """Each array has one value for each payer."""

    mean: Floats
    mean_square: Floats
    # The mean's standard error. It holds if the scenarios are two or more independent draws.
    standard_error: Floats
    # The least and the most of its positive bills, how many there are, and their integer mass.
    least: Floats
    most: Floats
    count: Integers
    mass: Integers
    # Whether all bills are whole numbers, as those of exact money are.
    are_whole: bool


def moments(stream: Stream, payers: int) -> Moments:
    """Measure the payers numbered from 0 to `payers`, in one pass."""
    # Each payer's Σ p·x and Σ p·x² lie side by side: in all, and in `cells` for each scenario.
    sums, carry = np.zeros((2, 2 * payers))
    running_mean, scatter, most = np.zeros((3, payers))
    count, mass = np.zeros((2, payers), np.int64)
    ranges = Ranges(np.full(payers, np.inf), most, count, mass)
    scenarios = 0
    room = np.empty((0, 2 * payers))
    are_whole = True
    for portion in stream():
        if len(room) < portion.scenarios:
            room = np.zeros((portion.scenarios, 2 * payers))
        cells = room[: portion.scenarios]
        for bills in portion.bills:
            _add(bills, cells, ranges)
            are_whole &= bills.shares.is_exact
        _fold(cells, scenarios, sums, carry, running_mean, scatter)
        scenarios += portion.scenarios
    error = np.sqrt(scatter * scenarios / max(scenarios - 1, 1))
    return Moments(sums[0::2], sums[1::2], error, *ranges, are_whole)


def deviation(stream: Stream, known: Moments) -> Floats:
    """Return each payer's standard deviation.

    If some payer's bill barely varies, this takes another pass over the stream.
    """
    variance = known.mean_square - known.mean**2
    is_steady = variance < _CANCELLATION * known.mean_square
    if is_steady.any():
        squares = Sums.zeros(len(variance))
        for bills in at_least(stream, np.where(is_steady, known.least, np.inf)):
            gap = bills.amounts - known.mean[bills.payers]
            squares.add(bills.payers, bills.probability * gap * gap)
        unbilled = WHOLE - known.mass  # Each bill's mass was rounded down by up to 1.
        spared = np.where(unbilled > known.count + _ALL * WHOLE, unbilled / WHOLE, 0)
        variance = np.where(is_steady, squares.floats() + spared * known.mean**2, variance)
    std: Floats = np.sqrt(np.maximum(variance, 0))
    return std


def _add(bills: Bills, cells: Floats, ranges: Ranges) -> None:
    """Add some bills to the `cells` of their scenarios, and to their payers' `ranges`."""
    shares = bills.shares
    scenario = bills.scenario
    probability = bills.probability
    grid = grid_of(bills, len(cells))
    if grid and isinstance(shares, WeightedShares):
        add_weighted(grid, shares.patterns, cells)
        _range_of_products(probability, shares.pattern, shares.totals, shares.patterns, ranges)
        return
    if grid and isinstance(shares, RoundedShares):
        # A scenario with a correction is spelt out whole, so that its bills keep their order.
        is_corrected = np.zeros(len(cells), np.bool_)
        is_corrected[scenario[shares.corrected_event]] = True
        grid.totals[:, is_corrected] = 0
        grid.cuts[:, is_corrected] = NO_CUT
        add_rounded(grid, shares.patterns, shares.first_agent, cells, ranges)
        rest = np.flatnonzero(is_corrected[scenario])
        shares = shares.of_events(rest)
        scenario = scenario[rest]
        probability = probability[rest]
    for events, rows in shares.spelt_out():
        _add_rows(scenario[events], probability[events], rows.arrays, cells, ranges)


@kernel
def _add_rows(
    scenario: Indices, probability: Floats, rows: RowArrays, cells: Floats, ranges: Ranges
) -> None:
    """Add ledger rows to the `cells` of their scenarios, and to their payers' `ranges`."""
    offsets, payers, amounts = rows
    least, most, count, mass = ranges
    for event in range(len(scenario)):
        p = probability[event]
        cell_row = np.uint32(scenario[event])
        event_mass = int(p * WHOLE)
        for row in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            payer = np.uint32(payers[row])
            x = float(amounts[row])
            if x > 0:
                cells[cell_row, np.uint32(2 * payer)] += p * x
                cells[cell_row, np.uint32(2 * payer + 1)] += p * x * x
                if x < least[payer]:
                    least[payer] = x
                if x > most[payer]:
                    most[payer] = x
                count[payer] += 1
                mass[payer] += event_mass


@kernel
def _range_of_products(
    probability: Floats, pattern: Indices, totals: Floats, patterns: Patterns, ranges: Ranges
) -> None:
    """Add the positive bills to `ranges`, which follow from each pattern's totals alone."""
    offsets, payers, weights = patterns
    least, most, count, mass = ranges
    size = len(offsets) - 1
    lowest, highest = np.full(size, np.inf), np.zeros(size)
    events = np.zeros(size, np.int64)
    masses = np.zeros(size, np.int64)
    for event in range(len(pattern)):
        shared_by = np.uint32(pattern[event])
        if totals[event] > 0:
            lowest[shared_by] = min(lowest[shared_by], totals[event])
            highest[shared_by] = max(highest[shared_by], totals[event])
            events[shared_by] += 1
            masses[shared_by] += int(probability[event] * WHOLE)
    for k in range(size):
        for row in range(offsets[k], offsets[k + 1]):
            payer = payers[row]
            if weights[row] * highest[k] == 0:
                continue
            most[payer] = max(most[payer], weights[row] * highest[k])
            if weights[row] * lowest[k] > 0:
                least[payer] = min(least[payer], weights[row] * lowest[k])
                count[payer] += events[k]
                mass[payer] += masses[k]
                continue
            for event in range(len(pattern)):  # Some of the products underflow.
                if pattern[event] == k and weights[row] * totals[event] > 0:
                    least[payer] = min(least[payer], weights[row] * totals[event])
                    count[payer] += 1
                    mass[payer] += int(probability[event] * WHOLE)


@kernel
def _fold(
    cells: Floats, seen: int, sums: Floats, carry: Floats, mean: Floats, scatter: Floats
) -> None:
    """Empty `cells`, which follow `seen` scenarios, into Kahan's sums and Welford's scatter."""
    for scenario in range(len(cells)):
        terms = cells[scenario]
        share = 1 / (seen + scenario + 1)
        for payer in range(len(mean)):
            gap = terms[2 * payer] - mean[payer]
            mean[payer] += gap * share
            scatter[payer] += gap * (terms[2 * payer] - mean[payer])
        for k in range(len(sums)):
            term = terms[k] - carry[k]
            summed = sums[k] + term
            # A zero must change nothing: it may be padding for a longer network in the same task.
            is_zero = terms[k] == 0
            carry[k] = carry[k] if is_zero else (summed - sums[k]) - term
            sums[k] = sums[k] if is_zero else summed
            terms[k] = 0.0

"""Each payer's mean, spread and range.

Results do not depend on how the stream is cut: floating-point sums run over the sources within a
scenario first, and then over the scenarios in order.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Floats, Indices, Integers
from liability_core.ledger.shares import LedgerRows, WeightedShares
from liability_core.money.sums import Sums
from liability_core.risk.bills import WHOLE, Stream
from liability_core.risk.large_bills import at_least

# Below this share of the mean square, a variance taken as a difference has lost too many digits.
_CANCELLATION = 1e-2
# Probabilities that sum to within this of 1 leave nothing out.
_ALL = 1e-12

_Range = tuple[Floats, Floats, Integers, Integers]


@dataclass(frozen=True)
class Moments:
    """One value for each payer."""

    mean: Floats
    mean_square: Floats
    # Of the mean, if the scenarios are two or more independent draws.
    standard_error: Floats
    # Of her positive bills: the least, the most, how many there are, and their integer mass.
    least: Floats
    most: Floats
    count: Integers
    mass: Integers


def moments(stream: Stream, payers: int) -> Moments:
    """In one pass."""
    sums, carry = np.zeros((2, 2 * payers))
    running_mean, scatter = np.zeros((2, payers))
    count, mass = np.zeros((2, payers), np.int64)
    found = np.full(payers, np.inf), np.zeros(payers), count, mass
    scenarios, room = 0, np.empty((0, 2 * payers))
    for portion in stream():
        if len(room) < portion.scenarios:
            room = np.zeros((portion.scenarios, 2 * payers))
        # Each scenario's Σ p·x and Σ p·x², side by side for each payer.
        cells = room[: portion.scenarios]
        for bills in chain.from_iterable(own.spelt_out() for own in portion.bills):
            shares, events = bills.shares, (bills.scenario, bills.probability)
            if isinstance(shares, LedgerRows):
                _add_rows(events, (shares.offsets, shares.agents, shares.amounts), cells, found)
            else:
                assert isinstance(shares, WeightedShares)
                patterns = shares.offsets, shares.agents, shares.weights
                _add_products(events, shares.pattern, shares.totals, patterns, cells)
                _range_of_products(
                    bills.probability, shares.pattern, shares.totals, patterns, found
                )
        _fold(cells, scenarios, (sums, carry), (running_mean, scatter))
        scenarios += portion.scenarios
    error = np.sqrt(scatter * scenarios / max(scenarios - 1, 1))
    return Moments(sums[0::2], sums[1::2], error, *found)


def deviation(stream: Stream, known: Moments) -> Floats:
    """The standard deviation. A payer whose bill barely varies takes another pass."""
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


@kernel
def _add_rows(
    events: tuple[Indices, Floats],
    rows: tuple[Integers, Indices, Amounts],
    cells: Floats,
    found: _Range,
) -> None:
    scenario, probability = events
    offsets, payers, amounts = rows
    least, most, count, mass = found
    for event in range(len(scenario)):
        p, own = probability[event], np.uint32(scenario[event])
        weight = int(p * WHOLE)
        for row in range(np.uint64(offsets[event]), np.uint64(offsets[event + 1])):
            payer, x = np.uint32(payers[row]), float(amounts[row])
            if x > 0:
                cells[own, np.uint32(2 * payer)] += p * x
                cells[own, np.uint32(2 * payer + 1)] += p * x * x
                if x < least[payer]:
                    least[payer] = x
                if x > most[payer]:
                    most[payer] = x
                count[payer] += 1
                mass[payer] += weight


@kernel
def _add_products(
    events: tuple[Indices, Floats],
    pattern: Indices,
    totals: Floats,
    patterns: tuple[Integers, Indices, Floats],
    cells: Floats,
) -> None:
    scenario, probability = events
    offsets, payers, weights = patterns
    for event in range(len(pattern)):
        own, p, total = pattern[event], probability[event], totals[event]
        row_cells = cells[scenario[event]]
        for row in range(np.uint64(offsets[own]), np.uint64(offsets[own + 1])):
            at, x = np.uint32(2 * payers[row]), weights[row] * total
            row_cells[at] += p * x
            row_cells[at + np.uint32(1)] += p * x * x


@kernel
def _range_of_products(
    probability: Floats,
    pattern: Indices,
    totals: Floats,
    patterns: tuple[Integers, Indices, Floats],
    found: _Range,
) -> None:
    """The range, count and mass of the positive bills follow from each pattern's totals."""
    offsets, payers, weights = patterns
    least, most, count, mass = found
    size = len(offsets) - 1
    lowest, highest = np.full(size, np.inf), np.zeros(size)
    events, weight = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for event in range(len(pattern)):
        own = np.uint32(pattern[event])
        if totals[event] > 0:
            lowest[own] = min(lowest[own], totals[event])
            highest[own] = max(highest[own], totals[event])
            events[own] += 1
            weight[own] += int(probability[event] * WHOLE)
    for k in range(size):
        for row in range(offsets[k], offsets[k + 1]):
            payer = payers[row]
            if weights[row] * highest[k] == 0:
                continue
            most[payer] = max(most[payer], weights[row] * highest[k])
            if weights[row] * lowest[k] > 0:
                least[payer] = min(least[payer], weights[row] * lowest[k])
                count[payer] += events[k]
                mass[payer] += weight[k]
                continue
            for event in range(len(pattern)):  # Some of the products underflow.
                if pattern[event] == k and weights[row] * totals[event] > 0:
                    least[payer] = min(least[payer], weights[row] * totals[event])
                    count[payer] += 1
                    mass[payer] += int(probability[event] * WHOLE)


@kernel
def _fold(
    cells: Floats, seen: int, compensated: tuple[Floats, Floats], running: tuple[Floats, Floats]
) -> None:
    """Empty the cells into the sums, by Kahan's method; and into their scatter, by Welford's."""
    sums, carry = compensated
    mean, scatter = running
    for scenario in range(len(cells)):
        own, share = cells[scenario], 1 / (seen + scenario + 1)
        for payer in range(len(mean)):
            gap = own[2 * payer] - mean[payer]
            mean[payer] += gap * share
            scatter[payer] += gap * (own[2 * payer] - mean[payer])
        for k in range(len(sums)):
            term = own[k] - carry[k]
            summed = sums[k] + term
            # A zero must change nothing: it may be padding for a longer network in the same task.
            is_zero = own[k] == 0
            carry[k] = carry[k] if is_zero else (summed - sums[k]) - term
            sums[k] = sums[k] if is_zero else summed
            own[k] = 0.0

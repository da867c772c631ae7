"""The distribution of a year's summed bills, when each amount arrives at its own Poisson rate.

The rates are put on a grid, each amount split between its two neighbours so that the mean is kept.
The sum's distribution is then IFFT(exp(FFT(rates) - total rate)). Amounts past the grid count in
the total rate alone, and an exponential tilt stops large sums from wrapping around. See Grübel and
Hermesmeier, "Computation of compound distributions I", 1999.
"""

import math
from functools import cache

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Floats

_FEWEST_POINTS, _MOST_POINTS = 1 << 12, 1 << 20
# Splitting n bills blurs their sum by about √n steps, so the grid grows with the root of the rate.
_POINTS_PER_ROOT_RATE = 2_048
# The far end of the grid is damped by e to the minus this.
_TILT = 12.0
# A quantile is accurate enough if it lies at least this far along the grid.
_RESOLVED = 1 / 4
# Or if the whole grid is shorter than this share of the largest quantile.
_NEGLIGIBLE = 1e-4
_HEADROOM = 1.25


def year_totals(amounts: Floats, rates: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """For each tail: the least q with P(sum > q) <= tail, and the mean of min(sum, q).

    `amounts` are positive and rising.
    """
    quantiles, limited_means = np.zeros((2, len(tails)))
    rate = float(rates.sum())
    pending = tails < -math.expm1(-rate)  # In the other years no bill arrives.
    if not pending.any():
        return quantiles, limited_means
    wanted = _POINTS_PER_ROOT_RATE * math.sqrt(rate)
    points = min(max(1 << math.ceil(math.log2(wanted + 1)), _FEWEST_POINTS), _MOST_POINTS)
    end = _first_guess(amounts, rates, tails[pending].min())
    while pending.any():
        step = end / points
        spectrum = np.fft.rfft(_on_grid(amounts / step, rates, _tilt(points)))
        tilted = np.fft.irfft(np.exp(spectrum - rate))
        place, area = _read_off(tilted, _tilt(points), tails)
        if (place[pending] == points).any():
            end *= 2
            continue
        quantiles[pending], limited_means[pending] = place[pending] * step, area[pending] * step
        pending &= (place < points * _RESOLVED) & (end > _NEGLIGIBLE * quantiles.max())
        end = (quantiles[pending].max(initial=0) + 2 * step) * _HEADROOM
    return quantiles, limited_means


@cache
def _tilt(points: int) -> Floats:
    factors: Floats = np.exp(np.arange(points) * (-_TILT / points))
    return factors


@kernel
def _first_guess(amounts: Floats, rates: Floats, tail: float) -> float:
    """Somewhat past the quantile: one rare bill, on top of a bad year of the smaller ones."""
    rare, rarer = len(amounts) - 1, rates[-1]
    while rare > 0 and rarer < tail:
        rare -= 1
        rarer += rates[rare]
    mean = square = 0.0
    for k in range(len(amounts)):
        share = min(amounts[k] / amounts[rare], 1.0)  # As a share, it cannot overflow.
        mean += rates[k] * share
        square += rates[k] * share * share
    return float(amounts[rare] * (_HEADROOM + mean + math.sqrt(-2 * math.log(tail) * square)))


@kernel
def _on_grid(steps: Floats, rates: Floats, tilt: Floats) -> Floats:
    grid = np.zeros(len(tilt) + 1)
    for k in range(len(steps)):
        if steps[k] < len(tilt):
            below = int(steps[k])
            grid[below] += rates[k] * (below + 1 - steps[k])
            grid[below + 1] += rates[k] * (steps[k] - below)
    for k in range(len(tilt)):
        grid[k] *= tilt[k]
    return grid[:-1]


@kernel
def _read_off(tilted: Floats, tilt: Floats, tails: Floats) -> tuple[Array, Floats]:
    """For each tail, its quantile in steps, or the grid's length; and the area under P(sum > x)."""
    above, area = np.empty(len(tilt)), np.zeros(len(tilt) + 1)
    left = 1.0
    for k in range(len(tilt)):
        left -= tilted[k] / tilt[k]
        above[k], area[k + 1] = left, area[k] + left
    places, areas = np.empty(len(tails), np.int64), np.empty(len(tails))
    for level in range(len(tails)):
        place = 0
        while place < len(above) and above[place] > tails[level]:
            place += 1
        places[level], areas[level] = place, area[place]
    return places, areas

"""The distribution of a year's summed bills, when each amount arrives at its own Poisson rate.

The rates are put on a grid, each amount split between its two neighbours so that the mean is kept.
The sum's distribution is then IFFT(exp(FFT(rates) - total rate)). Amounts past the grid count in
the total rate alone, and an exponential tilt stops large sums from wrapping around. See Grübel and
Hermesmeier, "Computation of compound distributions I", 1999.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Floats
from liability_core.ledger.shares import group_sums
from liability_core.money.elementary import cos_of_turn, exp
from liability_core.risk.atoms import Atoms

# The limits on the size of a grid.
_FEWEST_POINTS, _MOST_POINTS = 1 << 12, 1 << 20
# Splitting n bills blurs their sum by about √n steps, so the grid grows with the root of the rate.
_POINTS_PER_ROOT_RATE = 2_048
# The far end of the grid is damped by e to the minus this.
_TILT = 12.0
# A quantile is accurate enough if it lies at least this far along the grid.
_RESOLVED = 1 / 4
# Or if the whole grid is shorter than this share of the largest quantile.
_NEGLIGIBLE = 1e-4
# A grid reaches this many times as far as the quantile that it is meant to hold.
_HEADROOM = 1.25
# Below this, e to a power counts as 0.
_LEAST_POWER = -600.0
# Several payers' grids are transformed together, up to this many points in all.
_POINTS_AT_ONCE = 1 << 18
# A tail lies on a step of the distribution if it is within this share of it.
_ON_STEP = 1e-6


class YearTotals(NamedTuple):
    """Each array has a row for each payer, and a column for each tail."""

    # The least q with P(sum > q) <= tail, as the grid gives it; and the mean of min(sum, q).
    quantiles: Floats
    limited_means: Floats
    # An amount that the quantile is known to reach, or 0. See `_steps`.
    steps: Floats


def year_totals(atoms: Atoms, rates: Floats, tails: Floats) -> YearTotals:
    """Return the quantiles of each payer's total for a year, at the probabilities `tails`.

    A payer's atoms arrive at their probabilities times its rate.
    """
    quantiles, limited_means = np.zeros((2, len(rates), len(tails)))
    billed = rates * group_sums(atoms.offsets, atoms.probability)
    pending = tails < -np.expm1(-billed)[:, None]  # In the other years no bill arrives.
    wanted = 2 ** np.ceil(np.log2(_POINTS_PER_ROOT_RATE * np.sqrt(billed) + 1))
    sizes = np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS).astype(np.int64)
    ends = _first_guesses(atoms, rates, tails.min())

    def try_grid(payers: Array, points: int) -> None:
        """Settle what this grid resolves, and choose the next for the rest."""
        steps = ends[payers] / points
        tilt = _tilt(points)
        spectra = np.fft.rfft(_on_grid(atoms, rates, payers, steps, tilt))
        _exponentiate(spectra, billed[payers])
        places, areas = _read_off(np.fft.irfft(spectra), tilt, tails)
        is_short = (pending[payers] & (places == points)).any(axis=1)
        ends[payers[is_short]] *= 2
        fits = ~is_short
        payers = payers[fits]
        steps = steps[fits]
        places = places[fits]
        areas = areas[fits]

        unsettled = pending[payers]
        quantiles[payers] = np.where(unsettled, places * steps[:, None], quantiles[payers])
        limited_means[payers] = np.where(unsettled, areas * steps[:, None], limited_means[payers])
        matters = ends[payers] > _NEGLIGIBLE * quantiles[payers].max(axis=1)
        pending[payers] = unsettled & (places < points * _RESOLVED) & matters[:, None]
        largest = np.where(pending[payers], quantiles[payers], 0).max(axis=1)
        ends[payers] = (largest + 2 * steps) * _HEADROOM

    for points in np.unique(sizes).tolist():
        while len(payers := np.flatnonzero(pending.any(axis=1) & (sizes == points))):
            at_once = max(_POINTS_AT_ONCE // points, 1)
            for first in range(0, len(payers), at_once):
                try_grid(payers[first : first + at_once], points)
    return YearTotals(quantiles, limited_means, _steps(atoms, rates, -np.log1p(-tails)))


@kernel
def _steps(atoms: Atoms, rates: Floats, tail_rates: Floats) -> Floats:
    """Find, for each payer and tail, an amount from which bills come at just the tail's rate.

    The result is 0 where there is no such amount.

    Smaller bills add to the chance of passing any lower sum, so the quantile is at least that
    amount. But they may add less than the grid's rounding, which would then decide.
    """
    steps = np.zeros((len(rates), len(tail_rates)))
    for payer, rate in enumerate(rates):
        rarer = 0.0
        for atom in range(atoms.offsets[payer + 1] - 1, atoms.offsets[payer], -1):
            rarer += rate * atoms.probability[atom]
            if rarer > 2 * tail_rates[0]:
                break
            for tail, tail_rate in enumerate(tail_rates):
                if abs(rarer - tail_rate) <= _ON_STEP * tail_rate:
                    steps[payer, tail] = max(steps[payer, tail], atoms.amounts[atom])
    return steps


@cache
def _tilt(points: int) -> Floats:
    """Return the factor that damps each point of a grid."""
    factors: Floats = np.exp(np.arange(points) * (-_TILT / points))
    return factors


@kernel
def _first_guesses(atoms: Atoms, rates: Floats, tail: float) -> Floats:
    """Guess a sum past each payer's `tail`: one rare bill, on top of a bad year of small ones."""
    offsets = atoms.offsets
    amounts = atoms.amounts
    probability = atoms.probability
    guesses = np.zeros(len(rates))
    for payer, rate in enumerate(rates):
        first = offsets[payer]
        rare = offsets[payer + 1] - 1
        if rare < first:
            continue
        rarer = rate * probability[rare]
        while rare > first and rarer < tail:
            rare -= 1
            rarer += rate * probability[rare]
        mean = square = 0.0
        for k in range(first, offsets[payer + 1]):
            share = min(amounts[k] / amounts[rare], 1.0)  # As a share, it cannot overflow.
            mean += rate * probability[k] * share
            square += rate * probability[k] * share * share
        bad_luck = math.sqrt(-2 * math.log(tail) * square)
        guesses[payer] = amounts[rare] * (_HEADROOM + mean + bad_luck)
    return guesses


@kernel
def _on_grid(atoms: Atoms, rates: Floats, payers: Array, steps: Floats, tilt: Floats) -> Floats:
    """Return a row for each of `payers`: the tilted rate at each point of that payer's grid."""
    offsets = atoms.offsets
    amounts = atoms.amounts
    probability = atoms.probability
    grids = np.zeros((len(payers), len(tilt)))
    for row, payer in enumerate(payers):
        for k in range(offsets[payer], offsets[payer + 1]):
            place = amounts[k] / steps[row]
            rate = rates[payer] * probability[k]
            if place >= len(tilt):
                break
            below = int(place)
            grids[row, below] += rate * (below + 1 - place) * tilt[below]
            if below + 1 < len(tilt):
                grids[row, below + 1] += rate * (place - below) * tilt[below + 1]
    return grids


@kernel
def _exponentiate(spectra: Array, total_rates: Floats) -> None:
    """Replace each spectrum by exp(spectrum - total rate).

    NumPy's `exp` would cost more than both transforms.
    """
    for row in range(len(spectra)):
        spectrum = spectra[row]
        rate = total_rates[row]
        for k in range(len(spectrum)):
            power = spectrum[k].real - rate
            turns = spectrum[k].imag * (0.5 / math.pi)
            size = exp(power) if power > _LEAST_POWER else 0.0
            cosine = cos_of_turn(turns - np.floor(turns))
            earlier = turns - 0.25  # A sine is the cosine of a quarter turn less.
            sine = cos_of_turn(earlier - np.floor(earlier))
            spectrum[k] = complex(size * cosine, size * sine)


@kernel
def _read_off(tilted: Floats, tilt: Floats, tails: Floats) -> tuple[Array, Floats]:
    """Return each tail's quantile in steps, and the area under P(sum > x) up to there.

    A quantile that lies past the grid is given as the grid's length. The tails are in falling
    order.
    """
    places = np.full((len(tilted), len(tails)), len(tilt), np.int64)
    areas = np.zeros(places.shape)
    for row in range(len(tilted)):
        above = 1.0
        area = 0.0
        level = 0
        for place in range(len(tilt)):
            above -= tilted[row, place] / tilt[place]
            while level < len(tails) and above <= tails[level]:
                places[row, level] = place
                areas[row, level] = area
                level += 1
            if level == len(tails):
                break
            area += above
    return places, areas

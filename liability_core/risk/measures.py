"""The measures of a stream of bills: for one event, and for a year of them."""

from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Floats, Integers
from liability_core.risk.atoms import atoms
from liability_core.risk.bills import Stream, allowed_mass
from liability_core.risk.brackets import Brackets, brackets
from liability_core.risk.compound import YearTotals, year_totals
from liability_core.risk.moments import Moments, deviation
from liability_core.risk.tails import tails

# A tail with this share holds every bill, so that its VaR is 0.
_EVERYTHING = 1.5


@dataclass(frozen=True)
class Risk:
    """The measures of one event, for each payer. `var` and `tvar` have a column per level."""

    mean: Floats
    mean_square: Floats
    maximum: Floats
    std: Floats
    # The mean's standard error. It holds if the scenarios are two or more independent draws.
    standard_error: Floats
    var: Floats
    tvar: Floats


@dataclass(frozen=True)
class Years:
    """The measures of a year's events. Arrays have the shape (payers, return periods)."""

    mean_total: Floats
    largest_bill: Floats
    total: Floats
    total_tvar: Floats


@dataclass(frozen=True)
class Calendar:
    """Each payer's events arrive at its rate a year in all, shared by their probabilities."""

    rates: Floats
    # In rising order.
    periods: Floats

    def tail_shares(self) -> Floats:
        """Return, by payer and period, the tail whose VaR is the largest bill of such a year.

        No bill of a year exceeds x with the probability exp(-r), where r is the rate of the bills
        that do.
        """
        with np.errstate(divide="ignore"):
            shares: Floats = -np.log1p(-1 / self.periods) / self.rates[:, None]
        return np.minimum(shares, _EVERYTHING)


def measure(
    stream: Stream, known: Moments, tail_shares: Floats, calendar: Calendar | None = None
) -> tuple[Risk, Years | None]:
    """Return the measures of one event and, with a `calendar`, those of a year.

    A tail's share is 0.01 for the level 99%. All is exact but a year's total and its TVaR.
    """
    shares = np.tile(tail_shares, (len(known.mean), 1))
    levels = len(tail_shares)
    near = years = None
    if calendar:  # A year's largest bills are VaRs too, and the same passes find them.
        shares = np.hstack([shares, calendar.tail_shares()])
        near, totals = _from_atoms(stream, known, shares, calendar)
    var, tvar = tails(stream, known, shares, levels, near)
    if calendar:
        years = _years(known, calendar, totals, var[:, levels:])
    std = deviation(stream, known)
    var = var[:, :levels]
    risk = Risk(known.mean, known.mean_square, known.most, std, known.standard_error, var, tvar)
    return risk, years


def measure_years(stream: Stream, known: Moments, calendar: Calendar) -> Years:
    """Return the measures of a year alone, as `measure` does.

    Of what is `known`, only the mean must be exact. The ranges, counts and masses may be bounds.
    """
    shares = calendar.tail_shares()
    near, totals = _from_atoms(stream, known, shares, calendar)
    return _years(known, calendar, totals, tails(stream, known, shares, 0, near).var)


def _from_atoms(
    stream: Stream, known: Moments, shares: Floats, calendar: Calendar
) -> tuple[Brackets, YearTotals]:
    """Return bounds on the VaRs and the years' totals, both read from the same atoms.

    The atoms are freed on return.
    """
    allowed = allowed_mass(shares)
    amounts = atoms(stream, known, wanted=known.mass > allowed.min(axis=1))
    totals = year_totals(amounts, calendar.rates, 1 / calendar.periods)
    return brackets(amounts, known, allowed), totals


def _years(known: Moments, calendar: Calendar, totals: YearTotals, largest: Floats) -> Years:
    """Put a year's measures together, from its `totals` on the grid and its `largest` bills."""
    periods = calendar.periods
    mean = np.tile((calendar.rates * known.mean)[:, None], len(periods))
    total, limited_mean, step = (np.where(largest > 0, values, 0) for values in totals)
    tvar = total + (mean - limited_mean) * periods
    # The grid may fall short of what is known exactly.
    total = np.maximum(np.maximum(total, largest), step)
    return Years(mean, largest, total, np.maximum(tvar, total))


def gini(values: Floats, offsets: Integers) -> Floats:
    """Return the Gini coefficient of each group, or 0 where all its values are 0.

    No group may be empty.
    """
    sizes = np.diff(offsets)
    group = np.repeat(np.arange(len(sizes)), sizes)
    ordered = _sorted_within(group, values)
    rank = 2 * (np.arange(len(values)) - offsets[group]) + 1 - sizes[group]
    above_least = ordered - ordered[offsets[group]]  # So that equal values give exactly 0.
    spread = np.bincount(group, rank * above_least)
    total = np.bincount(group, ordered)
    coefficient: Floats = np.maximum(spread, 0) / np.where(total > 0, sizes * total, 1)
    return coefficient


def _sorted_within(group: Integers, values: Floats) -> Floats:
    """Return `values[np.lexsort((values, group))]`, but five times as fast.

    NumPy sorts complex numbers by their real part, and then by their imaginary part.
    """
    ordered: Floats = np.sort(group + 1j * values, kind="stable").imag
    return ordered

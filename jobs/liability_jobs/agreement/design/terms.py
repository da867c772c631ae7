"""Work out the terms from the views' weights and means."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from liability_core.arrays import Floats
from liability_core.money.amounts import BALANCE
from liability_core.rules.design import (
    best_factors,
    fit_factors,
    fit_fees,
    gains_without_fees,
    group_totals,
    highest_gains,
)
from liability_jobs.agreement.design.rebook import Rebooking
from liability_jobs.agreement.design.views import PARTY, Views
from liability_jobs.display import percent
from liability_jobs.errors import InputError

COLUMNS = [*PARTY, "factor", "fee", "mean_local", "mean_shapley", "mean_designed"]
# The share of a network's saving that each party is promised by default, from one view.
_DEFAULT_PROMISE = 1 / 4
# Factors have six decimals, so a gain this close to 0 is 0.
_HAIR = 1e-5
# Fees that add less than this to a group's gain are not worth their trouble.
_WORTH_FEES = 1e-4
# Means of drawn losses differ between views by up to this many standard errors, by chance alone.
_CHANCE = 4
# With a factor up to this, a party bears so little of a loss that it hardly minds its choice.
WEAK_FACTOR = 0.05


@dataclass(frozen=True)
class Terms:
    """Each party's factor, fee and `designed` mean in each view, and each group's gain."""

    views: Views
    factors: Floats
    fees: Floats
    designed: Floats
    gains: Floats

    @property
    def parties(self) -> pl.DataFrame:
        """Return a row for each party.

        It has the `COLUMNS`, the party's `least_gain` in any view, its `group`, and the `gain` that
        the group is promised.
        """
        views = self.views
        baselines = np.where(views.baselines > 0, views.baselines, np.nan)
        saved = 1 - (self.designed + self.fees) / baselines
        figures = {
            "factor": self.factors,
            "fee": self.fees + 0.0,  # This turns -0.0 into 0.0.
            "mean_local": views.baselines[0],
            "mean_shapley": views.shapley[0],
            "mean_designed": self.designed[0],
            "least_gain": np.fmin.reduce(saved),
            "group": views.group,
            "gain": self.gains[views.group],
        }
        return views.parties.hstack(pl.DataFrame(figures).fill_nan(None))

    @property
    def weights(self) -> pl.DataFrame:
        """Return each `agent`'s `weight` under the terms, by `source`. They need not sum to 1."""
        factors = self.factors[self.views.weights["party_number"].to_numpy()]
        return self.views.weights.with_columns(pl.col("weight") * factors)

    @property
    def kept(self) -> pl.DataFrame | None:
        """Return the contracts that their cancellers keep, if the rule has such a list."""
        return None

    @property
    def table(self) -> pl.DataFrame:
        """Return the table that is written. It has `least_gain` only with several views."""
        if len(self.views.figures) > 1:
            return self.parties.select(*COLUMNS, "least_gain")
        return self.parties.select(COLUMNS)

    @property
    def weak(self) -> pl.DataFrame:
        """Return the `parties` that have a choice and hardly any stake in it, the weakest first."""
        weak = self.parties.filter(pl.col("factor") <= WEAK_FACTOR, pl.col("gain") >= 0)
        return weak.join(self.views.choosers, PARTY, "semi").sort("factor", *PARTY)

    @property
    def losers(self) -> pl.DataFrame:
        """Return each party and `view` that pays more `after` than `before`, the worst first.

        Only the groups for which no terms were found are looked at.
        """
        before = self.views.baselines
        after = self.designed + self.fees
        pays_more = after > before * (1 + BALANCE)
        has_no_terms = self.gains[self.views.group] < 0
        view, party = np.nonzero(pays_more & has_no_terms)
        amounts = pl.DataFrame(
            {"view": view, "before": before[view, party], "after": after[view, party]}
        )
        rows = self.views.parties[party].hstack(amounts)
        return rows.sort(pl.col("before") - pl.col("after"), *PARTY, "view")


def find_terms(views: Views, min_gain: float | None) -> Terms:
    if min_gain is not None and not 0 <= min_gain <= 1:
        raise InputError(f"--min-gain {min_gain}: give a share from 0 to 1, such as 0.05 for 5%")
    if len(views.figures) == 1:
        return _for_one_view(views, min_gain)
    return _for_several_views(views, min_gain)


def _for_one_view(views: Views, min_gain: float | None) -> Terms:
    """Find terms that promise each party a set share of its bill as a saving.

    Where a pool loses, its gain is that loss, and so is below 0.
    """
    (savings,) = _savings(views)
    _refuse_unreached(views, savings, min_gain, "the saving of")
    promised = savings * _DEFAULT_PROMISE if min_gain is None else np.minimum(savings, min_gain)
    gains = np.where(savings < 0, savings, promised)
    targets = views.baselines * (1 - gains[views.group])
    factors = fit_factors(views.stakes, targets, views.group)
    designed = _designed_means(views, factors)
    return Terms(views, factors, fit_fees(designed, targets, views.group), designed, gains)


def _for_several_views(views: Views, min_gain: float | None) -> Terms:
    """Find terms that promise each group the highest gain that is reached in every view.

    A gain that is within the group's `doubt` of 0 counts as 0.
    """
    group = views.group
    baselines = views.baselines
    savings = _savings(views)
    factors = best_factors(views.stakes, baselines, group, savings.min(axis=0))
    designed = _designed_means(views, factors)
    with_fees = highest_gains(designed, baselines, group)
    without_fees = gains_without_fees(designed, baselines, group)
    fees_add_little = without_fees > with_fees - _WORTH_FEES
    fees_do_not_decide = (without_fees >= 0) | (with_fees < -_HAIR)
    reached = np.where(fees_add_little & fees_do_not_decide, without_fees, with_fees)

    has_nothing_to_save = (savings == 0).all(axis=0)
    doubt = _HAIR + np.where(has_nothing_to_save, _CHANCE * _sampling_error(views), 0)
    counts_as_zero = (reached > -doubt) & (has_nothing_to_save | (reached < 0))
    gains = np.where(counts_as_zero, 0.0, reached)
    _refuse_unreached(views, gains, min_gain, "the most that terms were found for in")

    # Fees would be fitted to noise where there is nothing to save.
    needs_no_fees = counts_as_zero & (without_fees > -doubt)
    aims = np.where(needs_no_fees, without_fees, np.minimum(reached, gains))
    fees = fit_fees(designed, baselines * (1 - aims[group]), group)
    return Terms(views, factors, fees, designed, gains)


def _savings(views: Views) -> Floats:
    """Return the share of the baseline that shapley saves, by view and group."""
    before, after = (group_totals(means, views.group) for means in (views.baselines, views.shapley))
    # With a baseline of 0, the saving is -100% if the group now pays, and otherwise 0.
    ratio_if_unpaid = np.where(after > 0, 2.0, 1.0)
    savings = 1 - np.divide(after, before, out=ratio_if_unpaid, where=before > 0)
    return np.where(np.abs(savings) > BALANCE, savings, 0)


def _designed_means(views: Views, factors: Floats) -> Floats:
    """Return each party's mean bill under the factors, by view, rounded if the view rounds."""
    means = views.stakes.means(factors)
    for k, view in enumerate(views.figures):
        if view.result.decimals is not None and Rebooking.is_possible(view) and len(views.weights):
            means[k] = Rebooking(view, views.weights, factors).means()
    return means


def _sampling_error(views: Views) -> Floats:
    """Return each group's largest standard error of an agent's baseline, as a share of it."""
    errors = np.zeros(views.group.max() + 1)
    share = (pl.col("standard_error") / pl.col("mean_liability")).fill_nan(0).fill_null(0)
    parties = views.parties.with_columns(group=views.group)
    for view in views.figures:
        agents = view.with_party(view.result.rows("summary", rule=view.result.baseline))
        rows = agents.join(parties, ["network_id", "party"]).select("group", share=share)
        np.maximum.at(errors, rows["group"].to_numpy(), rows["share"].to_numpy())
    return errors


def _refuse_unreached(views: Views, most: Floats, min_gain: float | None, what: str) -> None:
    """Raise if `min_gain` is above the `most` that some group can be promised.

    A group that pays nothing has nothing to be promised, and so sets no limit.
    """
    limits = np.where(group_totals(views.baselines, views.group).any(axis=0), most, 1)
    if min_gain is None or limits.min() + BALANCE >= min_gain:
        return
    network, party = views.parties.row(int(np.argmax(views.group == limits.argmin())))
    where = f"network {network!r}" + (f", around {party!r}" if len(views.figures) > 1 else "")
    fix = ""
    if limits.min() >= 0:
        to_four_places = math.floor(limits.min() * 1e4) / 1e4
        fix = f"give at most {to_four_places:g}, or "
    raise InputError(
        f"--min-gain {min_gain:g} is above {what} {where}, which is {percent(limits.min())}; "
        f"{fix}leave the flag out"
    )

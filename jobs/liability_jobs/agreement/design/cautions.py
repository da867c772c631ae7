"""What a party should know before it signs: noise in the saving, and worse bad years."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.agreement.design.rebook import Rebooking
from liability_jobs.agreement.design.terms import Terms
from liability_jobs.agreement.design.views import PARTY, Views
from liability_jobs.results.standings import STANDARD_ERRORS

# A year's total is worked out on a grid, so two that are this close may be the same.
_SAME = 1e-3


@dataclass(frozen=True)
class BadCases:
    """The parties whose `measure` is worse under the terms. Each has it as `before` and `after`.

    `is_likely` is false where the view lacks its events, and `after` is only an upper bound.
    """

    measure: str
    parties: pl.DataFrame


def doubtful_networks(views: Views) -> list[str]:
    """Return the networks whose saving in the first view is nil, or within its sampling error."""
    figures = views.first
    result = figures.result
    saved = views.parties.with_columns(before=views.baselines[0], after=views.shapley[0])
    networks = saved.group_by("network_id").agg(pl.col("before", "after").sum()).sort("network_id")
    draws = result.manifest.settings.draws
    if draws and draws.count == 1:  # One draw gives no estimate of the noise at all.
        return networks["network_id"].to_list()
    summary = result.rows("summary").filter(pl.col("rule").is_in(["shapley", result.baseline]))
    errors = figures.per_year(summary.fill_null(0), "standard_error")
    noise = errors.group_by("network_id").agg(noise=(pl.col("standard_error") ** 2).sum().sqrt())
    least = pl.max_horizontal(STANDARD_ERRORS * pl.col("noise"), BALANCE * pl.col("before"))
    both = networks.join(noise, "network_id", maintain_order="left")
    return both.filter((pl.col("before") - pl.col("after")).abs() <= least)["network_id"].to_list()


def bad_cases(terms: Terms) -> BadCases | None:
    """Return the parties whose bad cases get worse under the terms, in the first view.

    Return `None` if that view lacks the table with the parties' tails.
    """
    views = terms.views
    figures = views.first
    tails = figures.tails
    baseline = figures.result.baseline
    period = figures.bad_year
    if tails is None:
        return None
    keys = PARTY if "network_id" in tails.columns else ["party"]
    by_rule = tails.pivot("rule", index=keys, values="worst")
    scaled = np.zeros(len(terms.factors))
    np.maximum.at(scaled, views.stakes.party, views.stakes.scales(terms.factors))
    parties = terms.parties.with_columns(scaled=scaled, payer=pl.struct(keys).rank("dense") - 1)
    payers = parties.group_by("payer", *keys).agg(pl.col("fee").sum(), pl.col("scaled").max())
    payers = payers.join(by_rule, keys).sort("payer")
    is_exact = Rebooking.is_possible(figures) and len(views.weights) > 0
    # Factors scale each of a party's bills under shapley by no more than `scaled`.
    designed = pl.col("shapley") * pl.col("scaled")
    if is_exact:
        payer_of = parties["payer"].cast(pl.Int32).to_numpy()
        worst = Rebooking(figures, views.weights, terms.factors).worst_cases(payer_of, period)
        designed = pl.lit(pl.Series(worst))
    rows = payers.select(*keys, before=baseline, after=designed + pl.col("fee"), is_likely=is_exact)
    worse = rows.filter(pl.col("after") > pl.col("before") * (1 + _SAME) + BALANCE)
    what = f"1 in {period:g} years" if period else "1% of cases"
    return BadCases(
        f"mean of the worst {what}", worse.sort(pl.col("before") - pl.col("after"), *keys)
    )

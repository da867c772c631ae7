"""What a party should know before she signs: noise in the saving, and worse bad years."""

from dataclasses import dataclass

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.results.design.terms import PARTY, Terms
from liability_jobs.results.figures import Figures

# A saving within this many standard errors cannot be told from noise.
_STANDARD_ERRORS = 2
# The return period that insurers' capital rules use.
_USUAL_PERIOD = 200


@dataclass(frozen=True)
class BadCases:
    """The parties whose mean improves, but whose `measure` may be worse than under local.

    Each has it as `before` and `after`. `is_likely` is false where only a bound says so.
    """

    measure: str
    parties: pl.DataFrame


def doubtful_networks(figures: Figures, terms: Terms) -> list[str]:
    """Those whose saving is nil, or no larger than the sampling error of their parties' means."""
    draws = figures.result.manifest.settings.draws
    if draws and draws.count == 1:  # One draw gives no estimate of the noise at all.
        return terms.networks["network_id"].sort().to_list()
    summary = figures.result.rows("summary").filter(pl.col("rule").is_in(["shapley", "local"]))
    errors = figures.per_year(summary.fill_null(0), "standard_error")
    noise = errors.group_by("network_id").agg(noise=(pl.col("standard_error") ** 2).sum().sqrt())
    least = pl.max_horizontal(_STANDARD_ERRORS * pl.col("noise"), BALANCE * pl.col("local"))
    both = terms.networks.join(noise, "network_id").sort("network_id")
    return both.filter(pl.col("local") - pl.col("efficient") <= least)["network_id"].to_list()


def headline_period(periods: list[float]) -> float:
    return _USUAL_PERIOD if _USUAL_PERIOD in periods else max(periods)


def bad_cases(figures: Figures, terms: Terms) -> BadCases | None:
    """`None` if the result lacks the table with the parties' tails.

    Factors scale each of a party's bills under shapley by an amount that depends only on the
    source. So her tail is estimated by the mean of those scales, and bounded by the largest.
    """
    result, keys, parties = figures.result, PARTY, terms.parties
    if figures.is_yearly:
        table, column = "portfolio" if result.has_owners else "annual", "total_tvar"
        period = headline_period(result.manifest.settings.return_periods)
        measure = f"mean of the worst 1 in {period:g} years"
    else:
        table, column = "owner_summary" if result.has_owners else "summary", "tvar_99"
        measure = "mean of the worst 1% of cases"
    if not result.has(table):
        return None
    tails = result.rows(table).rename({"owner" if result.has_owners else "agent": "party"})
    if figures.is_yearly:
        tails = tails.filter(return_period=period)
    if table == "portfolio":
        keys, sums = ["party"], pl.col("fee", "mean_local", "mean_shapley", "mean_designed").sum()
        parties = parties.group_by(keys).agg(sums, pl.col("scaled").max())
    both = parties.join(
        tails.pivot("rule", index=keys, values=column).select(*keys, "local", "shapley"), keys
    )

    def after(scale: pl.Expr) -> pl.Expr:
        return pl.col("shapley") * scale + pl.col("fee")

    estimate = after((pl.col("mean_designed") / pl.col("mean_shapley")).fill_nan(0))
    limit = pl.col("local") * (1 + BALANCE) + BALANCE * pl.col("shapley")
    found = both.filter(after(pl.col("scaled")) > limit).select(
        *keys, before="local", after=estimate, is_likely=estimate > limit
    )
    return BadCases(measure, found.sort(pl.col("before") - pl.col("after"), *keys))

"""Check the risk measures against the ledger.

Nothing is sorted. A VaR is right if the chance of a larger bill is within its tail, and the chance
of one at least as large is not. Those chances, like the moments, add up block by block.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core.arrays import offsets_of
from liability_core.risk.atoms import Atoms
from liability_core.risk.compound import year_totals
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.spec.output_columns import LEVELS
from liability_jobs.verify.faults import differ, faults_in, passes, strangers
from liability_jobs.verify.sums import PAYER, RiskSums, RunningSum

# The bins of the bills, and the two grids, may move a year's total by this share.
_YEAR_ERROR = 0.02
# A quantile may jump if its tail moves at all, so it is found on both sides of the tail.
_TAIL_ERROR = 1e-3
# Totals below this share of the payer's largest are only roughly known.
_ROUGH_BELOW = 1e-3


class Level(NamedTuple):
    """The tables that measure one kind of payer. One whose name is blank is not looked at."""

    column: str
    of_event: str
    of_year: str


AGENTS = Level("agent", "summary", "annual")
OWNERS = Level("owner", "owner_summary", "portfolio")


def measured(result: Published) -> list[Level]:
    """Return the kinds of payer whose risk measures follow from the result's ledger."""
    if not result.has("ledger", "outcomes"):
        return []
    levels = [AGENTS, OWNERS] if result.has("owners") else [AGENTS]
    return [level for level in levels if result.has(level.of_event) or result.has(level.of_year)]


def _rows_of(total: RunningSum, *amounts: str) -> pl.DataFrame:
    """Return a sum's rows. For a ledger with no rows, that is an empty frame of these amounts."""
    if total.rows is not None:
        return total.rows
    keys = {key: pl.Int32 if key == "bin" else pl.String for key in total.keys}
    return pl.DataFrame(schema=keys | dict.fromkeys(amounts, pl.Float64))


def quantiles(result: Published, level: Level) -> pl.LazyFrame:
    """Return the quantiles that the result claims: the columns of PAYER, `measure` and `amount`."""
    columns = [pl.col("rule"), pl.col(level.column).alias("payer")]
    schema = dict.fromkeys([*PAYER, "measure"], pl.String) | {"amount": pl.Float64}
    claims = [pl.LazyFrame(schema=schema)]
    if result.has(level.of_event):
        rows = result.frame(level.of_event).cache()
        for percent in LEVELS:
            name = f"var_{percent}"
            claims.append(rows.select("network_id", *columns, measure=pl.lit(name), amount=name))
    if result.has(level.of_year):
        rows = result.frame(level.of_year)
        if level.column == OWNERS.column:  # Its years are over all of its networks.
            rows = rows.join(result.frame("owners").select("network_id", "owner").unique(), "owner")
        period = pl.col("return_period").cast(pl.String)
        claims.append(rows.select("network_id", *columns, measure=period, amount="largest_bill"))
    return pl.concat(claims)


def event_risk_faults(
    result: Published, level: Level, sums: RiskSums, split_networks: list[str]
) -> Iterator[str]:
    """Yield the faults where the measures of one event's bill are not the ledger's.

    `split_networks` have scenarios that lie in several blocks, so their standard errors are
    not checked.
    """
    table = level.of_event
    stored = result.rows(table).rename({level.column: "payer"})
    moment_columns = "mean", "square", "draw_square", "most"
    moments = _rows_of(sums.moments, *moment_columns)
    yield from strangers(PAYER, ("the ledger", moments), (table, stored))
    rows = stored.join(moments, PAYER, "left").with_columns(pl.col(moment_columns).fill_null(0))

    def against(column: str, due: pl.Expr, is_wrong: pl.Expr | None = None) -> list[str]:
        is_wrong = differ(pl.col(column), due, due) if is_wrong is None else is_wrong
        what = f"{column} is {{{column}}} in {table}, but the ledger gives {{due}}"
        return faults_in(rows.with_columns(due=due), is_wrong, PAYER, what)

    yield from against("mean_liability", pl.col("mean"))
    yield from against("mean_square_liability", pl.col("square"))
    yield from against("max_liability", pl.col("most"))
    if (draws := result.manifest.settings.draws) and draws.count > 1:
        scale = draws.count / (draws.count - 1)
        variance = scale * (pl.col("draw_square") - pl.col("mean") ** 2 / draws.count)
        is_wrong = differ(pl.col("standard_error") ** 2, variance, pl.col("draw_square"))
        is_whole = ~pl.col("network_id").is_in(split_networks)
        yield from against("standard_error", variance.clip(0).sqrt(), is_wrong & is_whole)

    measured = rows
    tails = _rows_of(sums.tails, "at_least", "above", "excess")
    for percent in LEVELS:
        var = f"var_{percent}"
        tail = (100 - percent) / 100
        rows = measured.join(tails.filter(measure=var), PAYER, "left").fill_null(0)
        yield from _quantile_faults(rows.with_columns(tail=tail), PAYER, var, table)
        yield from against(f"tvar_{percent}", pl.col(var) + pl.col("excess") / tail)


def _quantile_faults(rows: pl.DataFrame, keys: list[str], column: str, table: str) -> list[str]:
    """Return the faults where the quantile in `column` is not the ledger's.

    `rows` have the `tail`, and the chances of a bill `above` the quantile or `at_least` it.
    """
    is_no_bill = pl.col("at_least") == pl.col("above")
    is_too_high = (pl.col(column) > 0) & (passes("tail", "at_least") | is_no_bill)
    what = f"{column} is {{{column}}} in {table}, which is not the ledger's"
    return faults_in(rows, passes("above", "tail") | is_too_high, keys, what)


def year_risk_faults(
    result: Published, level: Level, sums: RiskSums, divided: Collection[str]
) -> Iterator[str]:
    """Yield the faults where the measures of a year are not the ledger's.

    In the `divided` networks, the shocks of some common cause lie in several blocks. The years of
    their payers are not checked here.
    """
    table = level.of_year
    figures = Figures.of(result)
    keys = PAYER if level is AGENTS else PAYER[1:]
    stored = result.rows(table).rename({level.column: "payer"})
    by_period = [*keys, "return_period"]
    is_divided = pl.col("network_id").is_in(list(divided))
    if level is AGENTS:
        stored = stored.filter(~is_divided)
    else:
        unchecked = result.rows("owners").filter(is_divided).select(payer="owner")
        stored = stored.join(unchecked, "payer", "anti")

    tails = figures.per_year(_rows_of(sums.tails, "at_least", "above"), "above", "at_least")
    tails = tails.with_columns(return_period=pl.col("measure").cast(pl.Float64, strict=False))
    rates = tails.group_by(by_period).agg(pl.col("above", "at_least").sum())
    rows = stored.join(rates, by_period, "left").fill_null(0)
    # This is the yearly rate at which the chance of any such bill is one in the return period.
    rows = rows.with_columns(tail=-(-1 / pl.col("return_period")).log1p())
    yield from _quantile_faults(rows, by_period, "largest_bill", table)

    bins = figures.per_year(_rows_of(sums.bins, "chance", "mean"), "chance", "mean")
    bins = bins.filter(pl.col("chance") > 0)
    bins = bins.group_by(*keys, "bin").agg(pl.col("chance", "mean").sum()).sort(*keys, "bin")
    years = _years(bins, keys, result.manifest.settings.return_periods)
    rows = stored.join(years, by_period, "left").fill_null(0)
    what = f"mean_total is {{mean_total}} in {table}, but the ledger gives {{mean}}"
    yield from faults_in(
        rows, differ(pl.col("mean_total"), pl.col("mean"), pl.col("mean")), by_period, what
    )
    floor = _ROUGH_BELOW * pl.max_horizontal("high", "tvar").max().over(keys)
    for column, low, high in (("total", "low", "high"), ("total_tvar", "tvar", "tvar")):
        is_high = passes(column, pl.col(high) + floor, _YEAR_ERROR)
        is_low = passes(low, pl.col(column) + floor, _YEAR_ERROR)
        what = f"{column} is {{{column}}} in {table}, but the ledger gives about {{{low}:.3g}}"
        yield from faults_in(rows, is_high | is_low, by_period, what)


def _years(bins: pl.DataFrame, keys: list[str], periods: list[float]) -> pl.DataFrame:
    """Return the `mean` year, bounds on its total, and its `tvar`, by payer and period."""
    payers = bins.group_by(keys, maintain_order=True).agg(pl.len(), pl.col("mean").sum())
    rates = bins["chance"].to_numpy().copy()
    offsets = offsets_of(payers["len"].to_numpy().astype(np.int64))
    # Only the amounts and their probabilities matter for a total.
    atoms = Atoms(offsets, bins["mean"].to_numpy() / rates, rates, np.empty(0, np.int64), 0)
    tails = 1 / np.array(periods)
    once = np.ones(len(payers))
    low = year_totals(atoms, once, np.minimum(tails * (1 + _TAIL_ERROR), (1 + tails) / 2))
    high = year_totals(atoms, once, tails * (1 - _TAIL_ERROR))
    beyond = payers["mean"].to_numpy()[:, None] - high.limited_means
    figures = {
        "low": low.quantiles,
        "high": high.quantiles,
        "tvar": high.quantiles + beyond / tails,
    }
    rows = payers.join(
        pl.DataFrame({"return_period": periods}), how="cross", maintain_order="left_right"
    )
    return rows.hstack(pl.DataFrame({name: values.ravel() for name, values in figures.items()}))

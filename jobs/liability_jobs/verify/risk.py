"""Check the risk measures against the ledger.

Nothing is sorted. A VaR is right if the chance of a larger bill is within its tail, and the chance
of one at least as large is not. Those chances, like the moments, add up block by block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from liability_core.arrays import Array, Floats, offsets_of
from liability_core.money.amounts import TIE
from liability_core.risk.atoms import Atoms
from liability_core.risk.compound import year_totals
from liability_jobs.model.coded import Coded, from_numpy, to_numpy
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import BY_RULE
from liability_jobs.results.result import Published
from liability_jobs.spec.output_columns import LEVELS
from liability_jobs.verify.faults import differ, faults_in, passes, strangers
from liability_jobs.verify.sums import RunningSum

PAYER = ["network_id", "rule", "payer"]
# For a year's total, bills within 0.8% of each other are merged, by dropping this many low bits.
_BIN_BITS = 45
# That, and the two grids, may move a year's total by this share.
_YEAR_ERROR = 0.02
# A quantile may jump if its tail moves at all, so it is found on both sides of the tail.
_TAIL_ERROR = 1e-3
# Totals below this share of the payer's largest are only roughly known.
_ROUGH_BELOW = 1e-3


class Level(NamedTuple):
    """The tables that measure one kind of payer."""

    column: str
    of_event: str
    of_year: str


AGENTS = Level("agent", "summary", "annual")
OWNERS = Level("owner", "owner_summary", "portfolio")


class RiskSums:
    """What the bills of one kind of payer add up to, for checking its risk measures."""

    def __init__(self) -> None:
        self.moments = RunningSum(PAYER)
        # This has a row for each measure that is a quantile.
        self.tails = RunningSum([*PAYER, "measure"])
        self.bins = RunningSum([*PAYER, "bin"])


def _rows_of(total: RunningSum, *amounts: str) -> pl.DataFrame:
    """Return a sum's rows. For a ledger with no rows, that is an empty frame of these amounts."""
    if total.rows is not None:
        return total.rows
    keys = {key: pl.Int64 if key == "bin" else pl.String for key in total.keys}
    return pl.DataFrame(schema=keys | dict.fromkeys(amounts, pl.Float64))


def quantiles(result: Published, level: Level) -> pl.DataFrame:
    """Return the quantiles that the result claims: the columns of PAYER, `measure` and `amount`."""
    columns = [pl.col("rule"), pl.col(level.column).alias("payer")]
    schema = dict.fromkeys([*PAYER, "measure"], pl.String) | {"amount": pl.Float64}
    claims = [pl.DataFrame(schema=schema)]
    if result.has(level.of_event):
        rows = result.rows(level.of_event)
        for percent in LEVELS:
            name = f"var_{percent}"
            claims.append(rows.select("network_id", *columns, measure=pl.lit(name), amount=name))
    if result.has(level.of_year):
        rows = result.rows(level.of_year)
        if level is OWNERS:  # Its years are over all of its networks.
            rows = rows.join(result.rows("owners")["network_id", "owner"].unique(), "owner")
        period = pl.col("return_period").cast(pl.String)
        claims.append(rows.select("network_id", *columns, measure=period, amount="largest_bill"))
    return pl.concat(claims)


def add_up(
    events: pl.DataFrame,
    event: Array,
    payer: Array,
    amounts: Floats,
    claims: pl.DataFrame,
    with_bins: bool,
    sums: RiskSums,
) -> None:
    """Add to `sums` the bills of some whole scenarios, in which a payer has one bill an event.

    `events` has a `book` for each network and rule, and a `draw` for each scenario of a book.
    """
    slot, book_of, payer_of = number_pairs(events["book"].to_numpy()[event], payer)
    books = events.unique("book").select("book", *BY_RULE)
    slots = pl.DataFrame({"book": book_of, "payer": payer_of}).cast(pl.UInt32)
    slots = slots.join(books, "book", maintain_order="left").select(
        *BY_RULE, pl.col("payer").cat.to(pl.Categorical)
    )
    chance = events["probability"].to_numpy()[event]
    count = len(slots)
    weighted = chance * amounts

    cell, _, slot_of_cell = number_pairs(events["draw"].to_numpy()[event], slot)
    most = np.zeros(count)
    np.maximum.at(most, slot, amounts)
    moments = {
        "mean": np.bincount(slot, weighted, count),
        "square": np.bincount(slot, weighted * amounts, count),
        "draw_square": np.bincount(slot_of_cell, np.bincount(cell, weighted) ** 2, count),
        "most": most,
    }
    sums.moments.add(slots.hstack(pl.DataFrame(moments)))

    tails = []
    claimed = slots.with_row_index("slot").join(claims, PAYER)
    for rows in claimed.partition_by("measure"):
        places = rows["slot"].to_numpy()
        limit = np.full(count, np.inf)
        limit[places] = rows["amount"].to_numpy()
        large = np.flatnonzero(amounts >= (limit * (1 - TIE))[slot])
        excess = amounts[large] - limit[slot[large]]
        terms = {
            "at_least": chance[large],
            "above": chance[large] * (excess > TIE * amounts[large]),
            "excess": chance[large] * np.maximum(excess, 0),
        }
        totals = {name: np.bincount(slot[large], x, count)[places] for name, x in terms.items()}
        tails.append(rows.select(sums.tails.keys).hstack(pl.DataFrame(totals).cast(pl.Float64)))
    if tails:
        sums.tails.add(pl.concat(tails))

    if with_bins:
        cell, slot_of_cell, bins = number_pairs(slot, amounts.view(np.int64) >> _BIN_BITS)
        binned = {
            "bin": bins,
            "chance": np.bincount(cell, chance),
            "mean": np.bincount(cell, weighted),
        }
        sums.bins.add(slots[slot_of_cell].hstack(pl.DataFrame(binned)))


def number_pairs(firsts: Array, seconds: Array) -> tuple[Array, Array, Array]:
    """Number the distinct pairs from 0. Return each pair's number, and each number's two halves."""
    pairs = Coded.encode(from_numpy((firsts.astype(np.int64) << 32) | seconds))
    distinct = to_numpy(pairs.labels, np.int64)
    return pairs.codes.astype(np.intp), distinct >> 32, distinct & 0xFFFFFFFF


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


def year_risk_faults(result: Published, level: Level, sums: RiskSums) -> Iterator[str]:
    """Yield the faults where the measures of a year are not the ledger's."""
    table = level.of_year
    figures = Figures.of(result)
    keys = PAYER if level is AGENTS else PAYER[1:]
    stored = result.rows(table).rename({level.column: "payer"})
    by_period = [*keys, "return_period"]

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

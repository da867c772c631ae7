"""Check the risk measures and the comparison against each other, which needs no ledger."""

import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise

import polars as pl

from liability_core.money.amounts import BALANCE, TIE
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import BY_RULE
from liability_jobs.results.result import Published
from liability_jobs.spec.output_columns import LEVELS
from liability_jobs.verify.faults import (
    TINY,
    differ,
    disagreements,
    faults_in,
    grouped,
    passes,
    variations,
)
from liability_jobs.verify.risk import AGENTS, OWNERS, Level
from liability_jobs.verify.summaries import Tables
from liability_jobs.verify.sums import BlockSums

# A year's total is worked out on a grid, and may be off by this share.
_GRID = 1e-2
# Probabilities may sum to a little over 1, which moves a measure by up to this share.
_ROUNDING = 1e-6


def measure_faults(result: Published, tables: Tables, sums: BlockSums) -> Iterator[str]:
    for level in (AGENTS, OWNERS):
        if level.of_event in tables:
            yield from _of_event(result, level, tables[level.of_event])
        if level.of_year in tables:
            yield from _of_year(level, tables[level.of_year])
    yield from _means(result, tables)
    if "comparison" in tables:
        yield from _comparison(result, tables, tables.get("edge_risk", sums.edges.rows))


def _rising(
    rows: pl.DataFrame, columns: Sequence[str], keys: list[str], table: str, slack: float = BALANCE
) -> Iterator[str]:
    """Yield the faults where one of these columns is above the next."""
    for smaller, larger in pairwise(columns):
        what = f"{smaller} is {{{smaller}}} in {table}, which is above {larger}, {{{larger}}}"
        yield from faults_in(rows, passes(smaller, larger, slack), keys, what)


def _of_event(result: Published, level: Level, rows: pl.DataFrame) -> Iterator[str]:
    """Yield the faults where the measures of one event's bill do not fit each other."""
    table = level.of_event
    keys = [*BY_RULE, level.column]
    var, tvar = ([f"{measure}_{percent}" for percent in LEVELS] for measure in ("var", "tvar"))
    for columns in (var, ["mean_liability", *tvar, "max_liability"], *zip(var, tvar, strict=True)):
        yield from _rising(rows, columns, keys, table, slack=_ROUNDING)
    mean = pl.col("mean_liability")
    square = pl.col("mean_square_liability")
    is_wrong = (pl.col("std_liability") ** 2 + mean**2 - square).abs() > _ROUNDING * square + TINY
    is_wrong |= passes(square, mean * pl.col("max_liability"))
    yield from faults_in(rows, is_wrong, keys, f"the moments in {table} do not fit each other")
    draws = result.manifest.settings.draws
    is_wrong = pl.col("standard_error").is_null() == bool(draws and draws.count > 1)
    what = f"standard_error is {{standard_error}} in {table}, which does not fit the draws"
    yield from faults_in(rows, is_wrong | passes("standard_error", mean), keys, what)


def _of_year(level: Level, rows: pl.DataFrame) -> Iterator[str]:
    """Yield the faults where the measures of a year do not fit each other."""
    table = level.of_year
    payer = [*BY_RULE, "agent"] if level is AGENTS else ["rule", "owner"]
    keys = [*payer, "return_period"]
    rows = rows.sort("return_period")
    yield from _rising(rows, ["largest_bill", "total", "total_tvar"], keys, table)
    yield from _rising(rows, ["mean_total", "total_tvar"], keys, table, _GRID)
    for measure in ("largest_bill", "total_tvar"):
        shorter = f"{measure} of a shorter period"
        earlier = rows.with_columns(pl.col(measure).shift().over(payer).alias(shorter))
        yield from _rising(earlier, [shorter, measure], keys, table, _GRID)


def _means(result: Published, tables: Tables) -> Iterator[str]:
    """Yield the faults where the means of two tables disagree.

    An owner's mean is the sum of its agents', and a year's is the rate times a shock's.
    """
    figures = Figures.of(result)
    for owners, agents, keys, column in (
        ("owner_summary", "summary", [*BY_RULE, "owner"], "mean_liability"),
        ("portfolio", "annual", ["rule", "owner", "return_period"], "mean_total"),
    ):
        if result.has("owners", owners, agents):
            owned = figures.with_party(tables[agents]).rename({"party": "owner"})
            stored = tables[owners][*keys, column]
            yield from disagreements(
                "the mean", keys, (owners, stored), (agents, owned[*keys, column])
            )
    if result.has("annual", "summary"):
        keys = [*BY_RULE, "agent", "return_period"]
        periods = pl.DataFrame({"return_period": result.manifest.settings.return_periods})
        means = figures.per_year(tables["summary"], "mean_liability").join(periods, how="cross")
        stored = tables["annual"][*keys, "mean_total"]
        due = means[*keys, "mean_liability"]
        yield from disagreements("the yearly mean", keys, ("annual", stored), ("summary", due))
    if result.has("summary", "edge_risk"):
        # Under a myopic rule, a mover pays for what it cancels.
        is_myopic = pl.col("rule").is_in(result.rules_with(lambda traits: traits.is_myopic))
        keys = [*BY_RULE, "agent"]
        stored = tables["summary"].filter(is_myopic)[*keys, "mean_liability"]
        due = (
            tables["edge_risk"]
            .filter(is_myopic)
            .select(*BY_RULE, agent="from_agent", due="expected_loss")
        )
        yield from disagreements("the mean", keys, ("summary", stored), ("edge_risk", due))


def _comparison(result: Published, tables: Tables, edges: pl.DataFrame | None) -> Iterator[str]:
    """Yield the faults where `comparison` is not what the other figures give."""
    rows = tables["comparison"]
    loss = pl.col("expected_loss")
    least = pl.col("expected_efficient_loss")
    yield from variations(rows, ["network_id"], "expected_efficient_loss", "comparison")
    yield from _rising(rows, ["expected_efficient_loss", "expected_loss"], BY_RULE, "comparison")
    ratio = pl.when(least > 0).then(loss / least).when(loss == 0).then(1.0)
    due: dict[str, pl.Expr] = {"loss_ratio": ratio.clip(upper_bound=sys.float_info.max)}
    if "summary" in tables:
        rows = rows.join(_from_means(result, tables["summary"], edges), BY_RULE, "left")
        due |= {column: pl.col(f"due {column}") for column in ("gini", "agents_better_off")}
        # An agent whose role the tables do not reveal may be a mover with no bills. So find how
        # many of those the stored coefficient implies, and allow no more than are unknown.
        stored = pl.col("gini_non_sink")
        share = pl.col("due gini_non_sink")
        movers = pl.col("movers")
        unbilled = (movers * (stored - share) / (1 - stored)).round()
        unbilled = unbilled.fill_nan(0).clip(0, pl.col("unknown"))
        with_those = (movers * share + unbilled) / (movers + unbilled)
        if_known = pl.when("has loss").then(with_those).otherwise(0.0)
        due["gini_non_sink"] = pl.when("is known").then(if_known).otherwise(stored)
    for column, value in due.items():
        is_wrong = differ(pl.col(column), value, pl.max_horizontal(value, 1))
        what = f"{column} is {{{column}}} in comparison, but the other figures give {{due}}"
        yield from faults_in(rows.with_columns(due=value), is_wrong, BY_RULE, what)
    is_wrong = pl.max_horizontal("gini", "gini_non_sink") >= 1
    yield from faults_in(rows, is_wrong, BY_RULE, "a Gini coefficient is not below 1")


def _from_means(
    result: Published, summary: pl.DataFrame, edges: pl.DataFrame | None
) -> pl.DataFrame:
    """Return what the agents' means give for the comparison, by network and rule."""
    agent = ["network_id", "agent"]
    mean = pl.col("mean_liability")
    better_off = pl.lit(None, pl.Int64)
    if result.baseline in result.rules:
        before = summary.filter(rule=pl.lit(result.baseline)).select(*agent, before=mean)
        summary = summary.join(before, agent, "left")
        better_off = (pl.col("before") - mean > TIE * pl.col("before")).sum()

    # An agent who is hit and cancels nothing is a sink. Of one who is never hit, nothing is known.
    roles = pl.DataFrame(schema={"network_id": pl.String, "agent": pl.String, "moves": pl.Boolean})
    if edges is not None:
        ends = (("from_agent", True), ("to_agent", False))
        roles = pl.concat(
            edges.select("network_id", agent=end, moves=is_tail) for end, is_tail in ends
        )
    summary = summary.join(grouped(roles, agent, pl.col("moves").max()), agent, "left")
    # Under shapley, no sink pays.
    is_payer = ((pl.col("rule") == "shapley") & (mean > 0)).any().over(agent)
    summary = summary.with_columns(moves=pl.when(is_payer).then(True).otherwise("moves"))

    def gini_of(means: pl.Expr) -> pl.Expr:
        rank = 2 * pl.int_range(means.len()) + 1 - means.len().cast(pl.Int64)
        return ((rank * means.sort()).sum() / (means.len() * means.sum())).fill_nan(0)

    movers = mean.filter("moves")
    is_unknown = pl.col("moves").is_null()
    return summary.group_by(BY_RULE).agg(
        **{
            "due gini": gini_of(mean),
            "due gini_non_sink": gini_of(movers),
            "due agents_better_off": better_off,
            "movers": movers.len(),
            "unknown": is_unknown.sum(),
            "has loss": movers.sum() > 0,
            "is known": mean.filter(is_unknown).sum() == 0,
        }
    )

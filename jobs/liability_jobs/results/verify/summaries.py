"""Check the tables that sum over events: against the events, and against each other."""

from collections.abc import Iterator
from itertools import pairwise

import polars as pl

from liability_jobs.results.figures import BY_RULE, Figures
from liability_jobs.results.result import Published
from liability_jobs.results.verify.agreement import SHOWN, disagreements, name
from liability_jobs.results.verify.events import SUM_KEYS, unsettled
from liability_jobs.results.verify.manifest import total_faults
from liability_jobs.spec.outputs import LEVELS

# Each of these sums to a network's expected loss.
_PARTS_OF_THE_LOSS = {
    "comparison": "expected_loss",
    "source_risk": "expected_loss",
    "edge_risk": "expected_loss",
    "summary": "mean_liability",
    "owner_summary": "mean_liability",
}
# A measure may pass a larger one by this share: rounding, and the grid of a year's total.
_ROUNDING, _GRID = 1e-9, 1e-2


def summary_faults(result: Published, sums: dict[str, pl.DataFrame]) -> list[str]:
    """`sums` are what the events add up to, for the tables of `SUM_KEYS`."""
    checks = _against_events(result, sums), _parts(result), _owners(result), _years(result)
    return [*total_faults(result), *(fault for check in checks for fault in check), *_cut(result)]


def _against_events(result: Published, sums: dict[str, pl.DataFrame]) -> Iterator[str]:
    for table in filter(result.has, sums):
        keys = SUM_KEYS[table]
        if table == "net_transfers":
            exact = result.decimals is not None
            yield from unsettled(sums[table].lazy(), result.frame(table), BY_RULE, exact, table)
            continue
        for column in ("probability", "expected_loss"):
            stored, summed = (
                own.select(*keys, column) for own in (result.rows(table), sums[table])
            )
            yield from disagreements(column, keys, (table, stored), ("the events", summed))


def _parts(result: Published) -> Iterator[str]:
    frames = [
        (table, result.frame(table).select(*BY_RULE, column).collect())
        for table, column in _PARTS_OF_THE_LOSS.items()
        if result.has(table)
    ]
    for other in frames[1:]:
        yield from disagreements("the expected loss", BY_RULE, other, frames[0])


def _owners(result: Published) -> Iterator[str]:
    if (
        result.has("owners")
        and result.rows("owners").select("network_id", "agent").is_duplicated().any()
    ):
        yield "owners lists an agent twice"
    if not result.has("owner_summary"):
        return
    keys, stored = [*BY_RULE, "owner"], result.rows("owner_summary")
    for level in LEVELS:
        rising = [f"var_{level}", f"tvar_{level}", "max_liability"]
        yield from _out_of_order("owner_summary", stored, keys, rising, _ROUNDING)
    if result.has("owners", "summary"):
        agents = Figures(result).with_firm(result.rows("summary")).rename({"firm": "owner"})
        one, other = (own.select(*keys, "mean_liability") for own in (stored, agents))
        yield from disagreements("the mean", keys, ("owner_summary", one), ("summary", other))


def _years(result: Published) -> Iterator[str]:
    figures, periods = Figures(result), result.manifest.settings.return_periods
    keys = {"annual": [*BY_RULE, "agent"], "portfolio": ["rule", "owner"]}
    for table in filter(result.has, keys):
        rows, own = result.rows(table).sort("return_period"), [*keys[table], "return_period"]
        yield from _out_of_order(
            table, rows, own, ["largest_bill", "total", "total_tvar"], _ROUNDING
        )
        yield from _out_of_order(table, rows, own, ["mean_total", "total_tvar"], _GRID)
        for measure in ("largest_bill", "total_tvar"):
            shorter = f"{measure} of a shorter period"
            earlier = rows.with_columns(pl.col(measure).shift().over(keys[table]).alias(shorter))
            yield from _out_of_order(table, earlier, own, [shorter, measure], _GRID)
    if figures.is_yearly:
        own = [*keys["annual"], "return_period"]
        means = figures.per_year(result.rows("summary"), "mean_liability")
        means = means.join(pl.DataFrame({"return_period": periods}), how="cross")
        one, other = (
            result.rows("annual").select(*own, "mean_total"),
            means.select(*own, "mean_liability"),
        )
        yield from disagreements("the yearly mean", own, ("annual", one), ("summary", other))
    if result.has("annual", "portfolio", "owners"):
        own = [*keys["portfolio"], "return_period"]
        agents = figures.with_firm(result.rows("annual")).rename({"firm": "owner"})
        one, other = (
            rows.select(*own, "mean_total") for rows in (result.rows("portfolio"), agents)
        )
        yield from disagreements("the yearly mean", own, ("portfolio", one), ("annual", other))


def _out_of_order(
    table: str, rows: pl.DataFrame, keys: list[str], rising: list[str], slack: float
) -> Iterator[str]:
    for smaller, larger in pairwise(rising):
        is_wrong = (pl.col(smaller) > pl.col(larger) * (1 + slack)) | (pl.col(smaller) < 0)
        for row in rows.filter(is_wrong).head(SHOWN).iter_rows(named=True):
            yield (
                f"in {table}, for {name(row, keys)}, {smaller} is {row[smaller]}, "
                f"which is not from 0 to {larger}, {row[larger]}"
            )


def _cut(result: Published) -> Iterator[str]:
    keys = ["network_id", "from_agent", "to_agent"]
    table = next(filter(result.has, ("edge_risk", "cancellations")), None)
    if table and result.has("cut_edges"):
        both = result.frame(table).join(result.frame("cut_edges"), keys, "semi").head(SHOWN)
        for row in both.collect(engine="streaming").iter_rows(named=True):
            yield f"{name(row, keys)} is in cut_edges, but {table} has it cancelled"

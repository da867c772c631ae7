"""How likely one shock is to cost at least each amount, thinned to what a chart can show."""

from typing import Any

import numpy as np
import polars as pl

from liability_jobs.results.figures import BY_RULE
from liability_jobs.results.result import EVENT, Published

MAX_LEDGER_ROWS = 50_000_000
_CURVE_POINTS = 60


def short(value: float) -> float:
    """For a position in a picture, never for a figure that is printed."""
    return float(f"{value:.6g}")


def curves(
    result: Published, shown: pl.Expr, notes: list[str]
) -> dict[str, dict[tuple[str, str], Any]]:
    """Points (x, P(X >= x)) for an event's total loss and for its largest single bill."""
    if not result.has("outcomes"):
        return {}
    tables, columns = ["outcomes"], {"total": "total_loss"}
    if result.has("ledger") and result.manifest.tables["ledger"].rows <= MAX_LEDGER_ROWS:
        tables.append("ledger")
        columns["largest"] = "liability"
    else:
        notes.append(
            f"The largest bill's curve needs a ledger of at most {MAX_LEDGER_ROWS:,} rows."
        )
    bins: dict[str, pl.DataFrame] = {}
    for block in result.blocks(*tables):
        events = block["outcomes"].filter(shown)
        if "ledger" in block:
            largest = block["ledger"].filter(shown).group_by(EVENT).agg(pl.col("liability").max())
            events = events.join(largest, EVENT, "left")
        rows = events.select(*BY_RULE, "probability", *columns.values()).collect(engine="streaming")
        for kind, column in columns.items():
            amounts = rows.select(
                *BY_RULE, pl.col(column).cast(pl.Float64).alias("x"), "probability"
            )
            earlier = [bins[kind]] if kind in bins else []
            bins[kind] = _merge_bins([*earlier, amounts.filter(pl.col("x") > 0)])
    return {kind: _curves_by_rule(merged) for kind, merged in bins.items()}


def _curves_by_rule(bins: pl.DataFrame) -> dict[tuple[str, str], Any]:
    parts = bins.partition_by(BY_RULE, as_dict=True)
    return {(network, rule): _points(part) for (network, rule), part in parts.items()}


def _merge_bins(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Amounts within half a percent share a bin, at whose least amount the curve is still exact."""
    bins_per_log = 200  # e^(1/200) is 1.005.
    number = (pl.col("x").log() * bins_per_log).floor()
    bins = pl.concat(parts).group_by(BY_RULE, bin=number)
    return bins.agg(pl.col("x").min(), pl.col("probability").sum()).drop("bin")


def _points(bins: pl.DataFrame) -> list[list[float]]:
    ordered = bins.filter(pl.col("probability") > 0).sort("x")
    x, tail = ordered["x"].to_numpy(), ordered["probability"].cum_sum(reverse=True).to_numpy()
    if len(x) > 2 * _CURVE_POINTS:
        evenly = np.searchsorted(x, np.linspace(x[0], x[-1], _CURVE_POINTS))
        by_rarity = np.searchsorted(-tail, -np.geomspace(tail[0], tail[-1], _CURVE_POINTS))
        kept = np.unique(np.minimum([*evenly, *by_rarity], len(x) - 1))
        x, tail = x[kept], tail[kept]
    return [[short(amount), short(chance)] for amount, chance in zip(x, tail, strict=True)]

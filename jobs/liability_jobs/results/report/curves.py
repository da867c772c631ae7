"""How likely one shock is to cost at least each amount, thinned to what a chart can show."""

from typing import Any

import numpy as np
import polars as pl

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
        notes.append("The curves of how bad one shock can be need the outcomes table.")
        return {}
    billed = result.has("ledger") and result.manifest.tables["ledger"].rows <= MAX_LEDGER_ROWS
    if not billed:
        notes.append(
            f"The largest bill's curve needs a ledger of at most {MAX_LEDGER_ROWS:,} rows."
        )
    kinds = {"total": "total_loss"} | ({"largest": "liability"} if billed else {})
    binned: dict[str, list[pl.DataFrame]] = {kind: [] for kind in kinds}
    for block in result.blocks(*(("outcomes", "ledger") if billed else ("outcomes",))):
        events = block["outcomes"].filter(shown)
        if billed:
            largest = block["ledger"].filter(shown).group_by(EVENT).agg(pl.col("liability").max())
            events = events.join(largest, EVENT, "left")
        table = events.select("network_id", "rule", "probability", *kinds.values()).collect(
            engine="streaming"
        )
        for kind, column in kinds.items():
            positive = table.with_columns(x=pl.col(column).cast(pl.Float64)).filter(pl.col("x") > 0)
            binned[kind] = [
                _merge_bins(
                    [*binned[kind], positive.select("network_id", "rule", "x", "probability")]
                )
            ]
    return {
        kind: {
            (str(key[0]), str(key[1])): _points(part)
            for key, part in own[0].partition_by("network_id", "rule", as_dict=True).items()
        }
        for kind, own in binned.items()
    }


def _merge_bins(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Amounts within half a percent share a bin, at whose least amount the curve is still exact."""
    bins_per_log = 200  # e^(1/200) is 1.005.
    number = (pl.col("x").log() * bins_per_log).floor()
    bins = pl.concat(parts).group_by("network_id", "rule", bin=number)
    return bins.agg(pl.col("x").min(), pl.col("probability").sum()).drop("bin")


def _points(bins: pl.DataFrame) -> list[list[float]]:
    ordered = bins.filter(pl.col("probability") > 0).sort("x")
    x, tail = ordered["x"].to_numpy(), ordered["probability"].cum_sum(reverse=True).to_numpy()
    if len(x) > 2 * _CURVE_POINTS:
        evenly = np.searchsorted(x, np.linspace(x[0], x[-1], _CURVE_POINTS))
        by_rarity = np.searchsorted(-tail, -np.geomspace(tail[0], tail[-1], _CURVE_POINTS))
        kept = np.unique(np.minimum([*evenly, *by_rarity], len(x) - 1))
        x, tail = x[kept], tail[kept]
    return [[short(a), short(b)] for a, b in zip(x.tolist(), tail.tolist(), strict=True)]

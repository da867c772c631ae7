"""What the script draws for each network: its busiest part, and its curves of risk."""

from typing import Any

import numpy as np
import polars as pl

from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import BY_RULE, EDGE
from liability_jobs.results.result import EVENT, Published

_MOST_NETWORKS = 1_000
# A network is drawn whole up to these sizes. Beyond them, only its dearest contracts are.
_WHOLE_AGENTS = 45
_WHOLE_EDGES = 120
_DEAREST_EDGES = 16
_ENDS = ["from_agent", "to_agent"]
MAX_LEDGER_ROWS = 50_000_000
_CURVE_POINTS = 60


def pictures(figures: Figures, notes: list[str]) -> dict[str, Any]:
    """Return the data that the script draws, and add to `notes` what had to be left out."""
    result = figures.result
    ranked = figures.networks.group_by("network_id").agg(pl.col("loss").max())
    names = ranked.sort(-pl.col("loss"), "network_id")["network_id"].head(_MOST_NETWORKS)
    if len(names) < len(ranked):
        notes.append(f"Only the {len(names):,} networks with the largest loss are drawn.")
    is_shown = pl.col("network_id").is_in(names.implode())
    means = _by_network(result.frame("summary").filter(is_shown).collect())
    cancelled = {} if figures.edges is None else _by_network(figures.edges.filter(is_shown))
    small = [name for name in names if len(means[name]) <= _WHOLE_AGENTS * len(result.rules)]
    edges = _all_edges(figures, small, notes)
    all_curves = curves(result, is_shown, notes)
    networks = []
    for name in names:
        network = _drawing(result.rules, means[name], cancelled.get(name), edges.get(name))
        network_curves = {
            kind: [points.get((name, rule), []) for rule in result.rules]
            for kind, points in all_curves.items()
        }
        networks.append(network | {"id": name, "curves": network_curves})
    return {"rules": result.rules, "networks": networks}


def _by_network(frame: pl.DataFrame) -> dict[str, pl.DataFrame]:
    parts = frame.partition_by("network_id", as_dict=True)
    return {network: part for (network,), part in parts.items()}


def _all_edges(figures: Figures, names: list[str], notes: list[str]) -> dict[str, pl.DataFrame]:
    """Return every edge of each of these networks, if the networks table is at hand."""
    if not names:
        return {}
    if figures.contracts is None:
        notes.append(
            "The networks table has moved, changed or cannot be read, so only cancelled edges "
            "are drawn."
        )
        return {}
    pairs = figures.contracts.filter(
        pl.col("network_id").is_in(names), pl.col("from_agent") != pl.col("to_agent")
    )
    pairs = pairs.select(EDGE).unique(maintain_order=True)
    if figures.result.has("cut_edges"):
        pairs = pairs.join(figures.result.rows("cut_edges"), EDGE, "anti", maintain_order="left")
    return _by_network(pairs)


def _drawing(
    rules: list[str],
    summary: pl.DataFrame,
    cancelled: pl.DataFrame | None,
    edges: pl.DataFrame | None,
) -> dict[str, Any]:
    """Return a network's drawing: under each rule, its agents' and edges' shares of the loss."""
    is_whole = edges is not None and len(edges) <= _WHOLE_EDGES
    views = []
    for rule in rules:
        means = dict(summary.filter(rule=pl.lit(rule)).select("agent", "mean_liability").rows())
        lost: dict[tuple[str, str], float] = {}
        if cancelled is not None:
            ranked = cancelled.filter(rule=pl.lit(rule)).sort(-pl.col("loss"), *_ENDS)
            shares = ranked.select(*_ENDS, (pl.col("loss") / pl.col("loss").sum()).fill_nan(0))
            lost = {(tail, head): share for tail, head, share in shares.head(_WHOLE_EDGES).rows()}
        pairs = list(lost)[:_DEAREST_EDGES]
        if edges is not None and is_whole:
            pairs = edges.select(_ENDS).rows()
        agents = sorted({agent for pair in pairs for agent in pair})
        whole_loss = sum(means.values()) or 1
        circles = [[agent, _short(means[agent] / whole_loss)] for agent in agents]
        lines = [
            [agents.index(tail), agents.index(head), _short(lost.get((tail, head), 0))]
            for tail, head in pairs
        ]
        views.append({"agents": circles, "edges": lines})
    return {"agentCount": len(summary) // len(rules), "isWhole": is_whole, "views": views}


def _short(value: float) -> float:
    """Round a position in a picture to six digits. This is never for a figure that is printed."""
    return float(f"{value:.6g}")


def curves(
    result: Published, shown: pl.Expr, notes: list[str]
) -> dict[str, dict[tuple[str, str], Any]]:
    """Return the points (x, P(X >= x)) of an event's total loss, and of its largest bill.

    They are keyed by the script's name for the curve, and then by network and rule.
    """
    if not result.has("outcomes"):
        return {}
    tables = ["outcomes"]
    columns = {"total": "total_loss"}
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
    """Merge amounts that lie within half a percent into one bin.

    A bin keeps its least amount, at which the curve is still exact.
    """
    bins_per_log = 200  # e^(1/200) is 1.005.
    number = (pl.col("x").log() * bins_per_log).floor()
    bins = pl.concat(parts).group_by(BY_RULE, bin=number)
    return bins.agg(pl.col("x").min(), pl.col("probability").sum()).drop("bin")


def _points(bins: pl.DataFrame) -> list[list[float]]:
    """Return a curve's points. A long curve is thinned, evenly along each of its two axes."""
    ordered = bins.filter(pl.col("probability") > 0).sort("x")
    x = ordered["x"].to_numpy()
    tail = ordered["probability"].cum_sum(reverse=True).to_numpy()
    if len(x) > 2 * _CURVE_POINTS:
        evenly = np.searchsorted(x, np.linspace(x[0], x[-1], _CURVE_POINTS))
        by_rarity = np.searchsorted(-tail, -np.geomspace(tail[0], tail[-1], _CURVE_POINTS))
        kept = np.unique(np.minimum([*evenly, *by_rarity], len(x) - 1))
        x, tail = x[kept], tail[kept]
    return [[_short(amount), _short(chance)] for amount, chance in zip(x, tail, strict=True)]

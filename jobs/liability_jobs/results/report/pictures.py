"""What the script draws for each network: its busiest part, and its curves."""

from typing import Any

import polars as pl

from liability_jobs.results.figures import EDGE, Figures
from liability_jobs.results.report.curves import curves, short

_MOST_NETWORKS = 1_000
# A network is drawn whole up to these sizes. Beyond them, only its dearest contracts are.
_WHOLE_AGENTS, _WHOLE_EDGES = 45, 120
_DEAREST_EDGES = 16
_ENDS = ["from_agent", "to_agent"]


def pictures(figures: Figures, notes: list[str]) -> dict[str, Any]:
    result = figures.result
    ranked = figures.networks.group_by("network_id").agg(pl.col("loss").max())
    names = ranked.sort(-pl.col("loss"), "network_id")["network_id"].head(_MOST_NETWORKS)
    if len(names) < len(ranked):
        notes.append(f"Only the {len(names):,} networks with the largest loss are drawn.")
    is_shown = pl.col("network_id").is_in(names.implode())
    means = _by_network(result.frame("summary").filter(is_shown).collect())
    cancelled = {} if figures.edges is None else _by_network(figures.edges.filter(is_shown))
    small = [name for name in names if len(means[name]) <= _WHOLE_AGENTS * len(result.rules)]
    edges, all_curves = _all_edges(figures, small, notes), curves(result, is_shown, notes)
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
    """For each rule, the agents with their shares of the loss, and the edges with theirs."""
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
        circles = [[agent, short(means[agent] / whole_loss)] for agent in agents]
        lines = [
            [agents.index(tail), agents.index(head), short(lost.get((tail, head), 0))]
            for tail, head in pairs
        ]
        views.append({"agents": circles, "edges": lines})
    return {"agentCount": len(summary) // len(rules), "isWhole": is_whole, "views": views}

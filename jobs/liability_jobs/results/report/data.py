"""What the report shows, cut down to a size that a browser handles at once."""

from typing import Any

import numpy as np
import polars as pl

from liability_jobs.model.coded import Coded, take, texts
from liability_jobs.results.originals import NotAtHandError, Originals
from liability_jobs.results.result import EVENT, Result

MAX_NETWORKS = 1_000
MAX_LEDGER_ROWS = 50_000_000
# A network is drawn whole up to this size; beyond it, only its busiest part.
_WHOLE_AGENTS = 130
_BUSIEST_EDGES = 24
_LARGEST_PAYERS = 12
_MOVERS = 8
_CURVE_POINTS = 60
_COMPARED = ("expected_loss", "loss_ratio", "expected_path_length", "gini", "agents_better_off")


def report_data(result: Result) -> dict[str, Any]:
    result.require("a report", "summary", "comparison")
    manifest = result.manifest
    rules = sorted(
        manifest["settings"]["rules"], key=lambda rule: (rule != "shapley", rule == "local")
    )
    comparison = result.rows("comparison")
    ranked = comparison.group_by("network_id").agg(pl.col("expected_loss").max())
    names = ranked.sort("expected_loss", "network_id", descending=[True, False])["network_id"].head(
        MAX_NETWORKS
    )
    shown = pl.col("network_id").is_in(names.implode())
    summary = pl.concat(
        result.scan(file).filter(shown).collect() for file in result.files("summary")
    )
    notes: list[str] = []
    compared, agents = _split(comparison.filter(shown)), _split(summary)
    cancelled, curves = _split(_cancelled(result, shown)), _curves(result, shown, notes)
    edges = _edges(result, names.to_list(), notes)
    networks = []
    for name in names:
        by_rule = {row["rule"]: row for row in compared[name].iter_rows(named=True)}
        network = _agents(agents[name], rules, cancelled.get(name), edges.get(name))
        network["id"] = name
        network["compared"] = [[_short(by_rule[rule][c]) for c in _COMPARED] for rule in rules]
        network["curves"] = {
            kind: [own.get((name, rule), []) for rule in rules] for kind, own in curves.items()
        }
        networks.append(network)
    totals = manifest["totals"]
    return {
        "run": manifest["run_id"],
        "completed": manifest["completed_at"],
        "events": totals["events"],
        "networkCount": totals["networks"],
        "rejected": totals["rejected"],
        "rules": rules,
        "losses": [totals["rules"][rule]["loss"] for rule in rules],
        "movers": _MOVERS,
        "notes": notes,
        "networks": networks,
    }


def _split(frame: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {
        str(key[0]): part for key, part in frame.partition_by("network_id", as_dict=True).items()
    }


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


def _cancelled(result: Result, shown: pl.Expr) -> pl.DataFrame:
    """The probability that each edge is cancelled, by network and rule."""
    keys = ["network_id", "rule", "from_agent", "to_agent"]
    found = pl.DataFrame(schema=dict.fromkeys(keys, pl.String()) | {"probability": pl.Float64()})
    if result.has("cancellations") and result.has("outcomes"):
        for block in result.blocks("cancellations", "outcomes"):
            steps = block["cancellations"].filter(shown).join(block["outcomes"], EVENT)
            both = pl.concat([found.lazy(), steps.select(found.columns)])
            found = both.group_by(keys).sum().collect(engine="streaming")
    return found.sort("probability", *keys, descending=[True, *[False] * 4])


def _curves(
    result: Result, shown: pl.Expr, notes: list[str]
) -> dict[str, dict[tuple[str, str], Any]]:
    """Points (x, P(X >= x)) for an event's total loss and for its largest single bill."""
    if not result.has("outcomes"):
        notes.append("Exceedance curves and cancelled edges need the outcomes table.")
        return {}
    billed = result.has("ledger") and result.manifest["tables"]["ledger"]["rows"] <= MAX_LEDGER_ROWS
    if not billed:
        notes.append(
            f"The largest bill's curve needs a ledger of at most {MAX_LEDGER_ROWS:,} rows."
        )
    kinds = {"total": "total_loss"} | ({"largest": "liability"} if billed else {})
    binned: dict[str, list[pl.DataFrame]] = {kind: [] for kind in kinds}
    for block in result.blocks("outcomes", *["ledger"] * billed):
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
    bins = pl.concat(parts).group_by("network_id", "rule", bin=(pl.col("x").log() * 200).floor())
    return bins.agg(pl.col("x").min(), pl.col("probability").sum()).drop("bin")


def _points(bins: pl.DataFrame) -> list[list[float | None]]:
    ordered = bins.filter(pl.col("probability") > 0).sort("x")
    x, tail = ordered["x"].to_numpy(), ordered["probability"].cum_sum(reverse=True).to_numpy()
    if len(x) > 2 * _CURVE_POINTS:
        evenly = np.searchsorted(x, np.linspace(x[0], x[-1], _CURVE_POINTS))
        by_rarity = np.searchsorted(-tail, -np.geomspace(tail[0], tail[-1], _CURVE_POINTS))
        kept = np.unique(np.minimum([*evenly, *by_rarity], len(x) - 1))
        x, tail = x[kept], tail[kept]
    return [[_short(a), _short(b)] for a, b in zip(x.tolist(), tail.tolist(), strict=True)]


def _edges(result: Result, names: list[str], notes: list[str]) -> dict[str, pl.DataFrame]:
    try:
        graphs = Originals.of(result).graphs
    except NotAtHandError:
        notes.append("The networks table has moved or changed, so only cancelled edges are drawn.")
        return {}
    wanted = np.flatnonzero(
        np.isin(graphs.edge_network, Coded.encode(texts(names)).recode(graphs.network_ids))
    )
    columns = {
        "network_id": take(graphs.network_ids, graphs.edge_network[wanted]),
        "from_agent": take(graphs.vocabulary, graphs.agent_label[graphs.tails[wanted]]),
        "to_agent": take(graphs.vocabulary, graphs.agent_label[graphs.heads[wanted]]),
    }
    return _split(pl.DataFrame(columns))


def _agents(
    summary: pl.DataFrame,
    rules: list[str],
    cancelled: pl.DataFrame | None,
    edges: pl.DataFrame | None,
) -> dict[str, Any]:
    """The agents worth showing, their means and risks by rule, and the edges among those drawn."""
    ordered = summary.sort(pl.col("rule").replace_strict(rules, range(len(rules))), "agent")
    ids = ordered["agent"].head(len(ordered) // len(rules)).to_list()
    mean, tvar = (
        ordered[c].to_numpy().reshape(len(rules), -1) for c in ("mean_liability", "tvar_99")
    )
    number = {agent: k for k, agent in enumerate(ids)}
    often: dict[tuple[int, int], list[float | None]] = {}
    busiest: list[int] = []
    for rule, tail, head, chance in (
        () if cancelled is None else cancelled.drop("network_id").rows()
    ):
        edge = number[tail], number[head]
        often.setdefault(edge, [0.0] * len(rules))[rules.index(rule)] = _short(chance)
        busiest += edge if len(often) <= _BUSIEST_EDGES else ()
    drawn = set(range(len(ids)))
    if len(ids) > _WHOLE_AGENTS:
        drawn = {*busiest, *np.argsort(-mean.max(axis=0))[:_LARGEST_PAYERS].tolist()}
    gaps = (np.argsort(a - b, kind="stable")[:_MOVERS] for a in mean for b in mean)
    payers = np.argsort(-mean, kind="stable")[:, :_MOVERS].ravel()
    kept = sorted(drawn.union(payers.tolist(), *(gap.tolist() for gap in gaps)))
    place = {agent: k for k, agent in enumerate(kept)}
    pairs = set(often)
    if edges is not None:
        among = pl.col("from_agent", "to_agent").is_in([ids[k] for k in drawn])
        pairs.update(
            (number[a], number[b]) for _, a, b in edges.filter(pl.all_horizontal(among)).rows()
        )
    return {
        "agentCount": len(ids),
        "agents": [ids[k] for k in kept],
        "drawn": [place[k] for k in sorted(drawn)],
        "mean": [[_short(x) for x in row] for row in mean[:, kept].tolist()],
        "tvar": [[_short(x) for x in row] for row in tvar[:, kept].tolist()],
        "edges": [
            [place[a], place[b], *often.get((a, b), ())]
            for a, b in sorted(pairs)
            if {a, b} <= drawn
        ],
    }

"""Check the tables that sum over events: against the events, and against each other."""

import math
from collections.abc import Iterator

import polars as pl

from liability_jobs.results.grouping import BY_EDGE, BY_RULE
from liability_jobs.results.result import Published
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.verify.faults import (
    differ,
    disagreements,
    faults_in,
    grouped,
    passes,
    repeats,
    strangers,
    variations,
)
from liability_jobs.verify.settling import payment_faults
from liability_jobs.verify.sums import BlockSums

_SOURCE = ["network_id", "source"]
_AGENT = ["network_id", "agent"]
_PARTIES = ["payer", "payee", "party"]
# Each of these sums to a network's expected loss.
_PARTS_OF_THE_LOSS = {
    "comparison": "expected_loss",
    "source_risk": "expected_loss",
    "edge_risk": "expected_loss",
    "summary": "mean_liability",
    "owner_summary": "mean_liability",
}
# Probabilities that were rounded to float32 may sum to this much more than 1.
_ROUNDING = 1e-6
# Below this many paths, their logarithm shows whether their number is whole.
_COUNTABLE_PATHS = 1e6

Tables = dict[str, pl.DataFrame]


def summary_faults(result: Published, tables: Tables, sums: BlockSums) -> Iterator[str]:
    """Yield the faults of `tables`, which are those that have no row for each event."""
    yield from _rows(result, tables)
    yield from _ids(result, tables, sums)
    yield from _against_events(tables, sums)
    yield from payment_faults(result, tables, sums)
    yield from _probabilities(result, tables, sums)
    yield from _sources(result, tables, sums)
    if "disputes" in tables:
        is_agreed = pl.col("supplier_report") == pl.col("customer_report")
        keys = ["network_id", "scenario_id", "from_agent", "to_agent"]
        yield from faults_in(tables["disputes"], is_agreed, keys, "disputes has two equal reports")
    parts = [
        (table, tables[table][*BY_RULE, column])
        for table, column in _PARTS_OF_THE_LOSS.items()
        if table in tables
    ]
    for other in parts[1:]:
        yield from disagreements("the expected loss", BY_RULE, other, parts[0])
    if "weights" in tables:
        yield from _weights(result, tables)
    if sums.ends.rows is not None and sums.edges.rows is not None:
        movers = sums.edges.rows.select("network_id", agent="from_agent")
        what = "a path stops there, though the agent has a contract to cancel"
        yield from faults_in(sums.ends.rows.join(movers, _AGENT, "semi"), True, _AGENT, what)
    edges = tables.get("edge_risk", sums.edges.rows)
    if "cut_edges" in tables and edges is not None:
        both = edges.join(tables["cut_edges"], _keys("cut_edges"), "semi")
        yield from faults_in(both, True, BY_EDGE, "the edge is in cut_edges, but is cancelled")


def _keys(table: str) -> list[str]:
    return list(OUTPUTS[table].keys)


def _rows(result: Published, tables: Tables) -> Iterator[str]:
    """Yield the faults where a table repeats a row, or lacks one for some rule or period."""
    periods = result.manifest.settings.return_periods
    for table in OUTPUTS:
        if table not in tables or not _keys(table):
            continue
        rows = tables[table]
        keys = [key for key in _keys(table) if key in rows.columns]  # Contracts may have no ids.
        yield from repeats(rows, keys, table)
        due = len(result.rules)
        if "return_period" in keys:
            is_known = pl.col("return_period").is_in(periods)
            yield from faults_in(rows, ~is_known, keys, f"{table} has a period that the run lacks")
            due *= len(periods)
        if OUTPUTS[table].is_complete:
            ids = [key for key in keys if key not in ("rule", "return_period")]
            what = f"{table} has {{len}} rows, not {due}"
            yield from faults_in(grouped(rows, ids, pl.len()), pl.col("len") != due, ids, what)


def _ids(result: Published, tables: Tables, sums: BlockSums) -> Iterator[str]:
    """Yield the faults where a table has an id that another, which should list them all, lacks.

    Some tables list every network, source, agent or owner. No other table may have more.
    """
    frames = tables | {"the events": sums.sources.rows, "the paths": sums.edges.rows}
    booked = {name: rows for name, rows in frames.items() if rows is not None and name != "rejects"}
    agents = ["source", "from_agent", "to_agent", *([] if result.has_owners else _PARTIES)]
    for keys, aliases, complete in (
        (["network_id"], [], ("comparison", "summary", "owners", "annual", "owner_summary")),
        (_SOURCE, [], ("sources", "source_risk")),
        (_AGENT, agents, ("summary", "owners", "annual")),
        (["network_id", "owner"], _PARTIES, ("owners", "owner_summary")),
        (["owner"], [], ("owners", "portfolio")),
    ):
        lists = [table for table in complete if table in tables]
        if not lists:
            continue
        # If all ids are in the first list, and each other list has those, then all lists agree.
        first, *others = ((table, tables[table]) for table in lists)
        for other in others:
            yield from strangers(keys, first, other)
        for name, rows in booked.items():
            for column in (keys[-1], *aliases):
                if name != lists[0] and {*keys[:-1], column} <= set(rows.columns):
                    named = rows.select(*keys[:-1], pl.col(column).alias(keys[-1]))
                    yield from strangers(keys, (name, named), first)

    networks: set[str] = set()
    for rows in booked.values():
        if "network_id" in rows:
            networks.update(rows["network_id"].unique())
    total = result.manifest.totals.networks
    lists_all = any(table in tables for table in ("summary", "comparison", "owners", "annual"))
    if len(networks) > total or (lists_all and len(networks) < total):
        yield f"the tables have {len(networks):,} networks, but the manifest has {total:,}"
    if "rejects" in tables:
        is_booked = pl.col("network_id").is_in(list(networks))
        what = "rejects has a row, but the network is booked"
        yield from faults_in(tables["rejects"], is_booked, ["network_id"], what)


def _against_events(tables: Tables, sums: BlockSums) -> Iterator[str]:
    """Yield the faults where a table of totals is not what the events add up to."""
    sources = sums.sources.rows
    for table, events, keys, columns in (
        ("source_risk", sources, _keys("source_risk"), ("probability", "expected_loss")),
        ("edge_risk", sums.edges.rows, BY_EDGE, ("probability", "expected_loss")),
        ("comparison", sources, BY_RULE, ("expected_loss", "expected_efficient_loss")),
        ("comparison", sources, BY_RULE, ("expected_path_length",)),
    ):
        if table not in tables or events is None:
            continue
        for column in columns:
            if column in events.columns:
                stored = tables[table][*keys, column]
                summed = events[*keys, column]
                yield from disagreements(column, keys, (table, stored), ("the events", summed))


def _probabilities(result: Published, tables: Tables, sums: BlockSums) -> Iterator[str]:
    """Yield the faults where the chances of the sources and of the edges do not fit."""
    sources = tables.get("source_risk", sums.sources.rows)
    if sources is None or "probability" not in sources.columns:
        return
    chance = pl.col("probability")
    whole = sources.group_by(BY_RULE).agg(chance.sum())
    is_wrong = chance > 1 + _ROUNDING
    if "shocks" not in result.manifest.inputs:
        is_wrong |= chance < 1 - _ROUNDING
    yield from faults_in(whole, is_wrong, BY_RULE, "the probabilities sum to {probability}")
    if "source_risk" in tables:
        yield from variations(sources, _SOURCE, "probability", "source_risk")
    if "edge_risk" not in tables:
        return
    # Whoever is hit and is no sink cancels one contract.
    edges = tables["edge_risk"]
    keys = [*BY_RULE, "agent"]
    cancels = edges.select(*BY_RULE, agent="from_agent", probability=chance)
    hit = pl.concat(
        [
            rows.select(*BY_RULE, agent=end, probability=chance)
            for rows, end in ((edges, "to_agent"), (sources, "source"))
        ]
    ).join(cancels, _AGENT, "semi")
    yield from disagreements(
        "the chance of a hit", keys, ("edge_risk", cancels), ("what leads there", hit)
    )
    if "comparison" in tables:
        lengths = tables["comparison"][*BY_RULE, "expected_path_length"]
        yield from disagreements(
            "the path's length",
            BY_RULE,
            ("comparison", lengths),
            ("edge_risk", edges[*BY_RULE, "probability"]),
        )


def _sources(result: Published, tables: Tables, sums: BlockSums) -> Iterator[str]:
    """Yield the faults where the sizes in `sources` are impossible.

    No table lists a network's edges, so the sizes of a source's part have only bounds.
    """
    if "sources" not in tables:
        return
    rows = tables["sources"]
    agents = pl.col("agents")
    edges = pl.col("edges")
    paths = 10 ** pl.col("log10_paths")
    tests = [
        (agents < 2) | (edges < agents - 1) | (edges > agents * (agents - 1)),
        pl.col("bottlenecks") > agents - 2,
        # A path is a set of agents or of edges, and the number of paths is whole.
        passes("log10_paths", (edges - 1) * math.log10(2)),
        (paths < _COUNTABLE_PATHS) & ((paths - paths.round()).abs() > _ROUNDING * paths),
        (pl.col("log10_paths") == 0) != (pl.col("bottlenecks") + 1 == edges),
    ]
    if "summary" in tables:
        sizes = tables["summary"].group_by("network_id").agg(size=pl.col("agent").n_unique())
        rows = rows.join(sizes, "network_id")
        tests.append(agents > pl.col("size"))
    if "weights" in tables:
        counts = tables["weights"].group_by(*_SOURCE, "rule").len()
        is_equal = pl.col("rule") == "equal"
        counts = counts.group_by(_SOURCE).agg(
            pl.col("len").max(), equal=pl.col("len").filter(is_equal).max()
        )
        rows = rows.join(counts, _SOURCE, "left")
        tests.append(pl.col("len") > agents)
        if not result.has_members:
            tests.append(pl.col("equal") != agents)
    events = sums.sources.rows
    if events is not None and "most_paths" in events.columns:
        played = events.group_by(_SOURCE).agg(
            pl.col("most_paths", "most_steps").max(), pl.col("least_steps").min()
        )
        rows = rows.join(played, _SOURCE, "left")
        tests += [
            passes("most_paths", paths, _ROUNDING),
            pl.col("most_steps") >= agents,
            pl.col("bottlenecks") >= pl.col("least_steps"),
        ]
    what = (
        "sources has {agents} agents, {edges} edges, {bottlenecks} bottlenecks and "
        "10^{log10_paths} paths, which do not fit each other or the other tables"
    )
    yield from faults_in(rows, pl.any_horizontal(tests), _SOURCE, what)


def _weights(result: Published, tables: Tables) -> Iterator[str]:
    """Yield the faults where the weights do not sum to 1, or do not give the mean bills."""
    weights = tables["weights"]
    keys = _keys("source_risk")
    whole = weights.group_by(keys).agg(pl.col("weight").sum())
    is_wrong = differ(pl.col("weight"), pl.lit(1.0), pl.lit(1.0))
    yield from faults_in(whole, is_wrong, keys, "the weights sum to {weight}")
    if "source_risk" not in tables:
        return
    fixed = pl.col("rule").is_in(result.rules_with(lambda traits: traits.has_fixed_weights))
    sources = tables["source_risk"]
    if result.has_members or result.is_robust:
        what = "pooled_loss is {pooled_loss}, which is above expected_loss"
        yield from faults_in(sources, passes("pooled_loss", "expected_loss"), keys, what)
        sources = sources.filter(pl.col("pooled_loss") > 0).with_columns(
            expected_loss="pooled_loss"
        )
    yield from strangers(keys, ("source_risk", sources.filter(fixed)), ("weights", weights))
    if "summary" not in tables:
        return
    # Each bill may be rounded by a unit.
    unit = 0 if result.decimals is None else 10.0**-result.decimals
    due = (
        weights.join(sources, keys)
        .group_by(*BY_RULE, "agent")
        .agg(due=(pl.col("weight") * pl.col("expected_loss")).sum())
    )
    rows = tables["summary"].filter(fixed).join(due, _keys("summary"), "left")
    # Outsiders have no weight, and pay for what they cancel.
    rows = rows.drop_nulls("due") if result.has_members else rows.fill_null(0)
    is_high = passes("mean_liability", pl.col("due") + unit)
    if result.is_robust:  # An agent that keeps a contract pays for that on top.
        if "kept" not in tables:
            return
        keepers = tables["kept"].select("network_id", agent="from_agent", keeps=True).unique()
        rows = rows.join(keepers, _AGENT, "left")
        is_high &= pl.col("keeps").is_null()
    is_low = passes("due", pl.col("mean_liability") + unit)
    what = "the mean is {mean_liability} in summary, but the weights give {due}"
    yield from faults_in(rows, is_high | is_low, _keys("summary"), what)

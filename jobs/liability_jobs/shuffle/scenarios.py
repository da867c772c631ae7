"""Checks of whole scenarios."""

import numpy as np

from liability_core import ModelError
from liability_core.arrays import Integers, offsets_of, ranges
from liability_core.ledger.shares import group_sums
from liability_core.money.amounts import MAX_UNITS
from liability_jobs.check.rows import REPEATS, show_amount
from liability_jobs.check.sources import dear_networks
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.shuffle.gather import Gathered


def report_repeats(
    found: Gathered, repeats: Integers, graphs: Graphs, unit: int, findings: Findings
) -> None:
    if not len(repeats):
        return
    scenario, row, earlier = repeats.T
    same = found.losses[row] == found.losses[earlier]
    findings.warn(REPEATS, row[same], found.where)

    def conflict(k: int) -> str:
        here, there = (show_amount(found.losses[r], unit) for r in (row[k], earlier[k]))
        return (
            f"{found.where(row[k])}: conflicting rows: in scenario "
            f"{found.labels[scenario[k]].as_py()!r}, {graphs.name_edge(found.edges[row[k]])} loses "
            f"{here} here but {there} at {found.where(earlier[k])}; keep one row"
        )

    networks = graphs.networks(found.networks[scenario])
    findings.problems("conflicting rows", np.flatnonzero(~same), networks, conflict)


def report_gaps(found: Gathered, repeats: Integers, graphs: Graphs, findings: Findings) -> None:
    """Scenarios that leave out an edge with no baseline."""
    networks = found.networks
    needed = graphs.without_baseline[networks]
    partial = found.sizes(repeats) < np.diff(graphs.edge_starts)[networks]
    if not ((needed > 0) & partial).any():
        return
    offsets, rows = found.distinct_rows(repeats)
    covered = np.diff(offsets_of(graphs.lacks_baseline[found.edges[rows]])[offsets])

    def gap(scenario: int) -> str:
        edges = np.arange(*graphs.edge_starts[networks[scenario] : networks[scenario] + 2])
        listed = found.edges[rows[offsets[scenario] : offsets[scenario + 1]]]
        lacking = np.setdiff1d(edges[graphs.lacks_baseline[edges]], listed)
        return (
            f"{found.name(scenario)} has no loss for {graphs.name_edge(lacking[0])}, which has no "
            f"baseline either ({len(lacking):,} such edges); give it a loss in one of the tables"
        )

    findings.problems(
        "missing loss", np.flatnonzero(covered < needed), graphs.networks(networks), gap
    )


def report_dear(
    found: Gathered, catalogue: Catalogue, decimals: int | None, findings: Findings
) -> None:
    """Scenarios with a path whose total would not fit, among the few that might have one."""
    if decimals is None or not len(found.keys):
        return
    graphs = catalogue.graphs
    networks, (first, starts, sizes, _) = found.networks, found.segments
    baselines = group_sums(
        graphs.edge_starts.astype(np.int64), np.maximum(graphs.baseline, 0).astype(float)
    )
    ceiling = baselines[networks] + float(found.losses.max()) * group_sums(first, sizes)
    for scenario in np.flatnonzero(ceiling > MAX_UNITS / 2).tolist():
        network = graphs.network_id(networks[scenario])
        if network in findings.rejects:
            continue
        try:
            pack = catalogue.pack(networks[scenario : scenario + 1])
        except ModelError:  # A cycle, which has been reported.
            continue
        own = slice(first[scenario], first[scenario + 1])
        rows, losses = ranges(starts[own], sizes[own]), np.maximum(graphs.baseline[pack.edges], 0)
        losses[found.edges[rows] - pack.edges[0]] = found.losses[rows]
        for message in dear_networks(pack, losses[None], decimals).values():
            findings.problem("too large", f"{found.name(scenario)}: {message}", network)

"""Read and check everything but the scenarios, and make the catalogue."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from liability_core.arrays import Array, chunks, offsets_of
from liability_core.games.path_solver import too_large_to_solve
from liability_core.graph.path_counts import log10_paths, mean_path_lengths
from liability_core.graph.reach import extent, reach
from liability_core.money.amounts import too_dear
from liability_core.rules.base import needs_solver
from liability_core.rules.fixed_weight import weight_faults
from liability_jobs.check.networks import check_networks
from liability_jobs.check.shocks import check_shocks, default_shocks
from liability_jobs.check.weights import NO_WEIGHTS, check_weights, custom_scores
from liability_jobs.model.catalogue import Catalogue, Graphs, NetworkPack, Sizes
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.read.fingerprint import FilePiece
from liability_jobs.read.rows import InputRows
from liability_jobs.read.table import Reader
from liability_jobs.rules import user_rules
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.spec.settings import Job


def dear_networks(pack: NetworkPack, losses: Array, decimals: int) -> dict[int, str]:
    """By the catalogue's number, the networks in which some path is too dear to be exact."""
    dear = too_dear(pack.graph, losses)
    return {
        int(pack.networks[pack.network_of[agent]]): (
            f"the losses along a path from {pack.graph.agents[agent]!r} add up to more than "
            f"DECIMAL(18, {decimals}) holds; use fewer --decimals"
        )
        for agent in dear[np.unique(pack.network_of[dear], return_index=True)[1]]
    }


def reader_for(
    table: str, reading: Reading, decimals: int | None, graphs: Graphs | None, findings: Findings
) -> Reader:
    """`graphs` is `None` for the networks table itself."""
    if graphs is None:
        return Reader(INPUTS[table], reading, decimals, "default", findings)
    layout = INPUTS[table].for_networks(len(graphs.network_ids))
    return Reader(layout, reading, decimals, graphs.sole_network, findings)


def sound_networks(graphs: Graphs, rejected: Iterable[str]) -> Array:
    """The numbers of the networks that are not rejected."""
    names = texts(list(rejected))
    numbers = Coded(np.arange(len(names), dtype=np.int32), names).recode(graphs.network_ids)
    return np.setdiff1d(np.arange(len(graphs.network_ids)), numbers)


def build_catalogue(
    job: Job, pieces: Mapping[str, Sequence[FilePiece]], findings: Findings
) -> Catalogue | None:
    """`None` if the networks table is unreadable or empty, so that nothing else can be checked."""

    def read(table: str, graphs: Graphs | None) -> InputRows:
        return reader_for(table, job.reading, job.decimals, graphs, findings).whole(pieces[table])

    rows = read("networks", None)
    if not len(rows.usable) and not findings.fatal:
        findings.problem("no rows", f"{job.inputs['networks']} has no rows; give at least one edge")
    if "unreadable file" in findings.counts or not rows.usable.any():
        findings.fatal = True
        return None
    graphs = check_networks(rows, job.unit, findings)
    del rows
    if "shocks" in pieces:
        shocks = check_shocks(read("shocks", graphs), graphs, findings)
    else:
        shocks = default_shocks(graphs)
    weights = NO_WEIGHTS
    if "weights" in pieces:
        weights = check_weights(read("weights", graphs), graphs, findings)

    count = len(shocks.sources)
    agents, edges, bottlenecks = np.zeros((3, count), np.int64)
    sizes = Sizes(agents, edges, bottlenecks, np.zeros(count, np.int32), np.zeros(count))
    catalogue = Catalogue(graphs, shocks, sizes, weights)
    sound = sound_networks(graphs, findings.rejects)
    if job.command == "run":
        for some in chunks(offsets_of(np.diff(graphs.edge_starts)[sound]), 1 << 20):
            _measure(job, catalogue, graphs.pack(sound[some]), findings)
    return catalogue


def _measure(job: Job, catalogue: Catalogue, pack: NetworkPack, findings: Findings) -> None:
    """Fill in the sizes of these networks' sources, and check that the rules can be played."""
    graphs, graph, sizes = catalogue.graphs, pack.graph, catalogue.sizes
    local = pack.local(catalogue.shocks.sources)
    places, sources = np.flatnonzero(local >= 0), local[local >= 0]
    found, paths = extent(graph, sources), log10_paths(graph)[sources]
    sizes.agents[places], sizes.edges[places] = found.agents, found.edges
    sizes.bottlenecks[places], sizes.log10_paths[places] = found.bottlenecks, paths
    sizes.height[places] = graph.height[sources]

    def report(kind: str, agent: int, table: str, message: str) -> None:
        name = graphs.network_id(pack.networks[pack.network_of[agent]])
        findings.problem(kind, f"{job.inputs[table]}, network {name!r}: {message}", name)

    slow = [spec.name for spec in job.rules if needs_solver(user_rules.load(spec))]
    if slow:
        lengths = mean_path_lengths(graph)[sources]
        for source, count, length in zip(sources.tolist(), paths, lengths, strict=True):
            if reason := too_large_to_solve(count, length, graph.agents[source]):
                report("too many paths", source, "networks", f"under {slow[0]!r}, {reason}")
    if "weights" in job.inputs:
        for some in chunks(offsets_of(found.agents), 1 << 20):
            parts = reach(graph, sources[some])
            scores = custom_scores(catalogue.weights, graphs, pack, parts)
            for error in weight_faults(graph, parts, scores):
                report("zero weight", error.source, "weights", str(error))

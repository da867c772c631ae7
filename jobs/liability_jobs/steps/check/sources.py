"""Measure what each source reaches, and check that every rule can be played from it."""

from dataclasses import replace

import numpy as np

from liability_core.arrays import Array, chunks, offsets_of
from liability_core.games.path_solver import too_large_to_solve
from liability_core.graph.path_counts import log10_paths, mean_path_lengths
from liability_core.graph.reach import extent, reach
from liability_core.money.amounts import too_dear
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.model.pack import NetworkPack
from liability_jobs.rules.lookup import table_rule, traits
from liability_jobs.spec.settings import Cycles, Job
from liability_jobs.steps.check.cycles import cyclic_networks, follow_cycles

# At most about this many pairs of a source and an agent that it reaches are listed at once.
_MEMBERS_AT_ONCE = 1 << 20


def dear_networks(pack: NetworkPack, losses: Array, decimals: int) -> dict[str, str]:
    """Return a message, by network id, for each network with a path too dear to be exact."""
    dear = too_dear(pack.graph, pack.unfolding.arc_losses(losses))
    networks = pack.network_of[pack.unfolding.agent_of[dear]]
    return {
        pack.network_of_state(state): (
            f"the losses along a path from {pack.graph.agents[state]!r} add up to more than "
            f"DECIMAL(18, {decimals}) holds; use fewer --decimals"
        )
        for state in dear[np.unique(networks, return_index=True)[1]]
    }


def with_routes(job: Job, catalogue: Catalogue, sources: Array, findings: Findings) -> Catalogue:
    """Return the catalogue with the routes from `sources`, if --cycles follow needs any."""
    graphs = catalogue.graphs
    path = job.inputs["networks"]
    if job.settings.cycles is not Cycles.FOLLOW:
        return catalogue
    cyclic = cyclic_networks(graphs)
    if not len(cyclic):
        return catalogue
    routes = follow_cycles(graphs, sources, path, findings, give_up=job.settings.on_error == "fail")
    unfit = [spec.name for spec in job.rules if not traits(spec).serves_cycles]
    if unfit:
        for name in map(graphs.network_id, cyclic):
            findings.problem(
                "rule unfit for cycles",
                f"{path}: network {name!r} has a cycle, and --cycles follow serves only the "
                f"fixed-weight rules, 'local', 'owner-local' and 'pro-rata', not {unfit[0]!r}; "
                "drop it, or use --cycles cut",
                name,
            )
    return replace(catalogue, routes=routes)


def check_playbook(job: Job, catalogue: Catalogue, findings: Findings) -> None:
    """Report the networks that cannot be played by a playbook, and those that it leaves out."""
    graphs = catalogue.graphs
    cyclic = cyclic_networks(graphs)
    if job.settings.cycles is Cycles.FOLLOW:
        fix = "leave it out with --on-error skip" if job.settings.agreement else "use --cycles cut"
        for name in map(graphs.network_id, cyclic):
            findings.problem(
                "playbook on a cycle",
                f"{job.inputs['networks']}: network {name!r} has a cycle, where a firm's knock-on "
                f"depends on who was hit before it; drop --playbook, or {fix}",
                name,
            )
    findings.warn(
        "networks with no row in the playbook, where each mover takes its cheapest contract",
        np.setdiff1d(np.flatnonzero(~catalogue.has_playbook), cyclic),
        lambda network: repr(graphs.network_id(network)),
    )


def check_paths(job: Job, catalogue: Catalogue, findings: Findings) -> None:
    """Report each source from which no path leads to a sink."""
    graphs = catalogue.graphs
    path = job.inputs.get("shocks", job.inputs["networks"])
    sources = catalogue.shocks.sources
    refused = set(findings.rejects)
    for source in sources[~catalogue.has_path[sources]]:
        name = graphs.network_id(graphs.network_of[source])
        if name not in refused:
            findings.problem(
                "no path",
                f"{path}: in network {name!r}, no path leads from the source "
                f"{graphs.agent_id(source)!r} to a sink, as all of them end in a cycle; "
                "add an edge to an end customer, shock other agents, or use --cycles cut",
                name,
            )


def measure_sources(job: Job, catalogue: Catalogue, pack: NetworkPack, findings: Findings) -> None:
    """Fill in the catalogue's sizes for this pack's sources, and check each rule against them."""
    graph = pack.graph
    sizes = catalogue.sizes
    local = pack.local(catalogue.shocks.sources)
    places = np.flatnonzero(local >= 0)
    starts = pack.unfolding.start(local[places])
    reached = extent(graph, starts)
    sizes.states[places] = reached.agents
    sizes.height[places] = graph.height[starts]
    sizes.log10_paths[places] = log10_paths(graph)[starts]
    measured = [(places, reached)]
    if pack.unfolding.has_twins:
        has_twins = np.bincount(pack.network_of, np.diff(pack.unfolding.first_state) > 1) > 0
        cyclic = np.flatnonzero(has_twins[pack.network_of[local[places]]])
        for some in chunks(offsets_of(reached.agents[cyclic]), _MEMBERS_AT_ONCE):
            parts = reach(graph, starts[cyclic[some]])
            measured.append((places[cyclic[some]], pack.unfolding.extent(graph, parts)))
    for where, counts in measured:
        sizes.agents[where] = counts.agents
        sizes.edges[where] = counts.edges
        sizes.bottlenecks[where] = counts.bottlenecks

    def report(kind: str, state: int, table: str, message: str) -> None:
        name = pack.network_of_state(state)
        findings.problem(kind, f"{job.inputs[table]}, network {name!r}: {message}", name)

    if slow := [spec.name for spec in job.rules if traits(spec).needs_solver]:
        paths = zip(sizes.log10_paths[places], mean_path_lengths(graph)[starts], strict=True)
        for start, (count, length) in zip(starts.tolist(), paths, strict=True):
            if reason := too_large_to_solve(count, length, graph.agents[start]):
                report("too many paths", start, "networks", f"under {slow[0]!r}, {reason}")
    for spec in job.rules:
        rule = table_rule(spec, catalogue.side_tables)
        if rule and rule.may_be_zero:
            for some in chunks(offsets_of(reached.agents), _MEMBERS_AT_ONCE):
                for error in rule.faults(catalogue, pack, reach(graph, starts[some])):
                    # An agreement cannot be changed, so there the fault is in the shocks.
                    is_signed = job.settings.is_signed(rule.table) and "shocks" in job.inputs
                    table = "shocks" if is_signed else rule.table
                    report("zero weight", error.source, table, str(error))

"""Checks of whole scenarios. `name(k)` says where scenario k is and what it is called."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from liability_core import ModelError
from liability_core.arrays import Amounts, Indices, Integers, offsets_of
from liability_core.compile import kernel
from liability_core.money import MAX_UNITS
from liability_jobs.check.catalogue import Graphs
from liability_jobs.check.structure import dear_networks
from liability_jobs.coded import Coded
from liability_jobs.findings import Findings

_PATH_FAULTS = (
    "",
    "cancels two contracts of {agent!r}",
    "starts at {agent!r} and again at another agent",
    "stops at {agent!r}, which is not a sink",
    "has losses that add up to more than DECIMAL(18, N) holds by {agent!r}",
)


@dataclass(frozen=True)
class Group:
    """Scenarios, each with its network, its id and its rows."""

    networks: Coded
    labels: pa.Array
    offsets: Integers
    edges: Indices
    losses: Amounts


def report_gaps(
    group: Group, graphs: Graphs, name: Callable[[int], str], findings: Findings
) -> None:
    """Scenarios that leave out an edge with no baseline."""
    networks, sizes = group.networks.codes, np.diff(group.offsets)
    needed = graphs.without_baseline[networks]
    if not ((needed > 0) & (sizes < np.diff(graphs.edge_starts)[networks])).any():
        return
    covered = np.diff(offsets_of(graphs.baseline[group.edges] < 0)[group.offsets])

    def gap(scenario: int) -> str:
        edges = np.arange(*graphs.edge_starts[networks[scenario] : networks[scenario] + 2])
        listed = group.edges[group.offsets[scenario] : group.offsets[scenario + 1]]
        lacking = np.setdiff1d(edges[graphs.baseline[edges] < 0], listed)
        return (
            f"{name(scenario)} has no loss for {graphs.name_edge(lacking[0])}, which has no "
            f"baseline either ({len(lacking):,} such edges); give it a loss in one of the tables"
        )

    findings.problems("missing loss", np.flatnonzero(covered < needed), group.networks, gap)


def report_dear(
    group: Group,
    graphs: Graphs,
    decimals: int | None,
    name: Callable[[int], str],
    findings: Findings,
) -> None:
    """Scenarios with a path whose total would not fit, among the few that might have one."""
    if decimals is None or not len(group.edges):
        return
    networks = group.networks.codes
    ceiling = np.bincount(
        graphs.edge_network, np.maximum(graphs.baseline, 0), len(graphs.network_ids)
    )
    ceiling = ceiling[networks] + np.add.reduceat(group.losses.astype(float), group.offsets[:-1])
    for scenario in np.flatnonzero(ceiling > MAX_UNITS / 2).tolist():
        network = graphs.network_id(networks[scenario])
        if network in findings.rejects:
            continue
        try:
            union = graphs.union(networks[scenario : scenario + 1])
        except ModelError:  # A cycle, which has been reported.
            continue
        rows = slice(group.offsets[scenario], group.offsets[scenario + 1])
        losses = np.maximum(graphs.baseline[union.edges], 0)
        losses[group.edges[rows] - union.edges[0]] = group.losses[rows]
        for message in dear_networks(union, losses[None], decimals).values():
            findings.problem("too large", f"{name(scenario)}: {message}", network)


def order_paths(
    group: Group,
    graphs: Graphs,
    decimals: int | None,
    name: Callable[[int], str],
    findings: Findings,
) -> None:
    """Put each scenario's cancelled edges in the order of their path, in place."""
    faults = np.zeros((len(group.labels), 2), np.int32)
    graph = graphs.first_edge, graphs.tails, graphs.heads
    limit = np.inf if decimals is None else MAX_UNITS
    _chain(graph, group.offsets, group.edges, group.losses, limit, faults)

    def fault(scenario: int) -> str:
        kind, agent = faults[scenario]
        what = _PATH_FAULTS[kind].format(agent=graphs.agent_id(agent))
        fix = "use fewer --decimals" if kind == 4 else "its edges must form one path to a sink"
        return f"{name(scenario)} of network {group.networks.text(scenario)!r} {what}; {fix}"

    findings.problems("not one path", np.flatnonzero(faults[:, 0]), group.networks, fault)


@kernel
def _chain(
    graph: tuple[Indices, Indices, Indices],
    offsets: Integers,
    edges: Indices,
    losses: Amounts,
    limit: float,
    faults: Indices,
) -> None:
    """`faults` gets each scenario's place in `_PATH_FAULTS` and the agent concerned."""
    first_edge, tails, heads = graph
    leaving = np.full(len(first_edge), -1, np.int32)
    entered = np.full(len(first_edge), -1, np.int32)
    for scenario in range(len(offsets) - 1):
        first, last = offsets[scenario], offsets[scenario + 1]
        own_edges, own_losses = edges[first:last].copy(), losses[first:last].copy()
        kind, culprit = 0, tails[own_edges[0]]
        for k, edge in enumerate(own_edges):
            if leaving[tails[edge]] >= 0:
                kind, culprit = 1, tails[edge]
            leaving[tails[edge]], entered[heads[edge]] = k, scenario
        for edge in own_edges:
            if kind == 0 and entered[tails[edge]] != scenario:
                culprit = tails[edge]
        agent, row, total = culprit, first, own_losses[0] * 0
        while kind == 0 and row < last and leaving[agent] >= 0:
            edges[row], losses[row] = own_edges[leaving[agent]], own_losses[leaving[agent]]
            total += losses[row]
            agent = heads[edges[row]]
            row += 1
            if total >= limit:
                kind, culprit = 4, agent
        if kind == 0 and row < last:
            kind = 2
        elif kind == 0 and first_edge[agent] < first_edge[agent + 1]:
            kind, culprit = 3, agent
        faults[scenario, 0], faults[scenario, 1] = kind, culprit
        for edge in own_edges:
            leaving[tails[edge]] = -1

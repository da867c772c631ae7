"""Real cancellations: each scenario's edges must form one path to a sink."""

from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Indices, Integers
from liability_core.money.amounts import MAX_UNITS
from liability_jobs.model.catalogue import Graphs
from liability_jobs.model.findings import Findings
from liability_jobs.shuffle.gather import Gathered

_PATH_FAULTS = (
    "",
    "cancels two contracts of {agent!r}",
    "starts at {agent!r} and again at another agent",
    "stops at {agent!r}, which is not a sink",
    "has losses that add up to more than DECIMAL(18, N) holds by {agent!r}",
)


@dataclass(frozen=True)
class Cancelled:
    """Each scenario's edges in the order of its path, unless it has a fault."""

    offsets: Integers
    edges: Indices
    losses: Amounts
    # Per scenario: its place in `_PATH_FAULTS`, and the agent concerned.
    faults: Indices


def cancelled_paths(found: Gathered, repeats: Integers, graphs: Graphs) -> Cancelled:
    offsets, rows = found.distinct_rows(repeats)
    edges, losses = found.edges[rows], found.losses[rows]
    faults = np.zeros((len(found.keys), 2), np.int32)
    limit = np.inf if losses.dtype.kind == "f" else float(MAX_UNITS)
    _chain((graphs.first_edge, graphs.tails, graphs.heads), offsets, edges, losses, limit, faults)
    return Cancelled(offsets, edges, losses, faults)


def report_broken_paths(
    found: Gathered, paths: Cancelled, graphs: Graphs, findings: Findings
) -> None:
    networks = graphs.networks(found.networks)

    def fault(scenario: int) -> str:
        kind, agent = paths.faults[scenario]
        what = _PATH_FAULTS[kind].format(agent=graphs.agent_id(agent))
        fix = "use fewer --decimals" if kind == 4 else "its edges must form one path to a sink"
        return f"{found.name(scenario)} of network {networks.text(scenario)!r} {what}; {fix}"

    findings.problems("not one path", np.flatnonzero(paths.faults[:, 0]), networks, fault)


@kernel
def _chain(
    graph: tuple[Indices, Indices, Indices],
    offsets: Integers,
    edges: Indices,
    losses: Amounts,
    limit: float,
    faults: Indices,
) -> None:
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

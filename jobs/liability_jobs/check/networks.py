"""The networks table becomes graphs."""

import numpy as np

from liability_core.arrays import Array, offsets_of
from liability_core.graph.topology import find_cycle, topological_order
from liability_jobs.check.rows import distinct_rows
from liability_jobs.check.spellings import check_agents, check_labels
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Graphs
from liability_jobs.model.coded import concatenate
from liability_jobs.model.findings import Findings
from liability_jobs.read.rows import InputRows
from liability_jobs.spec import limits

_CYCLE_AGENTS_SHOWN = 50


def check_networks(rows: InputRows, unit: int, findings: Findings) -> Graphs:
    count = len(rows.usable)
    networks = rows.ids["network_id"].sorted()
    if len(networks.labels) > limits.NETWORKS:
        raise InputError(f"there are over {limits.NETWORKS:,} networks; split them among runs")
    ends = concatenate([rows.ids["from_agent"], rows.ids["to_agent"]]).sorted()
    width = np.int64(max(len(ends.labels), 1))
    named = np.tile(networks.codes >= 0, 2) & (ends.codes >= 0)
    keys = np.where(named, np.tile(networks.codes, 2) * width + ends.codes, -1)
    agent_keys, agents = _number(keys)
    tails, heads = agents[:count], agents[count:]

    def edge(row: int) -> str:
        return f"{ends.text(row)!r} -> {ends.text(count + row)!r}"

    loops = np.flatnonzero(rows.usable & (tails == heads))
    rows.report(findings, "self-loop", loops, lambda r: f"{edge(r)} is a self-loop; remove the row")
    rows.usable[loops] = False
    losses, edge_keys = rows.amounts["loss"], tails * np.int64(len(agent_keys)) + heads
    kept = distinct_rows(
        rows, edge_keys, losses, findings, lambda r: f"the loss of {edge(r)}", unit
    )
    graphs = Graphs(
        networks.labels,
        np.searchsorted(agent_keys, np.arange(len(networks.labels) + 1) * width),
        (agent_keys % width).astype(np.int32),
        ends.labels,
        offsets_of(np.bincount(tails[kept], minlength=len(agent_keys))).astype(np.int32),
        heads[kept].astype(np.int32),
        losses[kept],
    )
    _check_sizes(graphs, findings)
    _check_cycles(graphs, rows, kept, findings)
    file = rows.origins[0].place.rpartition(",")[0]
    check_labels("network_id", graphs.network_ids, file, rows.reading, findings)
    check_agents(graphs, rows, findings)
    return graphs


def _number(keys: Array) -> tuple[Array, Array]:
    """The distinct keys that are not -1, in order, and each key's place among them."""
    if keys.max(initial=0) > 4 * len(keys):
        distinct, places = np.unique(np.append(keys, -1), return_inverse=True)
        return distinct[1:], places[:-1] - 1
    present = np.bincount(keys + 1, minlength=1)[1:] > 0
    return np.flatnonzero(present), np.append(np.cumsum(present) - 1, -1)[keys]


def _check_sizes(graphs: Graphs, findings: Findings) -> None:
    for what, sizes, limit in (
        ("agents", np.diff(graphs.first_agent), limits.AGENTS_PER_NETWORK),
        ("edges", np.diff(graphs.edge_starts), limits.EDGES_PER_NETWORK),
    ):
        for network in np.flatnonzero(sizes > limit):
            name = graphs.network_id(network)
            message = f"network {name!r} has {sizes[network]:,} {what}; the limit is {limit:,}"
            findings.problem("too large", message, name)


def _check_cycles(graphs: Graphs, rows: InputRows, edge_rows: Array, findings: Findings) -> None:
    ordered = np.zeros(len(graphs.agent_label), np.bool_)
    ordered[topological_order(graphs.first_edge, graphs.heads)] = True
    stuck = np.flatnonzero(~ordered[graphs.tails])
    bounds = np.searchsorted(stuck, graphs.edge_starts)
    for network in np.flatnonzero(np.diff(bounds)):
        edges = stuck[bounds[network] : bounds[network + 1]]
        cycle = find_cycle(graphs.tails[edges], graphs.heads[edges])
        closing = edges[(graphs.tails[edges] == cycle[-2]) & (graphs.heads[edges] == cycle[-1])][0]
        names = [repr(graphs.agent_id(agent)) for agent in cycle[:_CYCLE_AGENTS_SHOWN]]
        if len(cycle) > len(names):
            names += [f"({len(cycle) - len(names) - 1:,} more)", names[0]]
        name = graphs.network_id(network)
        findings.problem(
            "cycle",
            f"{rows.where(edge_rows[closing])}: network {name!r} has a cycle, "
            f"{' -> '.join(names)}; remove one of its edges",
            name,
        )

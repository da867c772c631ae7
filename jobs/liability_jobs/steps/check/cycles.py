"""What each choice of `--cycles` does with the networks that have one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from liability_core.arrays import Array, Flags, group_of, ranges
from liability_core.graph.cheapest import cheapest_routes
from liability_core.graph.cutting import edges_to_cut
from liability_core.graph.states import MAX_ARCS, MAX_GROUP_AGENTS, MAX_GROUP_STATES, unfold
from liability_core.graph.topology import find_cycle, topological_order
from liability_core.money.amounts import TIE
from liability_jobs.display import amount
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.pack import Routes
from liability_jobs.spec import limits

_CYCLE_AGENTS_SHOWN = 50
_GROUP_AGENTS_SHOWN = 8


def _is_stuck(graphs: Graphs) -> Flags:
    """Flag the agents that lie on a cycle, or downstream of one."""
    stuck = np.ones(len(graphs.agent_label), np.bool_)
    stuck[topological_order(graphs.pairs.first_pair, graphs.pairs.heads)] = False
    return stuck


def cyclic_networks(graphs: Graphs) -> Array:
    return np.unique(graphs.network_of[_is_stuck(graphs)])


def refuse_cycles(graphs: Graphs, where: Callable[[int], str], findings: Findings) -> None:
    """Report one cycle of each network that has any. `where` names the row of an edge."""
    stuck = np.flatnonzero(_is_stuck(graphs)[graphs.tails])
    bounds = np.searchsorted(stuck, graphs.edge_starts)
    for network in np.flatnonzero(np.diff(bounds)):
        edges = stuck[bounds[network] : bounds[network + 1]]
        cycle = find_cycle(graphs.tails[edges], graphs.heads[edges])
        closes_cycle = (graphs.tails[edges] == cycle[-2]) & (graphs.heads[edges] == cycle[-1])
        closing = edges[closes_cycle][0]
        names = [repr(graphs.agent_id(agent)) for agent in cycle[:_CYCLE_AGENTS_SHOWN]]
        if len(cycle) > len(names):
            names += [f"({len(cycle) - len(names) - 1:,} more)", names[0]]
        name = graphs.network_id(network)
        findings.problem(
            "cycle",
            f"{where(closing)}: network {name!r} has a cycle, {' -> '.join(names)}; remove one of "
            "its edges, or pass --cycles follow (exact) or --cycles cut (leaves out small edges)",
            name,
        )


def cut_cycles(graphs: Graphs, findings: Findings) -> Graphs:
    """Return the graphs with light edges left out, so that no cycle remains.

    A pair weighs what its cheapest contract loses at the baseline, or 0 if that is not given.
    """
    if not len(cyclic_networks(graphs)):
        return graphs
    pairs = graphs.pairs
    losses = np.maximum(graphs.baseline, 0).astype(np.float64)
    by_pair = np.minimum.reduceat(losses, np.flatnonzero(graphs.starts_pair))
    cut, in_doubt = edges_to_cut(
        pairs.first_pair, pairs.heads, by_pair[graphs.is_used[graphs.starts_pair]]
    )
    edges = ranges(pairs.first_edge[cut], pairs.contracts[cut])

    share = f"{cut.sum():,} of {len(cut):,} edges ({100 * cut.mean():.3g}%)"
    if whole := losses[graphs.is_used].sum():
        share += f", with {100 * losses[edges].sum() / whole:.3g}% of the baseline loss"
    findings.note(f"--cycles cut left out {share}; the table cut_edges lists them")
    if in_doubt:
        findings.note(
            f"the cycles are too tangled to try every edge again, so up to {in_doubt:,} of those "
            "might be put back without closing one"
        )
    remaining = replace(graphs, left_out=np.union1d(graphs.left_out, edges).astype(np.int32))
    findings.warn(
        "agents whose every customer was cut, so that cascades now end with them",
        np.flatnonzero(remaining.is_sink & ~graphs.is_sink),
        graphs.name_agent,
    )
    return remaining


def report_cut_routes(graphs: Graphs, sources: Array, unit: int, findings: Findings) -> None:
    """Report how cutting has changed the loss of each source's cheapest route.

    A light edge may be the way to a cheap route, so its own loss says little of the harm.
    """
    if not len(graphs.cut_pairs):
        return
    losses = np.maximum(graphs.baseline, 0) / unit
    before, after = (
        cheapest_routes(
            len(graphs.agent_label), graphs.tails[kept], graphs.heads[kept], losses[kept]
        )
        for kept in (graphs.tails != graphs.heads, graphs.is_used)
    )
    sources = sources[np.isfinite(before[sources])]
    rise = after[sources] - before[sources]
    for verb, change in (("raised", rise), ("lowered", -rise)):
        changed = np.flatnonzero(change > TIE * before[sources])
        findings.warn(
            f"sources whose cheapest route --cycles cut has {verb} in loss, at the baseline",
            sources[changed[np.argsort(-change[changed], kind="stable")]],
            lambda source: (
                f"{graphs.name_agent(source)}, from {amount(before[source])} to "
                f"{amount(after[source])}"
            ),
        )
    whole = before[sources].sum()
    if len(sources) > 1 and abs(rise.sum()) > TIE * whole:
        findings.note(
            f"--cycles cut changed the mean loss of the sources' cheapest routes from "
            f"{amount(whole / len(sources))} to {amount(after[sources].mean())}"
        )


def follow_cycles(
    graphs: Graphs,
    sources: Array,
    path: str,
    findings: Findings,
    *,
    give_up: bool = False,
    only: int | None = None,
) -> Routes:
    """Return the routes from `sources` through the cycles, and report networks with too many.

    With `give_up`, raise at the first group that is too large, as each takes seconds. With `only`,
    give routes to that network and to no other.
    """
    if only is not None:
        others = np.flatnonzero(graphs.edge_network != only)
        graphs = replace(graphs, left_out=np.union1d(graphs.left_out, others).astype(np.int32))
    pairs = graphs.pairs
    is_shocked = np.zeros(len(graphs.agent_label), np.bool_)
    is_shocked[sources] = True
    states, too_large = unfold(pairs.first_pair, pairs.heads, is_shocked, give_up=give_up)

    def refuse(network: int, what: str, other_fix: str = "") -> None:
        name = graphs.network_id(network)
        message = (
            f"{path}: network {name!r} {what}; {other_fix}use --cycles cut, which takes any size"
        )
        findings.problem("too many cycles", message, name)

    for members, is_too_large in too_large:
        if not is_too_large:
            refuse(
                graphs.network_of[members[0]],
                f"takes the run past {MAX_ARCS:,} steps of routes through cycles, which is the "
                "limit of --cycles follow for all networks together",
                "split the networks among several runs, or ",
            )
            continue
        names = ", ".join(repr(graphs.agent_id(agent)) for agent in members[:_GROUP_AGENTS_SHOWN])
        refuse(
            graphs.network_of[members[0]],
            f"has a group of {len(members):,} agents that can all reach each other ({names}, ...), "
            f"with too many routes through it for --cycles follow, which takes about "
            f"{MAX_GROUP_STATES:,} partial routes and {MAX_GROUP_AGENTS:,} agents",
        )
    if too_large and give_up:
        raise findings.error()
    arcs = np.bincount(graphs.network_of[group_of(pairs.first_pair)[states.edges]])
    for network in np.flatnonzero(arcs > limits.EDGES_PER_NETWORK).tolist():
        refuse(
            network,
            f"has {arcs[network]:,} steps of routes through all its cycles, and the limit of "
            f"--cycles follow for one network is {limits.EDGES_PER_NETWORK:,}",
        )
    contracts = pairs.first_edge[states.edges], pairs.contracts[states.edges]
    return Routes(states.first_state, states.first_arc, states.heads, *contracts)

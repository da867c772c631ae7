"""The networks table becomes graphs."""

import numpy as np

from liability_core.arrays import Array, offsets_of
from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded, concatenate
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec import limits
from liability_jobs.spec.settings import Cycles
from liability_jobs.steps.check.cycles import cut_cycles, refuse_cycles
from liability_jobs.steps.check.rows import distinct_rows
from liability_jobs.steps.check.spellings import check_agents, check_labels
from liability_jobs.steps.check.totals import check_totals
from liability_jobs.steps.read.rows import InputRows

_SELF_LOOPS = "self-loops, left out"
# Keys are dense if the largest is at most this many times their number.
_DENSE_KEY_RANGE = 4


def check_networks(rows: InputRows, unit: int, cycles: Cycles, findings: Findings) -> Graphs:
    """Check the rows of the networks table, and return the graphs that they describe."""
    count = len(rows.usable)
    networks = rows.ids["network_id"].sorted()
    if len(networks.labels) > limits.NETWORKS:
        raise InputError(f"there are over {limits.NETWORKS:,} networks; split them among runs")
    # An agent's key is its network's number × `width`, plus the place of its id among all ids.
    ends = concatenate([rows.ids["from_agent"], rows.ids["to_agent"]]).sorted()
    width = np.int64(max(len(ends.labels), 1))
    named = np.tile(networks.codes >= 0, 2) & (ends.codes >= 0)
    keys = np.where(named, np.tile(networks.codes, 2) * width + ends.codes, -1)
    agent_keys, agents = _number(keys)
    tails, heads = agents[:count], agents[count:]

    _check_self_loops(rows, np.flatnonzero(rows.usable & (tails == heads)), cycles, findings)
    contracts = rows.ids["contract_id"].sorted()
    kept = _distinct_edges(
        rows, tails * np.int64(len(agent_keys)) + heads, contracts, unit, findings
    )
    has_contract_ids = "contract_id" in rows.columns
    graphs = Graphs(
        network_ids=networks.labels,
        first_agent=np.searchsorted(agent_keys, np.arange(len(networks.labels) + 1) * width),
        agent_label=(agent_keys % width).astype(np.int32),
        vocabulary=ends.labels,
        first_edge=offsets_of(np.bincount(tails[kept], minlength=len(agent_keys))).astype(np.int32),
        heads=heads[kept].astype(np.int32),
        baseline=rows.amounts["loss"][kept],
        contract_label=contracts.codes[kept] if has_contract_ids else np.empty(0, np.int32),
        contract_ids=contracts.labels,
        left_out=np.flatnonzero(tails[kept] == heads[kept]).astype(np.int32),
    )
    _check_sizes(graphs, findings)
    if cycles is Cycles.REFUSE:
        refuse_cycles(graphs, lambda edge: rows.where(kept[edge]), findings)
    check_labels("network_id", graphs.network_ids, rows.file, rows.reading, findings)
    check_agents(graphs, rows, findings)
    if len(kept):
        check_totals(graphs, rows, kept, findings)
    return cut_cycles(graphs, findings) if cycles is Cycles.CUT else graphs


def _check_self_loops(rows: InputRows, loops: Array, cycles: Cycles, findings: Findings) -> None:
    if cycles is not Cycles.REFUSE:
        findings.warn(_SELF_LOOPS, loops, lambda row: f"{rows.edge(row)} at {rows.where(row)}")
        return
    fix = "remove the row, or leave all such out with --cycles follow or --cycles cut"
    rows.refuse(findings, "self-loop", loops, lambda r: f"{rows.edge(r)} is a self-loop; {fix}")


def _distinct_edges(
    rows: InputRows, pair_keys: Array, contracts: Coded, unit: int, findings: Findings
) -> Array:
    """Return the row of each contract, in the order of the edges. Report repeats and conflicts."""
    keys = pair_keys
    if len(contracts.labels):
        pairs = np.unique(pair_keys, return_inverse=True)[1]
        is_named = contracts.codes >= 0
        mixed = np.flatnonzero(rows.usable & ~is_named & np.isin(pairs, pairs[is_named]))
        rows.refuse(
            findings,
            "missing contract",
            mixed,
            lambda r: f"another row of {rows.edge(r)} has a contract_id; give this one its own",
        )
        keys = pairs * (len(contracts.labels) + 1) + contracts.codes + 1
    return distinct_rows(
        rows,
        keys,
        rows.amounts["loss"],
        findings,
        lambda row: f"the loss of {rows.edge(row)}",
        unit,
        "if they are lines of one contract, add them up in one row. If they are separate "
        "contracts, name each in a column contract_id; the supplier then cancels only the one "
        "with the least loss",
    )


def _number(keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys other than -1, in order, and each key's place among them.

    Where the keys are dense, counting them is over ten times as fast as sorting.
    """
    if keys.max(initial=0) > _DENSE_KEY_RANGE * len(keys):
        distinct, places = np.unique(np.append(keys, -1), return_inverse=True)
        return distinct[1:], places[:-1] - 1
    present = np.bincount(keys + 1, minlength=1)[1:] > 0
    # The key -1 picks the last entry, and so keeps the place -1.
    place_of_key = np.append(np.cumsum(present) - 1, -1)
    return np.flatnonzero(present), place_of_key[keys]


def _check_sizes(graphs: Graphs, findings: Findings) -> None:
    for what, sizes, limit in (
        ("agents", np.diff(graphs.first_agent), limits.AGENTS_PER_NETWORK),
        ("edges", np.diff(graphs.edge_starts), limits.EDGES_PER_NETWORK),
    ):
        for network in np.flatnonzero(sizes > limit):
            name = graphs.network_id(network)
            message = f"network {name!r} has {sizes[network]:,} {what}; the limit is {limit:,}"
            findings.problem("too large", message, name)

"""Which edge each scenario row means."""

import numpy as np

from liability_core.arrays import Indices, find
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.model.graphs import Graphs
from liability_jobs.steps.check.rows import known_agents, known_networks
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.shuffle.edge_index import Labelled, find_edges


def edges_of(rows: InputRows, graphs: Graphs, index: Indices, findings: Findings) -> Indices:
    """Return each row's edge, or -1 for a row that has been reported."""
    pairs = _pairs_of(rows, graphs, index, findings)
    if len(rows.ids["contract_id"].labels) > 1:
        _refuse_unlisted_contracts(rows, pairs, graphs, findings)
    if not len(graphs.contract_ids):
        return pairs
    return _contracts_of(rows, pairs, graphs, findings)


def _refuse_unlisted_contracts(
    rows: InputRows, pairs: Indices, graphs: Graphs, findings: Findings
) -> None:
    """Report rows that name a second contract of a pair with no ids, and set their `pairs` to -1.

    The two contracts would otherwise be taken for one row that is given twice.
    """
    contracts = rows.ids["contract_id"].sorted().codes
    scenarios = rows.ids["scenario_id"].sorted()
    named = np.flatnonzero((pairs >= 0) & (contracts >= 0))
    if len(graphs.contract_ids):
        named = named[graphs.contract_label[pairs[named]] < 0]
    keys = scenarios.codes[named] * np.int64(len(graphs.heads)) + pairs[named]
    _, first, key_of = np.unique(keys, return_index=True, return_inverse=True)
    first_of_key = named[first[key_of]]
    others = named[contracts[named] != contracts[first_of_key]]

    def describe(row: int) -> str:
        return (
            f"{rows.ids['contract_id'].text(row)!r} is a second contract of {rows.edge(row)}, "
            "which has only one; give each contract a row and a contract_id in the networks table"
        )

    rows.report(findings, "unknown contract", others, describe)
    pairs[others] = -1


def _pairs_of(rows: InputRows, graphs: Graphs, index: Indices, findings: Findings) -> Indices:
    """Return the first edge between each row's two agents, or -1. Report unknown edges."""
    ids = [rows.ids[column] for column in ("network_id", "from_agent", "to_agent")]
    vocabularies = graphs.network_ids, graphs.vocabulary, graphs.vocabulary
    columns = [
        Labelled(column.codes, column.places(vocabulary))
        for column, vocabulary in zip(ids, vocabularies, strict=True)
    ]
    edges = find_edges(index, rows.ids["scenario_id"].codes, *columns)
    if edges.min() >= 0 and rows.usable.all():
        return edges
    networks = known_networks(rows, graphs, findings)
    for column in ("from_agent", "to_agent"):
        known_agents(rows, column, networks, graphs, findings)
    rows.report(
        findings,
        "unknown edge",
        np.flatnonzero((edges < 0) & rows.usable),
        lambda r: (
            f"network {ids[0].text(r)!r} has no edge {rows.edge(r)}; correct the row, "
            "or add the edge to the networks table"
        ),
    )
    edges[~rows.usable] = -1
    return edges


def _contracts_of(rows: InputRows, pairs: Indices, graphs: Graphs, findings: Findings) -> Indices:
    """Return the edge of each row's contract, or -1. Report unknown contracts.

    A row need not name a pair's only contract, and a contract that has no id matches any name.
    """
    given = rows.ids["contract_id"]
    labels = given.recode(graphs.contract_ids)
    width = np.int64(len(graphs.contract_ids) + 1)
    both_have_ids = (given.codes >= 0) & (graphs.contract_label[pairs] >= 0)
    needs_id = graphs.shares_pair[pairs] | both_have_ids
    named = np.flatnonzero((pairs >= 0) & needs_id)
    edges = pairs.copy()
    edges[named] = find(graphs.contract_keys, pairs[named] * width + labels[named] + 1)

    def describe(row: int) -> str:
        contracts = np.flatnonzero(graphs.contract_keys // width == pairs[row])
        known = [str(graphs.contracts(contracts).text(k)) for k in range(len(contracts))]
        pair = rows.edge(row)
        if (name := given.text(row)) is None:
            return f"{pair} has {len(known):,} contracts; give a contract_id, such as {known[0]!r}"
        return f"{pair} has no contract {name!r}{suggest(name, known)}; correct the contract_id"

    rows.report(findings, "unknown contract", named[edges[named] < 0], describe)
    return edges

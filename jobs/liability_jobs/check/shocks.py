"""The shocks table becomes sources and probabilities."""

import numpy as np

from liability_core.arrays import Array, Floats
from liability_jobs.check.rows import distinct_rows, known_agents, known_networks
from liability_jobs.model.catalogue import Graphs, Shocks
from liability_jobs.model.coded import take, texts
from liability_jobs.model.findings import Findings
from liability_jobs.read.rows import InputRows

# Probabilities that were rounded to float32 may sum to this much more than 1.
_ROUNDING = 1e-7


def default_shocks(graphs: Graphs) -> Shocks:
    """Every agent with no incoming edge, in every scenario, all equally likely."""
    fed = np.bincount(graphs.heads, minlength=len(graphs.agent_label)) > 0
    sources = np.flatnonzero(~fed & (np.diff(graphs.first_edge) > 0)).astype(np.int32)
    networks = graphs.network_of[sources]
    spread = 1 / np.bincount(networks)[networks]
    return Shocks(sources, spread, np.empty(0, np.int32), texts([]), np.empty(0))


def check_shocks(rows: InputRows, graphs: Graphs, findings: Findings) -> Shocks:
    networks = known_networks(rows, graphs, findings)
    agents = known_agents(rows, "source", networks, graphs, findings)
    names, scenarios = rows.ids["source"], rows.ids["scenario_id"].sorted()
    sinks = np.flatnonzero(rows.usable & (np.diff(graphs.first_edge)[agents] == 0))
    fix = "has no contract to cancel; shock an agent with an outgoing edge"
    rows.report(
        findings,
        "sink as source",
        sinks,
        lambda r: f"the source {names.text(r)!r} is a sink, and {fix}",
    )
    rows.usable[sinks] = False

    keys = agents * (len(scenarios.labels) + 1) + scenarios.codes + 1
    given = rows.amounts["probability"]
    kept = distinct_rows(
        rows, keys, given, findings, lambda r: f"the probability of a shock at {names.text(r)!r}"
    )
    probability = _probabilities(rows, kept, networks[kept], graphs, findings)
    sources, place = np.unique(agents[kept], return_inverse=True)
    listed = scenarios.codes[kept] >= 0
    spread = np.full(len(sources), -1.0)
    spread[place[~listed]] = probability[~listed]
    rows.report(
        findings,
        "conflicting rows",
        np.sort(kept[listed & (spread[place] >= 0)]),
        lambda r: (
            f"conflicting rows: {names.text(r)!r} is shocked in scenario "
            f"{scenarios.text(r)!r} here, and in every scenario by another row; keep one of the two"
        ),
    )
    unshocked = np.setdiff1d(np.arange(len(graphs.network_ids)), networks)
    findings.warn(
        "networks with no row in the shocks table, and so no events",
        unshocked,
        lambda n: repr(graphs.network_id(n)),
    )
    return Shocks(
        sources.astype(np.int32),
        spread,
        place[listed].astype(np.int32),
        take(scenarios.labels, scenarios.codes[kept[listed]]),
        probability[listed],
    )


def _probabilities(
    rows: InputRows, kept: Array, networks: Array, graphs: Graphs, findings: Findings
) -> Floats:
    """As given; or, where the table gives none, equal for each row of a network."""
    given, count = rows.amounts["probability"][kept], len(graphs.network_ids)
    if not (given >= 0).any():
        findings.note("shocks: no probabilities are given, so a network's rows are equally likely")
        equal: Floats = 1 / np.bincount(networks)[networks]
        return equal
    rows.report(
        findings,
        "missing probability",
        np.sort(kept[given < 0]),
        lambda _: "the probability is missing, but others are given; fill it in",
    )
    sums = np.bincount(networks, np.maximum(given, 0), count)
    for network in np.flatnonzero(sums > 1 + _ROUNDING):
        name, first = graphs.network_id(network), rows.where(kept[networks == network].min())
        findings.problem(
            "probabilities above 1",
            f"{first} and on: the probabilities of network {name!r} sum to {sums[network]:.10g}; "
            "lower them to a sum of at most 1",
            name,
        )
    return np.maximum(given, 0)

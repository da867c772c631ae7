"""Tables that give agents a number, which a rule then uses. Each has a checker in `CHECKERS`."""

from collections.abc import Callable

import numpy as np

from liability_core.arrays import Array, find
from liability_jobs.model.catalogue import ANY_SOURCE, AgentValues, Owners
from liability_jobs.model.coded import take, texts
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.model.graphs import Graphs
from liability_jobs.steps.check.rows import distinct_rows, known_agents, known_networks
from liability_jobs.steps.read.rows import InputRows

# A factor below this could make a weight underflow, and so leave a mover indifferent.
_LEAST_FACTOR = 1e-100


def _check_weights(rows: InputRows, graphs: Graphs, _: Owners, findings: Findings) -> AgentValues:
    networks = known_networks(rows, graphs, findings)
    sources = known_agents(rows, "source", networks, graphs, findings)
    agents = known_agents(rows, "agent", networks, graphs, findings)
    keys = AgentValues.key(graphs, sources, agents)
    (values,) = rows.amounts.values()  # The weights, or an agreement's shares.
    kept = distinct_rows(
        rows, keys, values, findings, lambda r: f"the weight of {rows.ids['agent'].text(r)!r}"
    )
    return AgentValues(keys[kept], values[kept])


def _check_playbook(rows: InputRows, graphs: Graphs, _: Owners, findings: Findings) -> AgentValues:
    networks = known_networks(rows, graphs, findings)
    agents = known_agents(rows, "agent", networks, graphs, findings)
    keys = AgentValues.key(graphs, ANY_SOURCE, agents)
    amounts = rows.amounts["knock_on"]

    def subject(row: int) -> str:
        return f"the knock-on of {rows.ids['agent'].text(row)!r}"

    kept = distinct_rows(rows, keys, amounts, findings, subject, rows.unit)
    return AgentValues(keys[kept], amounts[kept])


def _check_kept(rows: InputRows, graphs: Graphs, _: Owners, findings: Findings) -> AgentValues:
    """Check the kept contracts, and give each canceller the number of its edge, by source."""
    networks = known_networks(rows, graphs, findings)
    sources, tails, heads = (
        known_agents(rows, column, networks, graphs, findings)
        for column in ("source", "from_agent", "to_agent")
    )
    width = np.int64(len(graphs.agent_label))
    edges = find(graphs.tails * width + graphs.heads, tails * width + heads)
    rows.refuse(
        findings,
        "unknown edge",
        np.flatnonzero(rows.usable & ((edges < 0) | graphs.shares_pair[edges])),
        lambda r: f"{rows.edge(r)} is not one contract, so it cannot be kept; propose again",
    )
    keys = AgentValues.key(graphs, sources, tails)
    kept = distinct_rows(
        rows, keys, edges, findings, lambda r: f"what {rows.ids['from_agent'].text(r)!r} keeps"
    )
    return AgentValues(keys[kept], edges[kept])


def _named_parties(
    rows: InputRows, graphs: Graphs, owners: Owners, findings: Findings, fix: str
) -> tuple[Array, Array]:
    """Return a key for each row's party, and one for each agent's. Report unknown parties.

    A row with no network has the party's label for its key, which is below all other keys.
    """
    networks = known_networks(rows, graphs, findings)
    names = rows.ids["party"]
    width = np.int64(len(owners.vocabulary))
    labels = names.recode(owners.vocabulary)
    of_agent = (graphs.network_of + 1) * width + owners.label
    of_row = np.where(labels >= 0, (networks + 1) * width + labels, -1)

    def unknown(row: int) -> str:
        network = networks[row]
        name = str(names.text(row))
        scope = "any network"
        agents = slice(None)
        if network >= 0:
            scope = f"network {graphs.network_id(network)!r}"
            agents = slice(*graphs.first_agent[network : network + 2])
        hint = ""
        if findings.has_room("unknown party"):
            parties = take(owners.vocabulary, np.unique(owners.label[agents]))
            hint = suggest(name, parties.to_pylist())
        return f"{name!r} is not a party of {scope}{hint}; {fix}"

    is_known = np.isin(of_row, np.append(of_agent, owners.label))
    strangers = np.flatnonzero(rows.usable & ~is_known)
    rows.report(findings, "unknown party", strangers, unknown)
    rows.usable[strangers] = False
    return of_row, of_agent


def _check_members(
    rows: InputRows, graphs: Graphs, owners: Owners, findings: Findings
) -> AgentValues:
    """Check the members table, and give each agent of a member the value 1."""
    fix = "correct the id. With --owners, a party is an owner"
    parties, party_of_agent = _named_parties(rows, graphs, owners, findings, fix)
    # A row has no value, so two rows of one party can repeat each other but never conflict.
    no_values = np.zeros(len(parties))
    listed = parties[distinct_rows(rows, parties, no_values, findings, str)]
    agents = np.flatnonzero(np.isin(party_of_agent, listed) | np.isin(owners.label, listed))
    findings.warn(
        "networks with no member, and so no pool",
        np.setdiff1d(np.arange(len(graphs.network_ids)), graphs.network_of[agents]),
        lambda network: repr(graphs.network_id(network)),
    )
    return AgentValues(AgentValues.key(graphs, ANY_SOURCE, agents), np.ones(len(agents)))


def _check_terms(
    rows: InputRows, graphs: Graphs, owners: Owners, findings: Findings
) -> AgentValues:
    """Check the terms table, and give each agent the factor of its party."""
    fix = "correct the id, or give the same --owners as the run that the terms came from"
    parties, party_of_agent = _named_parties(rows, graphs, owners, findings, fix)
    names = rows.ids["party"]
    factors = rows.amounts["factor"]
    is_reported = "bad factor" in findings.counts or "missing factor" in findings.counts
    too_small = np.flatnonzero(rows.usable & (factors < _LEAST_FACTOR))
    if is_reported:
        # A factor that could not be read stands as 0, and must not be reported a second time.
        rejected = rows.ids["network_id"].recode(texts(list(findings.rejects))) >= 0
        too_small = too_small[~rejected[too_small]]
    rows.report(
        findings,
        "zero factor",
        too_small,
        lambda r: (
            f"the factor of {names.text(r)!r} is {factors[r]:g}, so it would have no reason to "
            "cancel the cheapest contract; give a positive one, such as 0.01"
        ),
    )
    kept = distinct_rows(
        rows, parties, factors, findings, lambda r: f"the factor of {names.text(r)!r}"
    )
    row_of_agent = find(parties[kept], party_of_agent)
    agents = np.flatnonzero(row_of_agent >= 0)
    keys = AgentValues.key(graphs, ANY_SOURCE, agents)
    return AgentValues(keys, factors[kept][row_of_agent[agents]])


def _check_fees(rows: InputRows, graphs: Graphs, owners: Owners, findings: Findings) -> AgentValues:
    """Check the fees table, and give each agent the whole fee of its party."""
    parties, party_of_agent = _named_parties(rows, graphs, owners, findings, "correct the id")
    order = np.argsort(parties)
    row = find(parties[order], party_of_agent)
    agents = np.flatnonzero(row >= 0)
    fees = rows.amounts["fee"][order[row[agents]]]
    return AgentValues(AgentValues.key(graphs, ANY_SOURCE, agents), fees)


CHECKERS: dict[str, Callable[[InputRows, Graphs, Owners, Findings], AgentValues]] = {
    "weights": _check_weights,
    "terms": _check_terms,
    "members": _check_members,
    "shares": _check_weights,
    "fees": _check_fees,
    "playbook": _check_playbook,
    "kept": _check_kept,
}

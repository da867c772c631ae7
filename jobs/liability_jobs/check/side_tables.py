"""Tables that give agents a number, which a rule then uses. Each has a checker in `CHECKERS`."""

from collections.abc import Callable

import numpy as np

from liability_core.arrays import find
from liability_jobs.check.rows import distinct_rows, known_agents, known_networks
from liability_jobs.model.catalogue import ANY_SOURCE, AgentValues, Owners
from liability_jobs.model.coded import take, texts
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.model.graphs import Graphs
from liability_jobs.read.rows import InputRows

# A factor below this could make a weight underflow, and so leave a mover indifferent.
_LEAST_FACTOR = 1e-100


def _check_weights(rows: InputRows, graphs: Graphs, _: Owners, findings: Findings) -> AgentValues:
    networks = known_networks(rows, graphs, findings)
    sources = known_agents(rows, "source", networks, graphs, findings)
    agents = known_agents(rows, "agent", networks, graphs, findings)
    keys, values = AgentValues.key(graphs, sources, agents), rows.amounts["weight"]
    kept = distinct_rows(
        rows, keys, values, findings, lambda r: f"the weight of {rows.ids['agent'].text(r)!r}"
    )
    return AgentValues(keys[kept], values[kept])


def _check_terms(
    rows: InputRows, graphs: Graphs, owners: Owners, findings: Findings
) -> AgentValues:
    """Each agent gets the factor of her party, who is her owner."""
    networks, names = known_networks(rows, graphs, findings), rows.ids["party"]
    width, labels = np.int64(len(owners.vocabulary)), names.recode(owners.vocabulary)
    party_of_agent = graphs.network_of * width + owners.label
    parties = np.where(labels >= 0, networks * width + labels, -1)

    def unknown(row: int) -> str:
        network, name = networks[row], str(names.text(row))
        fix = "correct the id, or give the same --owners as the run that the terms came from"
        hint = ""
        if findings.has_room("unknown party"):
            labels_of_network = owners.label[
                graphs.first_agent[network] : graphs.first_agent[network + 1]
            ]
            hint = suggest(name, take(owners.vocabulary, np.unique(labels_of_network)).to_pylist())
        return f"{name!r} is not a party of network {graphs.network_id(network)!r}{hint}; {fix}"

    strangers = np.flatnonzero(rows.usable & ~np.isin(parties, party_of_agent))
    rows.report(findings, "unknown party", strangers, unknown)
    rows.usable[strangers] = False

    factors = rows.amounts["factor"]
    is_reported = "bad factor" in findings.counts or "missing factor" in findings.counts
    too_small = np.flatnonzero(rows.usable & (factors < _LEAST_FACTOR))
    if is_reported:  # A factor that could not be read stands as 0, and is no news.
        rejected = rows.ids["network_id"].recode(texts(list(findings.rejects))) >= 0
        too_small = too_small[~rejected[too_small]]
    rows.report(
        findings,
        "zero factor",
        too_small,
        lambda r: (
            f"the factor of {names.text(r)!r} is {factors[r]:g}, so she would have no reason to "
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


CHECKERS: dict[str, Callable[[InputRows, Graphs, Owners, Findings], AgentValues]] = {
    "weights": _check_weights,
    "terms": _check_terms,
}

"""The owners table says which firm pays for each agent."""

import numpy as np

from liability_core.arrays import Array, Integers, ranges
from liability_jobs.check.rows import REPEATS, known_agents, known_networks
from liability_jobs.check.spellings import check_labels
from liability_jobs.model.catalogue import Owners
from liability_jobs.model.coded import Coded, concatenate
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.model.graphs import Graphs
from liability_jobs.read.rows import InputRows


def check_owners(rows: InputRows, graphs: Graphs, path: str, findings: Findings) -> Owners:
    row, agent = _assignments(rows, graphs, findings)
    count = len(rows.usable)
    ids = concatenate([rows.ids["owner"], Coded(graphs.agent_label, graphs.vocabulary)])
    given, own_id = ids.codes[:count], ids.codes[count:]

    order = np.lexsort((row, agent))
    row, agent = row[order], agent[order]
    is_first = np.diff(agent, prepend=-1) != 0
    first_row = row[is_first][np.cumsum(is_first) - 1]
    is_same = given[row] == given[first_row]
    findings.warn(REPEATS, np.unique(row[~is_first & is_same]), rows.where)
    findings.problems(
        "conflicting rows",
        np.flatnonzero(~is_same),
        graphs.networks(graphs.network_of[agent]),
        lambda k: (
            f"{rows.where(row[k])}: conflicting rows: the owner of {graphs.agent_id(agent[k])!r} "
            f"in network {graphs.network_id(graphs.network_of[agent[k]])!r} is "
            f"{ids.text(row[k])!r} here but {ids.text(first_row[k])!r} at "
            f"{rows.where(first_row[k])}; keep one row, or give each a network_id"
        ),
    )
    owner = own_id.copy()
    owner[agent[is_first]] = given[row[is_first]]
    _warn_of_chains(graphs, owner, own_id, findings)
    owners = Coded(owner, ids.labels).sorted()
    check_labels("owner", owners.labels, path, rows.reading, findings)
    return Owners(owners.codes, owners.labels)


def _assignments(rows: InputRows, graphs: Graphs, findings: Findings) -> tuple[Array, Integers]:
    """Each row with each agent that it names. One with no network names her in all of them."""
    names = rows.ids["agent"]
    labels = names.recode(graphs.vocabulary)
    is_general = rows.usable & (rows.ids["network_id"].codes < 0)

    def unknown(row: int) -> str:
        name, known = str(names.text(row)), graphs.vocabulary
        hint = suggest(name, known.to_pylist()) if findings.has_room("unknown agent") else ""
        return f"{name!r} is not an agent of any network{hint}; correct the id"

    rows.report(findings, "unknown agent", np.flatnonzero(is_general & (labels < 0)), unknown)
    general = np.flatnonzero(is_general & (labels >= 0))
    by_label = np.argsort(graphs.agent_label, kind="stable")
    starts = np.searchsorted(graphs.agent_label[by_label], np.arange(len(graphs.vocabulary) + 1))
    namesakes = np.diff(starts)[labels[general]]
    everywhere = by_label[ranges(starts[labels[general]], namesakes)]

    rows.usable[is_general] = False
    agents = known_agents(rows, "agent", known_networks(rows, graphs, findings), graphs, findings)
    specific = np.flatnonzero(rows.usable)
    return np.append(np.repeat(general, namesakes), specific), np.append(
        everywhere, agents[specific]
    )


def _warn_of_chains(graphs: Graphs, owner: Array, own_id: Array, findings: Findings) -> None:
    """If B owns A and C owns B, then A's bills stay with B, which may not be what was meant."""
    findings.warn(
        "agents who own others but have an owner themselves, which is not passed on",
        np.flatnonzero((owner != own_id) & np.isin(own_id, owner[owner != own_id])),
        lambda agent: repr(graphs.agent_id(agent)),
    )

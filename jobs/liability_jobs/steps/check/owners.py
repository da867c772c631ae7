"""The owners table says which firm pays for each agent."""

import numpy as np

from liability_core.arrays import Array, Integers
from liability_jobs.model.catalogue import Owners
from liability_jobs.model.coded import Coded, concatenate
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.check.rows import known_networks, report_repeated_rows
from liability_jobs.steps.check.spellings import check_labels, namesakes
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.spellings import near_misses


def check_owners(rows: InputRows, graphs: Graphs, path: str, findings: Findings) -> Owners:
    """Check the owners table, and return who pays for each agent: its owner, or else itself."""
    row, agent = _assignments(rows, graphs, findings)
    count = len(rows.usable)
    ids = concatenate([rows.ids["owner"], Coded(graphs.agent_label, graphs.vocabulary)])
    given = ids.codes[:count]
    agent_id = ids.codes[count:]

    order = np.lexsort((row, agent))
    row, agent = row[order], agent[order]
    is_first = np.diff(agent, prepend=-1) != 0
    first_row = row[is_first][np.cumsum(is_first) - 1]
    is_same = given[row] == given[first_row]
    is_repeat = ~is_first & is_same
    repeats, first_time = np.unique(row[is_repeat], return_index=True)
    report_repeated_rows(rows, repeats, first_row[is_repeat][first_time], findings)
    findings.problems(
        "conflicting rows",
        np.flatnonzero(~is_same),
        graphs.networks(graphs.network_of[agent]),
        lambda k: (
            f"{rows.where(row[k])}: conflicting rows: the owner of {graphs.name_agent(agent[k])} "
            f"is {ids.text(row[k])!r} here but {ids.text(first_row[k])!r} at "
            f"{rows.where(first_row[k])}; keep one row, or give each a network_id"
        ),
    )
    owner = agent_id.copy()
    owner[agent[is_first]] = given[row[is_first]]
    _warn_of_chains(graphs, owner, agent_id, findings)
    owners = Coded(owner, ids.labels).sorted()
    check_labels("owner", owners.labels, path, rows.reading, findings)
    return Owners(owners.codes, owners.labels)


def _assignments(rows: InputRows, graphs: Graphs, findings: Findings) -> tuple[Array, Integers]:
    """Return the pairs of a row and an agent that it names, as two arrays.

    A row with no network names the agent of that id in every network.
    """
    labels = rows.ids["agent"].recode(graphs.vocabulary)
    networks = known_networks(rows, graphs, findings)
    is_general = rows.ids["network_id"].codes < 0

    general = np.flatnonzero(rows.usable & is_general & (labels >= 0))
    counts, everywhere = namesakes(graphs, labels[general])

    in_network = graphs.find_agents(networks, rows.ids["agent"])
    specific = np.flatnonzero(rows.usable & (in_network >= 0))
    agents = np.append(everywhere, in_network[specific])

    is_stranger = rows.usable & np.where(is_general, labels < 0, in_network < 0)
    _report_strangers(rows, np.flatnonzero(is_stranger), agents, graphs, findings)
    return np.append(np.repeat(general, counts), specific), agents


def _report_strangers(
    rows: InputRows, strangers: Array, owned: Array, graphs: Graphs, findings: Findings
) -> None:
    """Report the rows that name no agent: as a problem if it looks like a slip, else as a warning.

    A company's list may name sites that are in no network. But a misspelt id would leave an agent
    without its owner.
    """
    if not len(strangers):
        return
    names = rows.ids["agent"]
    unowned = np.setdiff1d(np.arange(len(graphs.agent_label)), owned)
    known = graphs.agents(unowned).used_labels().to_pylist()
    meant = {}
    if not rows.reading.assumes(Assumption.LITERAL_IDS):
        misses = near_misses([str(names.text(row)) for row in strangers], known)
        meant = {row: known[near[0]] for row, near in zip(strangers, misses, strict=True) if near}
    rows.report(
        findings,
        "unknown agent",
        np.array(list(meant), np.int64),
        lambda row: (
            f"{names.text(row)!r} is not an agent of {_scope(rows, row)} (did you mean "
            f"{meant[row]!r}?); correct the id. If it is another site, pass "
            f"{Assumption.LITERAL_IDS.flag}"
        ),
    )
    findings.warn(
        "rows of the owners table that name no agent of the run, not used",
        np.setdiff1d(strangers, list(meant)),
        lambda row: f"{names.text(row)!r} at {rows.where(row)}",
    )


def _scope(rows: InputRows, row: int) -> str:
    network = rows.ids["network_id"].text(row)
    return "any network" if network is None else f"network {network!r}"


def _warn_of_chains(graphs: Graphs, owner: Array, agent_id: Array, findings: Findings) -> None:
    """Warn of agents that own others and have an owner themselves.

    If B owns A and C owns B, then A's bills stay with B, which may not be what was meant.
    """
    is_owned = owner != agent_id
    findings.warn(
        "agents that own others but have an owner themselves, which is not passed on",
        np.flatnonzero(is_owned & np.isin(agent_id, owner[is_owned])),
        lambda agent: repr(graphs.agent_id(agent)),
    )

"""Ids that would cut a network or a scenario in two without breaking any rule."""

from itertools import groupby

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, find, offsets_of, ranges
from liability_jobs.model.coded import Coded, take, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values import spellings
from liability_jobs.steps.read.values.dates import one_date_twice

_WAY_OUT = f"If the ids are meant as they stand, pass {Assumption.LITERAL_IDS.flag}"


def check_labels(
    column: str, labels: pa.Array, path: str, reading: Reading, findings: Findings
) -> None:
    """Check the distinct ids of a column such as `scenario_id`, from all of a table's files."""
    for one, other in spellings.look_alikes(labels):
        findings.warn_once(spellings.LOOK_ALIKE, f"{column} {one!r} and {other!r} in {path}")
    for one, other in one_date_twice(labels):
        both = f"{column} {one!r} and {other!r} in {path}"
        findings.warn_once("ids that may be one date written in two ways, kept apart", both)
    is_typed = column in findings.columns.typed
    for one, other in spellings.one_number_twice(labels):
        _one_number_twice(
            f"{column} {one!r} and {other!r}", path, None, is_typed, reading, findings
        )


def check_agents(graphs: Graphs, rows: InputRows, findings: Findings) -> None:
    """Report agent ids that look like totals, like lists, or like another agent's id."""
    vocabulary = graphs.vocabulary
    if rows.typed:
        text = "agents named like a totals row, and kept"
        findings.warn(
            text, spellings.like_totals(vocabulary), lambda k: repr(vocabulary[k].as_py())
        )
    _warn_of_look_alikes(graphs, findings)
    pairs = list(spellings.one_number_twice(vocabulary))
    for (one, other), networks in zip(pairs, _networks_with_both(graphs, pairs), strict=True):
        for network in map(graphs.network_id, networks):
            both = f"{one!r} and {other!r} in network {network!r}"
            _one_number_twice(both, rows.file, network, rows.typed, rows.reading, findings)
    if not rows.reading.assumes(Assumption.LITERAL_IDS):
        _refuse_lists(graphs, rows, findings)


def _one_number_twice(
    both: str, file: str, network: str | None, typed: bool, reading: Reading, findings: Findings
) -> None:
    """Report two ids that spell one number: as a problem if they were `typed`, else as a warning.

    Parquet holds text as its writer meant it, so there the ids are only warned of.
    """
    if typed and not reading.assumes(Assumption.LITERAL_IDS):
        message = f"{file}: {both} may be one id written as two numbers; write it one way"
        findings.problem("ambiguous id", f"{message}. {_WAY_OUT}", network)
    else:
        findings.warn_once("ids that spell the same number, kept apart", both)


def _warn_of_look_alikes(graphs: Graphs, findings: Findings) -> None:
    loose = spellings.loosely(graphs.vocabulary)
    if len(loose.labels) == len(graphs.vocabulary):
        return
    keys = graphs.network_of * np.int64(len(loose.labels)) + loose.codes[graphs.agent_label]
    distinct, first = np.unique(keys, return_index=True)
    first_alike = first[find(distinct, keys)]

    def both(agent: int) -> str:
        return f"{graphs.agent_id(first_alike[agent])!r} and {graphs.name_agent(agent)}"

    findings.warn(spellings.LOOK_ALIKE, np.flatnonzero(first_alike != np.arange(len(keys))), both)


def namesakes(graphs: Graphs, labels: Array) -> tuple[Array, Array]:
    """Return how many agents of all networks have each label, and those agents, label by label."""
    counts = np.bincount(graphs.agent_label, minlength=len(graphs.vocabulary))
    by_label = np.argsort(graphs.agent_label, kind="stable")
    return counts[labels], by_label[ranges(offsets_of(counts)[labels], counts[labels])]


def _networks_with_both(graphs: Graphs, pairs: list[tuple[str, str]]) -> list[Array]:
    """Return, for each pair of ids, the networks that have an agent of each id."""
    if not pairs:
        return []
    ids = Coded.encode(texts([name for pair in pairs for name in pair]))
    counts, agents = namesakes(graphs, ids.recode(graphs.vocabulary))
    homes = np.split(graphs.network_of[agents], np.cumsum(counts)[:-1])
    return list(map(np.intersect1d, homes[::2], homes[1::2]))


def _refuse_lists(graphs: Graphs, rows: InputRows, findings: Findings) -> None:
    """Report the rows in which an agent's id is really a list of other agents.

    A list of predecessors stands in one column only, so it looks like a source or a sink.
    """
    supplies = np.diff(graphs.first_edge) > 0
    is_supplied = np.bincount(graphs.heads, minlength=len(supplies)) > 0
    possible = np.isin(graphs.agent_label, spellings.possible_lists(graphs.vocabulary))
    suspects = np.flatnonzero(possible & (supplies != is_supplied))
    lists = []
    for network, agents in groupby(suspects.tolist(), graphs.network_of.__getitem__):
        labels = graphs.agent_label[graphs.first_agent[network] : graphs.first_agent[network + 1]]
        known = set(take(graphs.vocabulary, labels).to_pylist())
        lists += [agent for agent in agents if spellings.listed_ids(graphs.agent_id(agent), known)]
    if not lists:
        return
    networks = rows.ids["network_id"].recode(graphs.network_ids)
    for column in ("from_agent", "to_agent"):
        ids = rows.ids[column]

        def describe(row: int, column: str = column, ids: Coded = ids) -> str:
            return (
                f"{column} {ids.text(row)!r} is a list of agents or a schedule's link, not one id; "
                f"make a networks table of it with `liability convert predecessors`. {_WAY_OUT}"
            )

        listing = np.flatnonzero(np.isin(graphs.find_agents(networks, ids), lists))
        rows.report(findings, "list as id", listing, describe)

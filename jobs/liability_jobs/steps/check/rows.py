"""Checks that the input tables share."""

from collections.abc import Callable

import numpy as np

from liability_core.arrays import Amounts, Array, Integers
from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec.inputs import CellKind
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.spellings import like_nulls, near_misses

_IDENTICAL = "repeated identical rows, each counted once"


def show_amount(value: float, unit: int = 1) -> str:
    if value < 0:
        return "none"
    places = len(str(unit)) - 1
    return f"{value // unit}.{value % unit:0{places}}" if places else str(value)


def show_conflict(here: float, there: float, unit: int) -> str:
    """Return two amounts that should be one, in words that the second one's place can follow.

    An amount that could not be read is held as 0, so a 0 is not quoted.
    """
    if not here or not there:
        return "another amount here than"
    return f"{show_amount(here, unit)} here but {show_amount(there, unit)}"


def distinct_rows(
    rows: InputRows,
    keys: Integers,
    values: Amounts,
    findings: Findings,
    describe: Callable[[int], str],
    unit: int = 1,
    fix: str = "keep one row",
) -> Integers:
    """Return the first usable row of each key, in the keys' order. Report repeats and conflicts."""
    usable = np.flatnonzero(rows.usable)
    order = usable[np.argsort(keys[usable], kind="stable")]
    fresh = np.diff(keys[order], prepend=-1) != 0
    firsts: Integers = order[fresh]
    if fresh.all():
        return firsts
    original = np.empty(len(keys), np.int64)
    original[order] = firsts[np.cumsum(fresh) - 1]
    repeats = np.sort(order[~fresh])
    same = values[repeats] == values[original[repeats]]
    report_repeated_rows(rows, repeats[same], original[repeats[same]], findings)

    def conflict(row: int) -> str:
        both = show_conflict(values[row], values[original[row]], unit)
        return f"conflicting rows: {describe(row)} is {both} at {rows.where(original[row])}; {fix}"

    rows.report(findings, "conflicting rows", repeats[~same], conflict)
    return firsts


def report_repeated_rows(
    rows: InputRows, repeats: Array, originals: Array, findings: Findings
) -> None:
    """Warn of rows that repeat an earlier one in all the columns that are read.

    The row `repeats[k]` repeats the row `originals[k]`.
    """
    if len(repeats):
        columns = rows.unread.differences(rows.numbers(np.append(repeats, originals)))
        warn_of_repeats(repeats, columns, rows.where, findings)


def warn_of_repeats(
    repeats: Array, columns: Array, where: Callable[[int], str], findings: Findings
) -> None:
    """Warn of repeated rows, once for each unread column in which some of them differ.

    `columns` has, for each repeat, an unread column that tells it from its original, or "".
    """
    for name in dict.fromkeys(columns):
        text = f"rows that differ from another only in the column {name!r}, and are counted once"
        findings.warn(text if name else _IDENTICAL, repeats[columns == name], where)


def known_networks(rows: InputRows, graphs: Graphs, findings: Findings) -> Array:
    """Return each row's network. Report the rows of unknown networks, and mark them unusable."""
    ids = rows.ids["network_id"]
    networks = ids.recode(graphs.network_ids)
    unknown = np.flatnonzero((networks < 0) & (ids.codes >= 0) & rows.usable)
    rows.refuse(
        findings,
        "unknown network",
        unknown,
        lambda r: graphs.unknown_network(str(ids.text(r)), findings.has_room("unknown network")),
    )
    _reject_likely_meant(rows, unknown, graphs, findings)
    return networks


def known_agents(
    rows: InputRows, column: str, networks: Array, graphs: Graphs, findings: Findings
) -> Integers:
    """Return each row's agent, or -1. Report the rows of unknown agents, and mark them unusable."""
    ids = rows.ids[column]
    agents = graphs.find_agents(networks, ids)
    unknown = np.flatnonzero((agents < 0) & (ids.codes >= 0) & rows.usable)
    rows.refuse(
        findings,
        "unknown agent",
        unknown,
        lambda r: graphs.unknown_agent(
            networks[r], str(ids.text(r)), findings.has_room("unknown agent")
        ),
    )
    return agents


def _reject_likely_meant(
    rows: InputRows, strays: Array, graphs: Graphs, findings: Findings
) -> None:
    """Reject each network that one of the `strays`, rows of unknown networks, may have meant.

    Such a row's id may be mistyped. Skipping the row would then change the books of its true
    network, so that network is left out too.
    """
    if not len(strays) or rows.reading.assumes(Assumption.RETIRED_NETWORKS):
        return
    ids = rows.ids["network_id"]
    known = graphs.network_ids.to_pylist()
    strays = strays[np.argsort(ids.codes[strays], kind="stable")]
    by_id = np.split(strays, np.flatnonzero(np.diff(ids.codes[strays])) + 1)
    names = [str(ids.text(same[0])) for same in by_id]
    for stray, same, near in zip(names, by_id, near_misses(names, known), strict=True):
        # A row whose id only stands for a missing one could belong to any network.
        is_missing = len(like_nulls(texts([stray]))) > 0
        candidates = range(len(known)) if is_missing else near
        for network in candidates:
            fitting = same[_fits(rows, same, network, graphs)]
            if len(fitting):
                findings.also_reject(
                    known[network],
                    "unknown network",
                    f"{rows.where(fitting[0])}: the unknown network {stray!r} may be a misspelling "
                    f"of {known[network]!r}, which the row fits; correct the id. If it is another "
                    f"network, pass {Assumption.RETIRED_NETWORKS.flag}",
                )


def _fits(rows: InputRows, some: Array, network: int, graphs: Graphs) -> Array:
    """Flag those of the rows `some` that name only agents of the network."""
    fits = np.ones(len(some), np.bool_)
    for column in rows.table.columns:
        if column.kind is CellKind.AGENT:
            ids = rows.ids[column.name].take(some)
            fits &= (graphs.find_agents(np.full(len(some), network), ids) >= 0) | (ids.codes < 0)
    return fits

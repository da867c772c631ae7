"""Claims that may have been sent twice, or that need ids to be told apart."""

import numpy as np
import pyarrow.compute as pc

from liability_core.arrays import Integers, find
from liability_jobs.model.coded import Coded, take
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec.register import Status
from liability_jobs.steps.check.rows import show_conflict, warn_of_repeats
from liability_jobs.steps.read.register import claim_id_flag
from liability_jobs.steps.read.unread import UnreadCells
from liability_jobs.steps.register.claims import Claims
from liability_jobs.steps.shuffle.gather import Gathered
from liability_jobs.steps.shuffle.marks import event_marks, joint_marks, marks_of, row_marks
from liability_jobs.steps.shuffle.regroup import KeyRange


def report_repeated_claims(
    events: Gathered,
    repeats: Integers,
    unread: UnreadCells,
    graphs: Graphs,
    unit: int,
    findings: Findings,
) -> None:
    """Report the rows that have the event, the contract and the claim id of another.

    A repeat with the same loss and status counts once, and gets a warning. But with no id it may be
    a second claim, so it is refused if another column differs.
    """
    if not len(repeats):
        return
    event, row, earlier = repeats.T
    networks = graphs.networks(events.networks[event])
    ids = [""] * len(row)
    if len(events.claim_ids):
        ids = take(events.claim_ids, row).to_pylist()
    has_id = np.array(ids, object) != ""
    is_same_loss = events.losses[row] == events.losses[earlier]
    is_same = is_same_loss & (events.statuses[row] == events.statuses[earlier])
    columns = np.full(len(row), "", object)
    if is_same.any():
        columns[is_same] = unread.differences(
            events.numbers(np.append(row[is_same], earlier[is_same]))
        )

    def subject(k: int) -> str:
        claim = f"the claim {ids[k]!r} on " if ids[k] else ""
        edge = graphs.name_edge(events.edges[row[k]])
        return f"in scenario {events.ids[event[k]].as_py()!r}, {claim}{edge}"

    def use_ids(k: int) -> str:
        cells = unread.at(events.numbers(np.array([row[k], earlier[k]])))
        flag = claim_id_flag(name for name, (one, other) in cells.items() if one != other)
        return f"give each an id of its own in a column claim_id, or name such a column with {flag}"

    def conflict(k: int) -> str:
        pair = np.array([row[k], earlier[k]])
        if is_same_loss[k]:
            here, there = (_shown(Status(status)) for status in events.statuses[pair])
            difference = f"is {here} here, but {there}"
        else:
            one, other = events.losses[pair]
            difference = f"loses {show_conflict(one, other, unit)}"
        if ids[k]:
            fix = "keep one row that says how the claim stands now, or give a second one its own id"
        else:
            fix = (
                f"if both count, as two invoices do, or an invoice and a credit note, {use_ids(k)}"
            )
        return (
            f"{events.where(row[k])}: conflicting rows: {subject(k)} {difference} at "
            f"{events.where(earlier[k])}; {fix}"
        )

    def second_claim(k: int) -> str:
        return (
            f"{events.where(row[k])}: {subject(k)} is cancelled again, with the same loss as at "
            f"{events.where(earlier[k])} but another {columns[k]!r}; if both count, {use_ids(k)}. "
            f"If they are one claim, pass --ignore-column {columns[k]!r}"
        )

    may_be_second = (columns != "") & ~has_id
    findings.problems("conflicting rows", np.flatnonzero(~is_same), networks, conflict)
    findings.problems("second claim", np.flatnonzero(may_be_second), networks, second_claim)
    is_same &= ~may_be_second
    warn_of_repeats(row[is_same], columns[is_same], events.where, findings)


def _shown(status: Status) -> str:
    return "approved" if status is Status.COUNTS else status.label


def warn_of_lookalikes(
    events: Gathered, claims: Claims, graphs: Graphs, findings: Findings
) -> None:
    """Warn of two rows on one contract that both count, and may be one claim.

    Their ids differ only in case, punctuation or leading zeros; or one has none, and they have the
    same loss.
    """
    is_later = ~claims.starts_contract
    if not is_later.any():
        return
    rows = np.flatnonzero((is_later | np.append(is_later[1:], False)) & claims.is_counted)
    plain = pc.utf8_lower(take(claims.ids, rows))
    plain = pc.replace_substring_regex(plain, r"(^|\D)0+(\d)", r"\1\2")
    # A mark between two digits tells 1-12 from 11-2, so only the others are dropped.
    plain = pc.replace_substring_regex(plain, r"(^|\pL)[^\pL\pN]+", r"\1")
    contracts = joint_marks(claims.event[rows], claims.edges[rows])
    marks = joint_marks(contracts, marks_of(Coded.encode(plain)))
    order = np.argsort(marks, kind="stable")
    places = np.flatnonzero(np.diff(marks[order]) == 0)

    def example(place: int) -> str:
        one, other = rows[order[place : place + 2]]
        return f"{_named(events, claims, one, graphs)}, beside {claims.ids[other].as_py()!r}"

    findings.warn("claims whose ids look alike, and which are both paid", places, example)
    amounts = joint_marks(contracts, claims.losses[rows].view(np.uint64))
    has_id = claims.has_id[rows]
    findings.warn(
        "claims that are paid again by a row with the same loss and no claim_id",
        rows[has_id & np.isin(amounts, amounts[~has_id])],
        lambda row: _named(events, claims, row, graphs),
    )


def warn_of_void_twins(part: KeyRange, claims: Claims, graphs: Graphs, findings: Findings) -> None:
    """Warn of each row that a void one repeats, as somebody may have meant to take it back."""
    events = part.scenarios
    for name in part.whole.voids:
        voids = part.workspace.array_file(name).read("marks")
        rows = np.flatnonzero((find(voids, claims.marks) >= 0) & claims.is_counted)
        event = claims.event[rows]
        labels = Coded.encode(take(events.labels, event))
        marks = row_marks(
            event_marks(graphs.networks(events.networks[event]), labels),
            graphs.agents(graphs.tails[claims.edges[rows]]),
            graphs.agents(graphs.heads[claims.edges[rows]]),
            claims.marks[rows],
            claims.losses[rows],
        )
        findings.warn(
            "claims that count though a void row repeats them; keep only the row that holds",
            rows[find(voids, marks) >= 0],
            lambda row: _named(events, claims, row, graphs),
        )


def _named(events: Gathered, claims: Claims, row: int, graphs: Graphs) -> str:
    claim = repr(claims.claim_ids.text(row)) if claims.has_id[row] else "a claim"
    return f"{events.name(claims.event[row])} has {claim} on {graphs.name_edge(claims.edges[row])}"

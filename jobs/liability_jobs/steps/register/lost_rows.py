"""The checks that need the whole register: that it has lost no row, and has no claim twice.

A claim may move to another event, and so to another range of keys. So each range leaves the marks
of its claim ids, and one worker goes through them all.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Flags, Indices, find
from liability_core.money.draws import Keys
from liability_jobs.model.coded import Coded, blank_texts, take, text_buffers
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.scenarios import ScenarioIndex, split_labels
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.register.claims import Claims, Lines
from liability_jobs.steps.register.earlier import EarlierEvents
from liability_jobs.steps.register.group import Absent, Marks, Standing, claims_in
from liability_jobs.steps.shuffle.marks import event_marks, joint_marks, voided

# With more claims than this, they are compared in several passes.
_MARKS_AT_ONCE = 8_000_000


def marks_of_claims(claims: Claims) -> Marks:
    return Marks(
        np.sort(claims.marks[claims.has_id]), np.sort(_on_contracts(claims)[claims.has_id])
    )


def _on_contracts(claims: Claims) -> Keys:
    return joint_marks(claims.edges, claims.marks)


def absent_from(
    now: Claims, marks: Marks, earlier: EarlierEvents, successors: Indices, graphs: Graphs
) -> Absent:
    """Return the earlier claims and events that this range of the register lacks."""
    before = earlier.events
    claims = earlier.claims
    # Most events have just the ids that they had, which is quicker to see than to look each up.
    both = np.flatnonzero(successors >= 0)
    ids_then, ids_now = (Lines(each.offsets, each.edges, each.marks) for each in (claims, now))
    is_same = np.zeros(len(successors), np.bool_)
    is_same[both] = ids_then.select(both).are_same_as(ids_now.select(successors[both]))
    rows = np.flatnonzero(claims.has_id & ~is_same[claims.event])
    on_contracts = joint_marks(claims.edges[rows], claims.marks[rows])
    has_left = find(marks.on_contracts, on_contracts) < 0
    rows, on_contracts = rows[has_left], on_contracts[has_left]
    ids = claims.marks[rows]

    gone = np.flatnonzero(successors < 0)
    networks = graphs.networks(before.networks[gone])
    as_labelled = event_marks(networks, Coded.encode(take(before.labels, gone)))
    unnamed = event_marks(networks, Coded.encode(take(before.ids, gone)))
    or_unnamed = np.where(earlier.is_unlabelled[gone], unnamed, as_labelled)
    lacks_an_id = np.bincount(claims.event, ~claims.has_id, len(successors)) > 0

    # A claim is sought twice: by its id anywhere, and by its id on its contract.
    twice = np.tile(rows, 2)
    events = np.concatenate([claims.event[twice], gone])
    return Absent(
        before.networks[events],
        take(before.ids, events),
        pa.concat_arrays([take(claims.ids, twice), blank_texts(len(gone))]),
        np.concatenate([ids, on_contracts, as_labelled]),
        np.concatenate([ids, voided(ids), or_unnamed]),
        np.concatenate([np.repeat([True, False], len(rows)), lacks_an_id[gone]]),
    )


def report_lost_rows(
    workspace: Workspace,
    job: Job,
    index: ScenarioIndex,
    graphs: Graphs,
    sound: Array,
    findings: Findings,
) -> None:
    """Refuse a register that lacks a claim or an event which the earlier settlement knew.

    A network that is left out is not judged, as its faulty rows may be the very ones.
    """
    groups = workspace.array_files(index.groups)
    sought = [np.empty((2, 0), np.uint64)]
    sought += [np.stack([each.marks, each.other_marks]) for each in map(Absent.load, groups)]
    marks = np.concatenate(sought, axis=1)
    is_found = np.zeros(marks.shape[1], np.bool_)
    if len(is_found):
        for present in _present_marks(workspace, index):
            is_found |= (find(present, marks[0]) >= 0) | (find(present, marks[1]) >= 0)

    done = 0
    for absent in map(Absent.load, groups):
        is_lost = ~is_found[done : done + len(absent.marks)] & np.isin(absent.networks, sound)
        done += len(absent.marks)
        _report(absent, is_lost, job, graphs, findings)
    if "lost row" in findings.counts:
        findings.advice = (
            "With --since, the cancellations must have all claims to date, and not only the new "
            "ones. To take a claim back, keep its row and give it the status void. Without claim "
            "ids, do so too before you give an event another scenario_id or shock_source."
        )


def _present_marks(workspace: Workspace, index: ScenarioIndex) -> Iterator[Keys]:
    for name in index.voids:
        yield workspace.array_file(name).read("marks")
    for name in index.groups:
        marks = Marks.load(workspace.array_file(name))
        yield marks.of_ids
        yield marks.on_contracts


def _report(absent: Absent, is_lost: Flags, job: Job, graphs: Graphs, findings: Findings) -> None:
    assert job.settings.since is not None
    earlier_run = job.settings.since.run_id

    def subject(row: int) -> str:
        claim_id = absent.claim_ids[row].as_py()
        claim = f"the claim {claim_id!r} of " if claim_id else ""
        network = graphs.network_id(absent.networks[row])
        return f"{claim}scenario {absent.scenario_ids[row].as_py()!r} in network {network!r}"

    def lost(row: int) -> str:
        return (
            f"{job.inputs['cancellations']} has no row for {subject(row)}, which the settlement "
            f"{earlier_run!r} booked or held; put it back"
        )

    # With no network named, --on-error skip cannot pass over this.
    no_networks = Coded.constant(None, len(is_lost))
    findings.problems("lost row", np.flatnonzero(is_lost & absent.is_required), no_networks, lost)
    if "lost row" in findings.counts:
        return
    is_doubtful = is_lost & ~absent.is_required
    is_claim = np.diff(text_buffers(absent.claim_ids)[0]) > 0
    text = "earlier claims that have lost their row, though their id stands on another contract"
    findings.warn(text, np.flatnonzero(is_doubtful & is_claim), subject)
    text = "earlier events that have lost all their rows, though their claim ids stand elsewhere"
    findings.warn(text, np.flatnonzero(is_doubtful & ~is_claim), subject)


def warn_of_claims_in_two_events(
    workspace: Workspace, index: ScenarioIndex, graphs: Graphs, findings: Findings
) -> None:
    """Warn of each claim id that stands on the same contract in more than one event."""
    groups = workspace.array_files(index.groups)
    passes = math.ceil(sum(len(Marks.load(g).on_contracts) for g in groups) / _MARKS_AT_ONCE)
    repeated = [np.empty(0, np.uint64)]
    for number in range(passes):
        parts = (Marks.load(group).on_contracts for group in groups)
        marks = np.sort(np.concatenate([part[part % passes == number] for part in parts]))
        repeated.append(np.unique(marks[1:][marks[1:] == marks[:-1]]))
    twice = np.sort(np.concatenate(repeated))

    def example(place: int) -> str:
        scenarios = []
        for group in groups:
            claims = claims_in(group)
            for row in np.flatnonzero(_on_contracts(claims) == twice[place]).tolist():
                ids, _ = split_labels(Standing.load(group).labels)
                scenarios.append(ids[claims.event[row]].as_py())
                subject = f"{claims.ids[row].as_py()!r} on {graphs.name_edge(claims.edges[row])}"
        return f"{subject} is in the scenarios {scenarios[0]!r} and {scenarios[1]!r}"

    text = "claims that stand on one contract in several events, and count in each"
    findings.warn(text, range(len(twice)), example)

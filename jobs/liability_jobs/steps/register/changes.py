"""Compare the register's events with the earlier ones, and say why those that differ do."""

from enum import IntFlag, auto

import numpy as np

from liability_core.arrays import Array, Flags, Indices, find
from liability_jobs.model.coded import Coded, take, texts
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.scenarios import split_labels
from liability_jobs.steps.register.claims import Claims
from liability_jobs.steps.register.earlier import EarlierEvents
from liability_jobs.steps.shuffle.cancelled import Cancelled, Fault
from liability_jobs.steps.shuffle.gather import Gathered
from liability_jobs.steps.shuffle.marks import joint_marks


class Change(IntFlag):
    """What has happened to an event that was booked. It may be several things at once."""

    ADDED = auto()
    CREDITED = auto()
    CORRECTED = auto()
    APPROVED = auto()
    STOPPED = auto()
    REMOVED = auto()
    ASSESSED = auto()
    WAITS = auto()
    GONE = auto()


# Statements show these, so they name no other firm and no amount.
_WORDS = {
    Change.ADDED: "a claim was added",
    Change.CREDITED: "a credit note was added",
    Change.CORRECTED: "a claim was corrected",
    Change.APPROVED: "a claim now counts",
    Change.STOPPED: "a claim is now pending, disputed or rejected",
    Change.REMOVED: "a claim was withdrawn or moved",
    Change.ASSESSED: "the assessed losses have changed",
    Change.WAITS: "it now waits, and counts for nothing meanwhile",
    Change.GONE: "all its claims were withdrawn or moved",
}


def in_words(changes: Array) -> Coded:
    kinds, codes = np.unique(changes, return_inverse=True)
    words = ["; ".join(_WORDS[each] for each in Change(kind)) for kind in kinds.tolist()]
    return Coded(codes.astype(np.int32), texts(words))


def successors(
    earlier: EarlierEvents, events: Gathered, cancelled: Cancelled, graphs: Graphs
) -> Indices:
    """Return, for each earlier event, its place among the register's `events`, or -1."""
    before = earlier.events
    places = events.find(before.networks, before.labels)
    unmatched = np.flatnonzero(earlier.is_unlabelled & (places < 0))
    if not len(unmatched):
        return places
    # An event of release 1.2 may have had no shock_source. A scenario has one such event at most,
    # which is the one with the same source if there is one.
    networks = before.networks[unmatched]
    ids, sources = split_labels(take(before.labels, unmatched))
    unnamed = events.find(networks, ids)
    source_now = np.append(np.where(cancelled.faults == Fault.NONE, cancelled.agents, -1), -1)
    is_same = source_now[unnamed] == graphs.find_agents(networks, Coded.encode(sources))
    is_taken = np.isin(unnamed, unnamed[is_same])
    places[unmatched] = np.where(is_same | ~is_taken, unnamed, -1)
    return places


def changes_between(before: Claims, after: Claims) -> Array:
    """Return the `Change` of each event, from its claims to those in the same place of `after`."""
    changes = np.zeros(len(before.offsets) - 1, np.int16)

    def note(change: Change, claims: Claims, rows: Flags) -> None:
        changes[claims.event[rows]] |= change

    # Claims that had no ids are known by their contracts alone, even if they have ids now.
    had_ids = np.bincount(before.event, before.has_id, len(changes)) > 0
    old_keys = joint_marks(before.event, before.edges, before.marks)
    new_keys = joint_marks(after.event, after.edges, after.marks * had_ids[after.event])
    order = np.argsort(old_keys)
    found = find(old_keys[order], new_keys)
    is_new = found < 0
    old_row = order[found]
    was_counted = before.is_counted[old_row]
    note(Change.ADDED, after, is_new & (after.losses >= 0))
    note(Change.CREDITED, after, is_new & (after.losses < 0))
    note(Change.APPROVED, after, ~is_new & after.is_counted & ~was_counted)
    note(Change.STOPPED, after, ~is_new & ~after.is_counted & was_counted)
    is_other = after.losses != before.losses[old_row]
    note(Change.CORRECTED, after, ~is_new & after.is_counted & was_counted & is_other)
    note(Change.REMOVED, before, ~np.isin(old_keys, new_keys))
    changes[changes == 0] = Change.ADDED  # A second claim like one that had no id.
    return changes

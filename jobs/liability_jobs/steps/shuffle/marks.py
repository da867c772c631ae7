"""Marks: hashes that stand for claim ids and events, so that one worker can hold all of them."""

import numpy as np

from liability_core.arrays import Amounts, Array
from liability_core.money.draws import Keys, joint_keys
from liability_jobs.model.coded import Coded, hashes
from liability_jobs.model.scenarios import event_labels
from liability_jobs.steps.read.rows import InputRows


def joint_marks(*parts: Array) -> Keys:
    """Return one mark for each row, from several numbers or marks of that row."""
    marks = np.ones(len(parts[0]), np.uint64)
    for part in parts:
        marks = joint_keys(marks, part.astype(np.uint64))
    return marks


def marks_of(ids: Coded) -> Keys:
    """Return the mark of each row's id. A row with no id gets 0."""
    marks: Keys = np.append(hashes(ids.labels), np.uint64(0))[ids.codes]
    return marks


def event_marks(networks: Coded, labels: Coded) -> Keys:
    return joint_marks(marks_of(networks), marks_of(labels))


def labels_of(rows: InputRows) -> Coded:
    """Return each row's scenario id, followed by any `shock_source`."""
    if "shock_source" not in rows.columns:
        return rows.ids["scenario_id"]
    return event_labels(rows.ids["scenario_id"], rows.ids["shock_source"])


def voided(id_marks: Keys) -> Keys:
    """Return, for the marks of claim ids, other marks that only a void row with that id leaves."""
    return joint_marks(id_marks)


def row_marks(events: Keys, tails: Coded, heads: Coded, id_marks: Keys, losses: Amounts) -> Keys:
    """Return a mark for all that a row says, but for its status."""
    return joint_marks(events, marks_of(tails), marks_of(heads), id_marks, losses.view(np.uint64))


def void_marks(rows: InputRows) -> Keys:
    """Return the marks of these void rows, and of the claim ids and the events that they name."""
    events = event_marks(rows.ids["network_id"], labels_of(rows))
    ids = marks_of(rows.ids["claim_id"])
    ends = rows.ids["from_agent"], rows.ids["to_agent"]
    whole = row_marks(events, *ends, ids, rows.amounts["loss"])
    return np.unique(np.concatenate([events, ids, voided(ids), whole]))

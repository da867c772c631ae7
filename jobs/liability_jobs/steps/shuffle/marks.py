"""Marks: hashes that stand for claim ids and events, so that one worker can hold all of them."""

import numpy as np

from liability_core.arrays import Array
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


def void_marks(rows: InputRows) -> Keys:
    """Return the marks of the claim ids and of the events that these void rows name."""
    events = event_marks(rows.ids["network_id"], labels_of(rows))
    return np.union1d(marks_of(rows.ids["claim_id"]), events)

"""Read one table with the reader alone, without a job around it."""

from pathlib import Path

import pytest

from liability_jobs import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint
from liability_jobs.steps.read.table import Reader


def read_edges(path, *assumed, findings=None, **flags):
    """Return the rows of a networks table as the reader gives them, or raise its problems."""
    findings = findings or Findings()
    reading = Reading(assumed=assumed, **flags)
    files = fingerprint(discover(path, reading, findings))
    if problems := [file.problem for file in files if file.problem]:
        raise InputError(*problems)
    reader = Reader(INPUTS["networks"].for_flags([]), reading, None, "default", findings)
    rows = reader.whole([piece for file in files for piece in file.pieces])
    if findings.counts:
        raise findings.error()
    tails, heads = rows.ids["from_agent"], rows.ids["to_agent"]
    return [(tails.text(k), heads.text(k), loss) for k, loss in enumerate(rows.amounts["loss"])]


def refusal(path):
    """Return the message that refuses a table, which must not call the table damaged."""
    with pytest.raises(InputError) as raised:
        read_edges(path)
    assert "damaged" not in str(raised.value)
    return str(raised.value)


def read_rows(content, name="t.csv", table="networks", **reading):
    """Write `content`, unless it is None, and return the rows that are read from the file."""
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    findings = Findings()
    layout = INPUTS[table].for_flags([])
    (scanned,) = fingerprint(discover(name, Reading(**reading), findings))
    if scanned.problem:
        raise InputError(scanned.problem)
    rows = Reader(layout, Reading(**reading), None, "default", findings).whole(scanned.pieces)
    if findings.counts:
        raise findings.error()
    ids = [
        [rows.ids[c].text(r) for r in range(len(rows.usable))]
        for c in layout.required
        if c in rows.ids
    ]
    return list(zip(*ids, *(column.tolist() for column in rows.amounts.values()), strict=True))

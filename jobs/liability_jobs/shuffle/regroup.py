"""Scenario rows, second half: check each scenario of a key range as a whole, and list them.

The list is a group: each scenario's `keys`, `networks` and `labels`, and in `twins` how many
scenarios before it have the same key. The rows stay in their bundles, where solving finds them.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from liability_core.arrays import Array, Integers
from liability_jobs.check.structure import reader_for
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.receipts import NetworkCounts
from liability_jobs.model.workspace import Attempt
from liability_jobs.read.files.fingerprint import FilePiece
from liability_jobs.read.unread import UnreadCells
from liability_jobs.shuffle.cancelled import cascades, report_faults
from liability_jobs.shuffle.gather import gather
from liability_jobs.shuffle.scenarios import report_dear, report_gaps, report_repeats
from liability_jobs.shuffle.stage import HASH_BITS
from liability_jobs.spec.settings import Job


def key_ranges(rows: Integers, limit: int) -> Iterator[tuple[int, int]]:
    """Ranges of about `limit` rows, given each network's rows."""
    start, held = 0, 0
    for network in np.flatnonzero(rows).tolist():
        base, count = network << HASH_BITS, int(rows[network])
        if held and held + count > limit:
            yield start, base
            held = 0
        if count > limit:
            parts = -(-count // limit)
            cuts = [base + (k << HASH_BITS) // parts for k in range(parts + 1)]
            yield from pairwise(cuts)
        else:
            start, held = start if held else base, held + count
    if held:
        yield start, len(rows) << HASH_BITS


def regroup(
    attempt: Attempt, job: Job, pieces: Sequence[FilePiece], low: int, high: int
) -> NetworkCounts:
    """Returns the number of scenarios of each network in the key range."""
    catalogue = load_catalogue(attempt.workspace)
    graphs, findings = catalogue.graphs, attempt.findings
    found = gather(attempt.workspace, low, high, graphs.baseline.dtype)
    repeats = found.repeats(len(graphs.heads))
    unread = UnreadCells(
        reader_for(job.loss_table, job, graphs, findings).table, job.reading, pieces
    )
    report_repeats(found, repeats, unread, graphs, job.unit, findings)
    sizes: dict[str, Array] = {}
    if job.command == "settle":
        cancelled = cascades(found, repeats, catalogue, job.branching)
        report_faults(found, cancelled, graphs, findings)
        sizes = {"sources": cancelled.agents, "steps": np.diff(cancelled.offsets)}
    else:
        report_gaps(found, repeats, graphs, findings)
        report_dear(found, catalogue, job.decimals, findings)
    twins = np.arange(len(found.keys)) - np.searchsorted(found.keys, found.keys)
    with attempt.array_file() as group:
        group.add(
            keys=found.keys, networks=found.networks, labels=found.labels, twins=twins, **sizes
        )
    present, counts = np.unique(found.networks, return_counts=True)
    return NetworkCounts(present.tolist(), counts.tolist())

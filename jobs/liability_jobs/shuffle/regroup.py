"""Scenario rows, second half: check each scenario of a key range as a whole, and list them.

The list is a group: each scenario's `keys`, `networks` and `labels`, and in `collisions` how many
scenarios before it have the same key. The rows stay in their bundles, where solving finds them.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from liability_core.arrays import Array, Integers
from liability_jobs.check.structure import reader_for
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.model.receipts import NetworkCounts
from liability_jobs.model.workspace import Attempt
from liability_jobs.read.files.fingerprint import FilePiece
from liability_jobs.read.unread import UnreadCells
from liability_jobs.shuffle.bundle import HASH_BITS
from liability_jobs.shuffle.gather import Gathered, gather
from liability_jobs.shuffle.scenarios import report_repeats
from liability_jobs.spec.settings import Job

# `JobKind.check_scenarios`.
Check = Callable[[Gathered, Integers, Findings], dict[str, Array]]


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
    attempt: Attempt, job: Job, pieces: Sequence[FilePiece], keys: tuple[int, int], check: Check
) -> NetworkCounts:
    """Returns the number of scenarios of each network in the range of `keys`."""
    graphs, findings = load_catalogue(attempt.workspace).graphs, attempt.findings
    scenarios = gather(attempt.workspace, *keys, graphs.baseline.dtype)
    repeats = scenarios.repeats(len(graphs.heads))
    table = reader_for(job.loss_table, job, graphs, findings).table
    report_repeats(
        scenarios, repeats, UnreadCells(table, job.reading, pieces), graphs, job.unit, findings
    )
    facts = check(scenarios, repeats, findings)

    collisions = np.arange(len(scenarios.keys)) - np.searchsorted(scenarios.keys, scenarios.keys)
    with attempt.array_file() as group:
        group.add(keys=scenarios.keys, networks=scenarios.networks, labels=scenarios.ids)
        group.add(collisions=collisions, **facts)
    present, counts = np.unique(scenarios.networks, return_counts=True)
    return NetworkCounts(present.tolist(), counts.tolist())

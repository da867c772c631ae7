"""Scenario rows, second half: bring each scenario's rows together, and check it as a whole.

The result is a group: for the scenarios of one key range, in the order of their keys, `networks`,
`labels`, `offsets`, `edges` and `losses`. For cancellations, a scenario's edges are in path order.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from liability_core.arrays import Amounts, Array, Indices, Integers, offsets_of
from liability_core.compile import kernel
from liability_jobs.check.catalogue import Graphs, load_catalogue
from liability_jobs.check.rows import REPEATS, show_amount
from liability_jobs.check.scenarios import Group, order_paths, report_dear, report_gaps
from liability_jobs.check.stage import HASH_BITS, SAMPLE, origin_of
from liability_jobs.coded import Coded, take, texts
from liability_jobs.findings import Findings
from liability_jobs.settings import Job
from liability_jobs.storage.bundle import Bundle
from liability_jobs.storage.workspace import Attempt

RUN_LIST = "runs.json"


@dataclass(frozen=True)
class _Gathered:
    """A segment is one scenario's rows in one run."""

    keys: Integers
    labels: pa.Array
    offsets: Integers
    edges: Indices
    losses: Amounts
    # Each run, the first row that was read from it, and where its rows start here.
    runs: list[tuple[Bundle, int]]
    run_starts: Integers

    def where(self, row: int) -> str:
        k = int(np.searchsorted(self.run_starts, row, "right")) - 1
        run, first = self.runs[k]
        return origin_of(run, first + row - int(self.run_starts[k]))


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


def regroup(attempt: Attempt, job: Job, low: int, high: int) -> None:
    """The receipt has the `networks` in the key range, and the number of `scenarios` of each."""
    graphs, findings = load_catalogue(attempt.workspace).graphs, attempt.receipt.findings
    rows = _gather(attempt, low, high, graphs.baseline.dtype)
    rank = Coded.encode(rows.labels).sorted().codes
    order = np.lexsort((rank, rows.keys))
    fresh = (np.diff(rows.keys[order], prepend=-1) != 0) | (np.diff(rank[order], prepend=-1) != 0)
    first_segment = np.append(np.flatnonzero(fresh), len(order))
    networks = (rows.keys[order[fresh]] >> HASH_BITS).astype(np.int32)
    labels = take(rows.labels, order[fresh])

    offsets = np.zeros(len(networks) + 1, np.int64)
    edges, losses = np.empty_like(rows.edges), np.empty_like(rows.losses)
    segments = first_segment, order, rows.offsets
    repeats = _merge(segments, rows.edges, rows.losses, len(graphs.heads), offsets, edges, losses)
    edges, losses = edges[: offsets[-1]], losses[: offsets[-1]]
    group = Group(graphs.networks(networks), labels, offsets, edges, losses)

    def name(scenario: int) -> str:
        place = rows.where(rows.offsets[order[first_segment[scenario]]])
        return f"{place}: scenario {labels[scenario].as_py()!r}"

    _report_repeats(repeats, rows, group, graphs, job, findings)
    if job.command == "settle":
        order_paths(group, graphs, job.decimals, name, findings)
    else:
        report_gaps(group, graphs, name, findings)
        report_dear(group, graphs, job.decimals, name, findings)
    with attempt.bundle() as bundle:
        bundle.add(edges=edges, losses=losses, offsets=offsets, networks=networks, labels=labels)
    present, counts = np.unique(networks, return_counts=True)
    attempt.receipt.facts.update(networks=present.tolist(), scenarios=counts.tolist())


def _gather(attempt: Attempt, low: int, high: int, dtype: np.dtype[np.generic]) -> _Gathered:
    runs, keys, labels, sizes = [], [np.empty(0, np.int64)], [texts([])], [np.empty(0, np.int64)]
    spans = []
    for name, first, last in json.loads((attempt.workspace.folder / RUN_LIST).read() or b""):
        if (last + 1) << HASH_BITS <= low or high <= first << HASH_BITS:
            continue
        attempt.check()
        run = attempt.workspace.bundle(name)
        before, after = np.searchsorted(run.read("sample"), [low, high]) * SAMPLE
        before = max(before - SAMPLE, 0)
        near = run.read("keys", before, after)
        start, stop = np.searchsorted(near, [low, high])
        offsets = run.read("offsets", before + start, before + stop + 1)
        keys.append(near[start:stop])
        labels.append(run.text("labels", before + start, before + stop))
        sizes.append(np.diff(offsets))
        runs.append((run, int(offsets[0])))
        spans.append(int(offsets[-1] - offsets[0]))
    starts = offsets_of(np.array(spans, np.int64))
    edges, losses = np.empty(starts[-1], np.int32), np.empty(starts[-1], dtype)
    for k, (run, first) in enumerate(runs):
        run.read_into("edges", first, edges[starts[k] : starts[k + 1]])
        run.read_into("losses", first, losses[starts[k] : starts[k + 1]])
    offsets = offsets_of(np.concatenate(sizes))
    return _Gathered(
        np.concatenate(keys), pa.concat_arrays(labels), offsets, edges, losses, runs, starts
    )


@kernel
def _merge(
    segments: tuple[Integers, Integers, Integers],
    edges: Indices,
    losses: Amounts,
    edge_count: int,
    offsets: Integers,
    out_edges: Indices,
    out_losses: Amounts,
) -> Integers:
    """Copy each scenario's edges once. Returns each repeat's scenario, row and earlier row."""
    first_segment, order, bounds = segments
    seen = np.zeros((edge_count, 2), np.int32)
    repeats = np.empty((len(edges), 3), np.int64)
    used, repeated = 0, 0
    for scenario in range(len(first_segment) - 1):
        for segment in order[first_segment[scenario] : first_segment[scenario + 1]]:
            for row in range(bounds[segment], bounds[segment + 1]):
                edge = edges[row]
                if seen[edge, 0] == scenario + 1:
                    repeats[repeated, 0], repeats[repeated, 1] = scenario, row
                    repeats[repeated, 2] = seen[edge, 1]
                    repeated += 1
                else:
                    seen[edge, 0], seen[edge, 1] = scenario + 1, row
                    out_edges[used], out_losses[used] = edge, losses[row]
                    used += 1
        offsets[scenario + 1] = used
    return repeats[:repeated]


def _report_repeats(
    repeats: Array, rows: _Gathered, group: Group, graphs: Graphs, job: Job, findings: Findings
) -> None:
    scenario, row, earlier = repeats.T
    same = rows.losses[row] == rows.losses[earlier]
    findings.warn(REPEATS, row[same], rows.where)

    def conflict(k: int) -> str:
        here, there = (show_amount(rows.losses[r], job.unit) for r in (row[k], earlier[k]))
        return (
            f"{rows.where(row[k])}: conflicting rows: in scenario "
            f"{group.labels[scenario[k]].as_py()!r}, {graphs.name_edge(rows.edges[row[k]])} loses "
            f"{here} here but {there} at {rows.where(earlier[k])}; keep one row"
        )

    findings.problems(
        "conflicting rows", np.flatnonzero(~same), group.networks.take(scenario), conflict
    )

"""Scenario rows, second half: check each scenario of a key range as a whole, and list them.

The list is a group: each scenario's `keys`, `networks` and `labels`, and in `collisions` how many
scenarios before it have the same key. A run's rows stay in their bundles, where solving finds them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core import ModelError
from liability_core.arrays import Array, Integers, offsets_of, ranges
from liability_core.ledger.shares import group_sums
from liability_core.money.amounts import MAX_UNITS
from liability_jobs.model.catalogue import Catalogue, load_catalogue
from liability_jobs.model.column_facts import ColumnFacts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.receipts import NetworkCounts
from liability_jobs.model.workspace import Attempt, Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.rows import show_conflict, warn_of_repeats
from liability_jobs.steps.check.sources import dear_networks
from liability_jobs.steps.check.structure import reader_for
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.unread import UnreadCells
from liability_jobs.steps.shuffle.bundle import HASH_BITS
from liability_jobs.steps.shuffle.gather import Gathered, gather


class WholeTable(NamedTuple):
    """What reading has found of the table of losses."""

    pieces: Sequence[FilePiece]
    columns: ColumnFacts
    # The scratch files that have the marks of its void rows.
    voids: tuple[str, ...]


@dataclass(frozen=True)
class KeyRange:
    """The scenarios in one range of keys, and what is known of their table as a whole."""

    workspace: Workspace
    keys: tuple[int, int]
    scenarios: Gathered
    unread: UnreadCells
    whole: WholeTable


class Checked(NamedTuple):
    """The network of each scenario that is to be solved, and further arrays for the group."""

    networks: Array
    arrays: Mapping[str, Array | pa.Array]


def key_ranges(rows: Integers, limit: int) -> Iterator[tuple[int, int]]:
    """Yield ranges of keys that hold about `limit` rows each, given each network's rows."""
    start = 0
    held = 0
    for network in np.flatnonzero(rows).tolist():
        base = network << HASH_BITS
        count = int(rows[network])
        if held and held + count > limit:
            yield start, base
            held = 0
        if count > limit:
            parts = -(-count // limit)  # Rounded up.
            cuts = [base + (k << HASH_BITS) // parts for k in range(parts + 1)]
            yield from pairwise(cuts)
        else:
            if not held:
                start = base
            held += count
    if held:
        yield start, len(rows) << HASH_BITS


def regroup(
    attempt: Attempt,
    job: Job,
    whole: WholeTable,
    keys: tuple[int, int],
    check: Callable[[KeyRange, Findings], Checked],
) -> NetworkCounts:
    """Check the scenarios in the range of `keys`, store their group, and count those to solve."""
    workspace = attempt.workspace
    graphs = load_catalogue(workspace).graphs
    findings = attempt.findings
    scenarios = gather(workspace, *keys, graphs.baseline.dtype)
    table = reader_for(job.loss_table, job, graphs, findings).table
    unread = UnreadCells(table, job.settings.reading, whole.pieces)
    checked = check(KeyRange(workspace, keys, scenarios, unread, whole), findings)

    collisions = np.arange(len(scenarios.keys)) - np.searchsorted(scenarios.keys, scenarios.keys)
    with attempt.array_file() as group:
        group.add(**checked.arrays)
        group.add(keys=scenarios.keys, networks=scenarios.networks, labels=scenarios.ids)
        group.add(collisions=collisions)
    present, counts = np.unique(checked.networks, return_counts=True)
    return NetworkCounts(present.tolist(), counts.tolist())


def report_repeats(
    scenarios: Gathered,
    repeats: Integers,
    unread: UnreadCells,
    graphs: Graphs,
    unit: int,
    findings: Findings,
) -> None:
    """Report the rows that list an edge again in one scenario.

    A repeat with the same loss counts once, and gets a warning.
    """
    if not len(repeats):
        return
    scenario, row, earlier = repeats.T
    networks = graphs.networks(scenarios.networks[scenario])
    is_same = scenarios.losses[row] == scenarios.losses[earlier]
    columns = np.full(len(row), "", object)
    if is_same.any():
        both = scenarios.numbers(np.append(row[is_same], earlier[is_same]))
        columns[is_same] = unread.differences(both)

    def conflict(k: int) -> str:
        edge = graphs.name_edge(scenarios.edges[row[k]])
        both = show_conflict(scenarios.losses[row[k]], scenarios.losses[earlier[k]], unit)
        return (
            f"{scenarios.where(row[k])}: conflicting rows: in scenario "
            f"{scenarios.ids[scenario[k]].as_py()!r}, {edge} loses {both} at "
            f"{scenarios.where(earlier[k])}; keep one row"
        )

    findings.problems("conflicting rows", np.flatnonzero(~is_same), networks, conflict)
    warn_of_repeats(row[is_same], columns[is_same], scenarios.where, findings)


def report_gaps(scenarios: Gathered, repeats: Integers, graphs: Graphs, findings: Findings) -> None:
    """Report the scenarios that leave out an edge which has no baseline."""
    networks = scenarios.networks
    needed = graphs.without_baseline[networks]
    partial = scenarios.sizes(repeats) < np.diff(graphs.edge_starts)[networks]
    if not ((needed > 0) & partial).any():
        return
    offsets, rows = scenarios.distinct_rows(repeats)
    covered = np.diff(offsets_of(graphs.lacks_baseline[scenarios.edges[rows]])[offsets])

    def gap(scenario: int) -> str:
        edges = np.arange(*graphs.edge_starts[networks[scenario] : networks[scenario] + 2])
        listed = scenarios.edges[rows[offsets[scenario] : offsets[scenario + 1]]]
        lacking = np.setdiff1d(edges[graphs.lacks_baseline[edges]], listed)
        return (
            f"{scenarios.name(scenario)} has no loss for {graphs.name_edge(lacking[0])}, which "
            f"has no baseline either ({len(lacking):,} such edges); give it one in either table"
        )

    findings.problems(
        "missing loss", np.flatnonzero(covered < needed), graphs.networks(networks), gap
    )


def report_dear(
    scenarios: Gathered, catalogue: Catalogue, decimals: int | None, findings: Findings
) -> None:
    """Report the scenarios with a path whose total loss would not fit in a decimal column.

    A rough upper bound picks the few scenarios that are searched for such a path.
    """
    if decimals is None or not len(scenarios.keys):
        return
    graphs = catalogue.graphs
    networks = scenarios.networks
    first, starts, sizes, _ = scenarios.segments
    baselines = group_sums(
        graphs.edge_starts.astype(np.int64), np.maximum(graphs.baseline, 0).astype(float)
    )
    # No path loses more than the whole baseline, plus the largest loss for each listed row.
    ceiling = baselines[networks] + float(scenarios.losses.max()) * group_sums(first, sizes)
    for scenario in np.flatnonzero(ceiling > MAX_UNITS / 2).tolist():
        network = graphs.network_id(networks[scenario])
        if network in findings.rejects:
            continue
        try:
            pack = catalogue.pack(networks[scenario : scenario + 1])
        except ModelError:  # A cycle, which has been reported.
            continue
        segments = slice(first[scenario], first[scenario + 1])
        rows = ranges(starts[segments], sizes[segments])
        losses = np.maximum(graphs.baseline[pack.edges], 0)
        losses[scenarios.edges[rows] - pack.edges[0]] = scenarios.losses[rows]
        for message in dear_networks(pack, losses[None], decimals).values():
            findings.problem("too large", f"{scenarios.name(scenario)}: {message}", network)

"""Scenario rows, first half: read each piece once, and store it as bundles sorted by scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from liability_core.arrays import Amounts, Array, Indices, Integers, offsets_of, ranges
from liability_core.money.draws import Keys
from liability_jobs.model.array_file import ArrayWriter
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import Coded, concatenate, from_numpy, hashes, take, texts, to_numpy
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.receipts import Staged
from liability_jobs.model.scenarios import split_labels
from liability_jobs.model.workspace import Attempt
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.structure import reader_for
from liability_jobs.steps.read.files.fingerprint import FilePiece, joined
from liability_jobs.steps.read.rows import InputRows, Origin
from liability_jobs.steps.shuffle.bundle import SortedRows, keys_of
from liability_jobs.steps.shuffle.edge_index import edge_index
from liability_jobs.steps.shuffle.edges import edges_of
from liability_jobs.steps.shuffle.marks import labels_of, void_marks
from liability_jobs.steps.shuffle.origins import numbers_array
from liability_jobs.steps.shuffle.stretches import Stretches, find_stretches, place_stretches

_VOIDS = "-voids"


def stage(attempt: Attempt, job: Job, pieces: Sequence[FilePiece], bundle_rows: int) -> Staged:
    """Sort the rows of some pieces into bundles. Note the claims that are void, too."""
    graphs = load_catalogue(attempt.workspace).graphs
    findings = attempt.findings
    voids: list[Keys] = []
    reader = reader_for(job.loss_table, job, graphs, findings)
    if job.command == "settle":
        reader = replace(reader, on_void=lambda rows: voids.append(void_marks(rows)))
    index = edge_index(attempt.workspace)
    staged = Staged([], [])
    held: list[_Batch] = []
    for piece in joined(pieces):
        for rows in reader.batches(piece):
            attempt.check()
            held.append(_Batch.of(rows, edges_of(rows, graphs, index, findings), graphs))
            if sum(len(batch.edges) for batch in held) >= bundle_rows:
                _write_bundle(attempt, held, staged)
    if held:
        _write_bundle(attempt, held, staged)
    if voids:
        with attempt.array_file(_VOIDS) as writer:
            writer.add(marks=np.unique(np.concatenate(voids)))
        staged.voids.append(attempt.name + _VOIDS)
    return staged


@dataclass(frozen=True)
class _Batch:
    """Rows that have been read and matched to edges, but not yet sorted."""

    edges: Indices
    losses: Amounts
    origins: list[Origin]
    stretches: Stretches
    # The scenario id of each stretch.
    scenario_ids: Coded
    # These two are `None` if the file lacks the column.
    claim_ids: Coded | None
    statuses: Array | None

    @classmethod
    def of(cls, rows: InputRows, edges: Indices, graphs: Graphs) -> "_Batch":
        ids = labels_of(rows)
        stretches = find_stretches(edges, ids.codes, graphs.edge_network, graphs.edge_starts)
        return cls(
            edges,
            rows.amounts["loss"],
            rows.origins,
            stretches,
            Coded(stretches.label, ids.labels),
            rows.ids["claim_id"] if "claim_id" in rows.columns else None,
            rows.statuses,
        )


def _write_bundle(attempt: Attempt, held: list[_Batch], staged: Staged) -> None:
    """Sort the batches by scenario into one file, and let go of them."""
    # A scenario is a pair of a network and an id. They are numbered as they come.
    ids = concatenate([batch.scenario_ids for batch in held])
    width = np.int64(max(len(ids.labels), 1))
    pairs = np.concatenate([batch.stretches.network for batch in held]) * width + ids.codes
    scenarios = Coded.encode(from_numpy(pairs))
    networks, labels = np.divmod(to_numpy(scenarios.labels, np.int64), width)
    lengths = np.concatenate([batch.stretches.size for batch in held])
    sizes = np.bincount(scenarios.codes, lengths, len(labels)).astype(np.int64)

    # The events of one scenario get one key, so that they are checked together.
    keys = keys_of(networks, hashes(split_labels(ids.labels)[0])[labels])
    order = np.argsort(keys)
    offsets = offsets_of(sizes[order])
    next_row = np.empty(len(order), np.int64)
    next_row[order] = offsets[:-1]
    edges, losses, places = _sorted_rows(held, scenarios.codes, next_row)
    rows = SortedRows(keys[order], take(ids.labels, labels[order]), offsets, edges, losses)
    if any(batch.claim_ids is not None or batch.statuses is not None for batch in held):
        rows = _with_register(rows, held, places)
    suffix = f"-{len(staged.bundles)}"
    with attempt.array_file(suffix) as writer:
        _store_origins(writer, held, places)
        held.clear()
        staged.add(rows.store(writer, attempt.name + suffix), rows.counts())


def _sorted_rows(
    held: list[_Batch], scenario: Indices, next_row: Integers
) -> tuple[Indices, Amounts, Indices]:
    """Return the edges and losses sorted by scenario, and the row at which each stretch starts.

    Stretch k belongs to `scenario[k]`, whose rows go to `next_row` and on.
    """
    room = sum(len(batch.edges) for batch in held)
    edges = np.empty(room, np.int32)
    losses = np.empty(room, held[0].losses.dtype)
    places = []
    done = 0
    for batch in held:
        of_batch = scenario[done : done + len(batch.scenario_ids)]
        places.append(
            place_stretches(
                batch.stretches, of_batch, next_row, batch.edges, batch.losses, edges, losses
            )
        )
        done += len(of_batch)
    rows = next_row.max(initial=0)
    return edges[:rows], losses[:rows], np.concatenate(places)


def _with_register(rows: SortedRows, held: list[_Batch], places: Indices) -> SortedRows:
    """Add the claim ids and the statuses to the sorted rows, given where each stretch went."""
    firsts = offsets_of(np.array([len(batch.edges) for batch in held]))
    starts = np.concatenate([batch.stretches.first + firsts[k] for k, batch in enumerate(held)])
    sizes = np.concatenate([batch.stretches.size for batch in held])
    as_read = np.empty(len(rows.edges), np.int64)
    as_read[ranges(places, sizes)] = ranges(starts, sizes)
    statuses = np.zeros(firsts[-1], np.int8)
    for first, batch in zip(firsts, held, strict=False):
        if batch.statuses is not None:
            statuses[first : first + len(batch.statuses)] = batch.statuses
    rows = rows._replace(statuses=statuses[as_read])
    if all(batch.claim_ids is None for batch in held):
        return rows
    ids = [batch.claim_ids or Coded.constant(None, len(batch.edges)) for batch in held]
    claim_ids = pa.concat_arrays([each.spelt_out() for each in ids])
    return rows._replace(claim_ids=take(claim_ids, as_read))


def _store_origins(bundle: ArrayWriter, held: list[_Batch], places: Indices) -> None:
    """Store the file and row that each stretch came from, for `Origins` to read."""
    firsts = offsets_of(np.array([len(batch.edges) for batch in held]))
    starts = [batch.stretches.first + int(firsts[k]) for k, batch in enumerate(held)]
    origins = [origin for batch in held for origin in batch.origins]
    bundle.add(stretch_places=places, stretch_origins=np.concatenate(starts), origin_starts=firsts)
    bundle.add(places=texts([str(origin.place) for origin in origins]))
    bundle.add(files=texts([origin.place.file for origin in origins]))
    bundle.add(first_numbers=np.array([origin.numbers[0] for origin in origins]))
    for part, origin in enumerate(origins):
        if not isinstance(origin.numbers, range):
            bundle.add(**{numbers_array(part): np.array(origin.numbers)})

"""Scenario rows, first half: read each piece once, and store it as runs sorted by scenario.

A scenario's key is its network's number followed by a hash of its id. Keys spread evenly, so the
second half can divide the scenarios by key range without anyone ever listing them all.
"""

from collections.abc import Callable, Sequence

import numpy as np

from liability_core.arrays import Array, Indices, Integers, offsets_of
from liability_jobs.check.structure import reader_for
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import Coded, concatenate, from_numpy, hashes, take, texts, to_numpy
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.receipts import NetworkCounts, Staged
from liability_jobs.model.workspace import Attempt
from liability_jobs.read.fingerprint import FilePiece
from liability_jobs.read.rows import InputRows
from liability_jobs.shuffle.edge_index import edge_index, place_stretches, stretches
from liability_jobs.shuffle.edges import edges_of
from liability_jobs.spec.settings import Job
from liability_jobs.storage.array_file import ArrayFile

HASH_BITS = 40
# Every so many keys of a run are stored again, as an index that is cheap to read.
SAMPLE = 256


def stage(attempt: Attempt, job: Job, pieces: Sequence[FilePiece], run_rows: int) -> Staged:
    """Write a sorted run whenever `run_rows` rows have been read."""
    graphs, findings = load_catalogue(attempt.workspace).graphs, attempt.findings
    reader, index = reader_for(job.loss_table, job, graphs, findings), edge_index(attempt.workspace)
    staged = Staged({})
    held: list[tuple[InputRows, Indices]] = []
    for piece in pieces:
        for rows in reader.batches(piece):
            attempt.check()
            held.append((rows, edges_of(rows, graphs, index, findings)))
            for column in ("network_id", "from_agent", "to_agent", "contract_id"):
                del rows.ids[column]
            if sum(len(edges) for _, edges in held) >= run_rows:
                _write_run(attempt, graphs, held, staged)
    if held:
        _write_run(attempt, graphs, held, staged)
    return staged


def origins_of(run: ArrayFile) -> Callable[[int], str]:
    """A function that names the file and row that a row of the run came from."""
    places, starts, files = (
        run.read("stretch_places"),
        run.read("origin_starts"),
        run.text("places"),
    )
    order = np.argsort(places)
    places, origins = places[order], run.read("stretch_origins")[order]

    def origin(row: int) -> str:
        stretch = np.searchsorted(places, np.int32(row), "right") - 1
        position = int(origins[stretch] + row - places[stretch])
        part = int(np.searchsorted(starts, position, "right")) - 1
        offset = position - int(starts[part])
        if f"numbers{part}" in run:
            number = run.read(f"numbers{part}", offset, offset + 1)[0]
        else:
            number = run.read("first_numbers")[part] + offset
        return f"{files[part].as_py()} {number}"

    return origin


def _write_run(
    attempt: Attempt, graphs: Graphs, held: list[tuple[InputRows, Indices]], staged: Staged
) -> None:
    ids = [rows.ids["scenario_id"] for rows, _ in held]
    origins = [origin for rows, _ in held for origin in rows.origins]
    firsts = offsets_of(np.array([len(edges) for _, edges in held]))
    parts = [
        stretches(edges, own.codes, graphs.edge_network)
        for own, (_, edges) in zip(ids, held, strict=True)
    ]
    scenarios = concatenate(
        [Coded(part[:, 3], own.labels) for part, own in zip(parts, ids, strict=True)]
    )
    width = np.int64(max(len(scenarios.labels), 1))
    pairs = np.concatenate([part[:, 2] for part in parts]) * width + scenarios.codes
    numbered = Coded.encode(from_numpy(pairs))
    networks, labels = np.divmod(to_numpy(numbered.labels, np.int64), width)
    lengths = np.concatenate([part[:, 1] - part[:, 0] for part in parts])
    sizes = np.bincount(numbered.codes, lengths, len(labels)).astype(np.int64)
    keys = _keys(networks, hashes(scenarios.labels)[labels])
    order = np.argsort(keys)
    offsets = offsets_of(sizes[order])
    cursor = np.empty(len(order), np.int64)
    cursor[order] = offsets[:-1]
    out = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], graphs.baseline.dtype)
    places, bounds = [], offsets_of(np.array([len(part) for part in parts]))
    for k, (rows, edges) in enumerate(held):
        own = numbered.codes[bounds[k] : bounds[k + 1]]
        places.append(place_stretches(parts[k], own, cursor, (edges, rows.amounts["loss"]), out))
    held.clear()

    with attempt.array_file(f"-{len(staged.files)}") as run:
        run.add(edges=out[0], losses=out[1], offsets=offsets, stretch_places=np.concatenate(places))
        run.add(
            stretch_origins=np.concatenate(
                [p[:, 0] + int(f) for p, f in zip(parts, firsts, strict=False)]
            )
        )
        run.add(keys=keys[order], labels=take(scenarios.labels, labels[order]))
        run.add(
            sample=keys[order][::SAMPLE],
            places=texts([origin.place for origin in origins]),
            origin_starts=firsts,
            first_numbers=np.array([origin.numbers[0] for origin in origins]),
        )
        for part, origin in enumerate(origins):
            if not isinstance(origin.numbers, range):
                run.add(**{f"numbers{part}": np.array(origin.numbers)})
    present, place = np.unique(networks, return_inverse=True)
    counts = np.bincount(place, sizes).astype(np.int64)
    staged.files[attempt.files[-1].name] = NetworkCounts(present.tolist(), counts.tolist())


def _keys(networks: Array, hashed: Array) -> Integers:
    low = (hashed >> np.uint64(64 - HASH_BITS)).astype(np.int64)
    return (networks.astype(np.int64) << HASH_BITS) | low

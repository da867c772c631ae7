"""Scenario rows, first half: read each piece once, and store it as runs sorted by scenario.

A scenario's key is its network's number followed by a hash of its id. Keys spread evenly, so the
second half can divide the scenarios by key range without anyone ever listing them all.
"""

from collections.abc import Callable, Sequence

import numpy as np

from liability_core.arrays import Array, Indices, Integers, offsets_of
from liability_jobs.check.rows import known_agents, known_networks
from liability_jobs.check.structure import reader_for
from liability_jobs.model.catalogue import Graphs, load_catalogue
from liability_jobs.model.coded import Coded, concatenate, from_numpy, hashes, take, texts, to_numpy
from liability_jobs.model.findings import Findings
from liability_jobs.model.workspace import Attempt
from liability_jobs.read.fingerprint import FilePiece
from liability_jobs.read.rows import InputRows
from liability_jobs.shuffle.edge_index import edge_index, find_edges, place_stretches, stretches
from liability_jobs.spec.settings import Job
from liability_jobs.storage.array_file import ArrayFile

HASH_BITS = 40
# Every so many keys of a run are stored again, as an index that is cheap to read.
SAMPLE = 256


def stage(attempt: Attempt, job: Job, pieces: Sequence[FilePiece], run_rows: int) -> None:
    """The receipt's `runs` has, for each run, its name and its rows by network."""
    graphs, findings = load_catalogue(attempt.workspace).graphs, attempt.receipt.findings
    reader = reader_for(job.loss_table, job.reading, job.decimals, graphs, findings)
    attempt.receipt.facts["runs"] = []
    held: list[tuple[InputRows, Indices]] = []
    for piece in pieces:
        for rows in reader.batches(piece):
            attempt.check()
            edges = _edges_of(rows, graphs, edge_index(attempt.workspace), findings)
            held.append((rows, edges))
            for column in ("network_id", "from_agent", "to_agent"):
                del rows.ids[column]
            if sum(len(edges) for _, edges in held) >= run_rows:
                _write_run(attempt, graphs, held)
    if held:
        _write_run(attempt, graphs, held)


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


def _edges_of(rows: InputRows, graphs: Graphs, index: Indices, findings: Findings) -> Indices:
    ids = [rows.ids[column] for column in ("network_id", "from_agent", "to_agent")]
    vocabularies = graphs.network_ids, graphs.vocabulary, graphs.vocabulary
    places = tuple(column.places(known) for column, known in zip(ids, vocabularies, strict=True))
    edges = find_edges(index, tuple(column.codes for column in ids), places)
    if edges.min() >= 0 and rows.usable.all():
        return edges
    networks = known_networks(rows, graphs, findings)
    for column in ("from_agent", "to_agent"):
        known_agents(rows, column, networks, graphs, findings)
    rows.report(
        findings,
        "unknown edge",
        np.flatnonzero((edges < 0) & rows.usable),
        lambda r: (
            f"network {ids[0].text(r)!r} has no edge {ids[1].text(r)!r} -> "
            f"{ids[2].text(r)!r}; correct the row, or add the edge to the networks table"
        ),
    )
    edges[~rows.usable] = -1
    return edges


def _write_run(attempt: Attempt, graphs: Graphs, held: list[tuple[InputRows, Indices]]) -> None:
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

    runs = attempt.receipt.facts["runs"]
    with attempt.array_file(f"-{len(runs)}") as run:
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
    name = attempt.receipt.files[-1].name
    runs.append({"name": name, "networks": present.tolist(), "rows": counts.tolist()})


def _keys(networks: Array, hashed: Array) -> Integers:
    low = (hashed >> np.uint64(64 - HASH_BITS)).astype(np.int64)
    return (networks.astype(np.int64) << HASH_BITS) | low

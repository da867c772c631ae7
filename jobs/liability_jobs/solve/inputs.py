"""Load a block: its graph, its losses and its events."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from liability_core._native.compile import kernel
from liability_core.arrays import (
    Amounts,
    Array,
    Floats,
    Indices,
    Integers,
    find,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.ledger.shares import Paths, group_sums
from liability_core.money import draws
from liability_core.money.amounts import MAX_UNITS, to_units, units_of
from liability_jobs.check.coverage import BASELINE, scenario_keys
from liability_jobs.check.structure import dear_networks
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import Catalogue, Graphs, NetworkPack
from liability_jobs.model.coded import Coded, concatenate, from_numpy, hashes, take
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.tasks import SolveTask
from liability_jobs.shuffle.cancelled import cancelled_paths
from liability_jobs.shuffle.gather import Gathered, gather
from liability_jobs.spec.settings import Draws, Job


@dataclass(frozen=True)
class Names:
    """The ids of a pack's networks and agents, each label once as Parquet wants it."""

    networks: Coded
    agents: Coded

    @classmethod
    def of(cls, graphs: Graphs, pack: NetworkPack) -> "Names":
        used, codes = np.unique(graphs.agent_label[pack.agents], return_inverse=True)
        networks = Coded(pack.network_of, take(graphs.network_ids, pack.networks))
        return cls(networks, Coded(codes.astype(np.int32), take(graphs.vocabulary, used)))


@dataclass(frozen=True)
class Events:
    """By network, then scenario, then source."""

    pack: NetworkPack
    sources: Indices
    # Per event: the row of `losses`, the place in `sources`, and more.
    scenario: Indices
    source: Indices
    scenario_ids: Coded
    probability: Floats
    # Shape (scenarios, edges). For a settlement there are only the paths.
    losses: Amounts | None
    paths: Paths | None = None


def load_events(workspace: Workspace, job: Job, catalogue: Catalogue, block: SolveTask) -> Events:
    graphs = catalogue.graphs
    pack = graphs.pack(block.unit.numbers())
    group = _load_scenarios(workspace, block, graphs, pack)
    listed = np.bincount(find(pack.networks, group.networks), minlength=len(pack.networks))
    row = ranges(np.zeros_like(listed), listed).astype(np.int32)
    # What turns a catalogue's edge number into the pack's, for each scenario.
    local_first = pack.graph.first_edge[pack.first_agent[:-1]]
    shift = np.repeat(graphs.edge_starts[pack.networks] - local_first, listed)
    if job.command == "settle":
        return _settled_events(pack, group, graphs, row, shift)
    if job.draws:
        counts = np.full(len(listed), len(block.scenarios))
        labels = from_numpy(np.arange(block.scenarios.start, block.scenarios.stop)).cast(
            pa.string()
        )
        ids = Coded(np.tile(np.arange(len(labels), dtype=np.int32), len(counts)), labels)
        losses = draw_losses(job.draws, job.decimals, graphs, pack, block.scenarios)
    else:
        counts = np.maximum(listed, 1)
        ids = concatenate(
            [Coded.encode(group.labels), Coded.constant(BASELINE, int(listed.min() == 0))]
        )
        ids = ids.take(
            np.where(np.repeat(listed, counts) > 0, ranges(offsets_of(listed)[:-1], counts), -1)
        )
        losses = np.tile(np.maximum(graphs.baseline[pack.edges], 0), (counts.max(), 1))
        _overlay(losses, row, shift, group.segments.arrays, group.edges, group.losses)
    del group
    if job.decimals is not None:
        edge_counts = counts[pack.network_of[pack.graph.tails]]
        losses[np.arange(len(losses))[:, None] >= edge_counts] = 0  # Padding is never too dear.
        if dear := dear_networks(pack, losses, job.decimals):
            raise NetworkError({graphs.network_id(n): message for n, message in dear.items()})
    return _shocked_events(catalogue, block, pack, counts, ids, losses)


def draw_losses(
    spec: Draws, decimals: int | None, graphs: Graphs, pack: NetworkPack, scenarios: range
) -> Amounts:
    graph, names = pack.graph, Names.of(graphs, pack)
    agents = hashes(names.agents.labels)[names.agents.codes]
    networks = hashes(names.networks.labels)[names.networks.codes[graph.tails]]
    keys = draws.edge_keys(spec.seed, networks, agents[graph.tails], agents[graph.heads])
    unit = 10.0 ** (decimals or 0)
    if (
        decimals is not None
        and (certain := _certain_losses(spec, decimals, graphs, pack)) is not None
    ):
        return np.tile(certain, (len(scenarios), 1))
    if spec.family == "uniform":
        drawn = draws.uniform(keys, scenarios.start, scenarios.stop, *spec.parameters)
    else:
        baseline = graphs.baseline[pack.edges] / unit
        drawn = draws.lognormal(keys, scenarios.start, scenarios.stop, baseline, *spec.parameters)
    if decimals is None:
        return drawn
    flat = np.minimum(drawn, 2 * MAX_UNITS / unit, out=drawn).reshape(-1)
    for start in range(
        0, len(flat), 1 << 16
    ):  # In place, as the matrix is most of a task's memory.
        some = flat[start : start + (1 << 16)]
        some.view(np.int64)[:] = to_units(some, decimals)[0]
    return drawn.view(np.int64)


def _certain_losses(
    spec: Draws, decimals: int, graphs: Graphs, pack: NetworkPack
) -> Amounts | None:
    """Each edge's units where nothing is left to chance. A float would spoil their last digits."""
    if spec.family == "lognormal":
        return graphs.baseline[pack.edges] if spec.parameters == (0,) else None
    low, high = spec.parameters
    if low < high:
        return None
    return np.full(len(pack.edges), min(units_of(low, 10**decimals), MAX_UNITS))


def _load_scenarios(
    workspace: Workspace, block: SolveTask, graphs: Graphs, pack: NetworkPack
) -> Gathered:
    low = high = before = 0
    if block.spans:
        (first, start, _), (last, _, stop) = block.spans[0], block.spans[-1]
        low, before = (
            int(workspace.array_file(first).read(c, start, start + 1)[0]) for c in ("keys", "twins")
        )
        high = int(workspace.array_file(last).read("keys", stop - 1, stop)[0]) + 1
    found = gather(workspace, low, high, graphs.baseline.dtype)
    own = before + np.arange(sum(stop - start for _, start, stop in block.spans))
    return found.select(own[np.isin(found.networks[own], pack.networks)])


@kernel
def _overlay(
    matrix: Amounts,
    row: Indices,
    shift: Array,
    segments: tuple[Integers, ...],
    edges: Indices,
    losses: Amounts,
) -> None:
    first, starts, sizes = segments
    for scenario in range(len(row)):
        target, offset = matrix[row[scenario]], shift[scenario]
        for segment in range(first[scenario], first[scenario + 1]):
            for at in range(
                np.uint64(starts[segment]), np.uint64(starts[segment] + sizes[segment])
            ):
                target[np.uint32(edges[at] - offset)] = losses[at]


def _shocked_events(
    catalogue: Catalogue,
    block: SolveTask,
    pack: NetworkPack,
    counts: Integers,
    ids: Coded,
    losses: Amounts,
) -> Events:
    """`counts` are each network's scenarios in this block, and `ids` their ids in that order."""
    shocks = catalogue.shocks
    places = np.arange(block.sources.start, block.sources.stop)
    places = places[pack.local(shocks.sources[places]) >= 0]
    sources, spread = pack.local(shocks.sources[places]), shocks.spread[places]
    network, slot_network = pack.network_of[sources], group_of(offsets_of(counts))

    general = np.flatnonzero(spread >= 0)
    per_network = np.bincount(network[general], minlength=len(counts))
    slot = np.repeat(np.arange(len(ids)), per_network[slot_network])
    source = general[ranges(offsets_of(per_network)[slot_network], per_network[slot_network])]
    probability = (spread / (block.all_scenarios or counts[network]))[source]

    rows = np.arange(
        *np.searchsorted(shocks.listed_source, [block.sources.start, block.sources.stop])
    )
    rows = rows[find(places, shocks.listed_source[rows]) >= 0]
    if len(rows):
        own = find(places, shocks.listed_source[rows])
        keys = scenario_keys(slot_network, ids, ids.labels)
        order = np.argsort(keys)
        named = Coded.encode(take(shocks.listed_scenario, rows))
        at = find(keys[order], scenario_keys(network[own], named, ids.labels))
        slot, source = np.append(slot, order[at[at >= 0]]), np.append(source, own[at >= 0])
        probability = np.append(probability, shocks.listed_probability[rows[at >= 0]])
        order = np.lexsort((source, slot))
        slot, source, probability = slot[order], source[order], probability[order]
    scenario = ranges(np.zeros_like(counts), counts).astype(np.int32)[slot]
    return Events(
        pack, sources, scenario, source.astype(np.int32), ids.take(slot), probability, losses
    )


def _settled_events(
    pack: NetworkPack, found: Gathered, graphs: Graphs, row: Indices, shift: Array
) -> Events:
    cancelled = cancelled_paths(found, found.repeats(len(graphs.heads)), graphs)
    offsets, losses = cancelled.offsets, cancelled.losses
    edges = (cancelled.edges - np.repeat(shift, np.diff(offsets))).astype(np.int32)
    sources, place = np.unique(pack.graph.tails[edges[offsets[:-1]]], return_inverse=True)
    source = place.astype(np.int32)
    paths = Paths(row, source, group_sums(offsets, losses), offsets, edges, losses)
    return Events(
        pack, sources, row, source, Coded.encode(found.labels), np.ones(len(row)), None, paths
    )

"""Load what a solving task works on: its networks, its losses and its events."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Amounts,
    Array,
    Floats,
    Indices,
    Integers,
    count_up,
    find,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.graph.paths import Paths
from liability_core.ledger.shares import group_sums
from liability_jobs.check.sources import dear_networks
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import LISTED, Catalogue
from liability_jobs.model.coded import Coded, concatenate, from_numpy, take
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.scenarios import BASELINE, scenario_keys
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.tasks import SolveTask
from liability_jobs.shuffle.cancelled import cascades
from liability_jobs.shuffle.gather import Gathered, gather
from liability_jobs.solve.losses import drawn_losses, listed_losses
from liability_jobs.spec.settings import Job


@dataclass(frozen=True)
class Settlement:
    """What was really cancelled in each event, and the step at which each edge was."""

    paths: Paths
    steps: Indices


@dataclass(frozen=True)
class Events:
    """By network, then scenario, then source."""

    pack: NetworkPack
    # The shocked agents.
    sources: Indices
    # Per event: its row of `losses`, its place in `sources`, and more.
    scenario: Indices
    source: Indices
    scenario_ids: Coded
    probability: Floats
    # A run has losses, of the shape (scenarios, edges). A settlement has none.
    losses: Amounts | None
    settlement: Settlement | None = None


def load_events(workspace: Workspace, job: Job, catalogue: Catalogue, task: SolveTask) -> Events:
    graphs, pack = catalogue.graphs, catalogue.pack(task.pack.numbers())
    listed = _listed_scenarios(workspace, task, pack)
    # Networks lie side by side, so the first scenario of each shares row 0 of the losses.
    counts = np.bincount(find(pack.networks, listed.networks), minlength=len(pack.networks))
    row = count_up(counts)
    # What turns the catalogue's edge numbers into the pack's, for each listed scenario.
    own_first = offsets_of(np.diff(graphs.edge_starts)[pack.networks])[:-1]
    shift = np.repeat(graphs.edge_starts[pack.networks] - own_first, counts)
    if job.command == "settle":
        return _settled_events(job, catalogue, pack, listed, row, shift)

    if job.draws:
        labels = from_numpy(np.arange(task.scenarios.start, task.scenarios.stop)).cast(pa.string())
        counts = np.full(len(counts), len(labels))
        ids = Coded(count_up(counts), labels)
        losses = drawn_losses(job.draws, job.decimals, pack, task.scenarios)
    else:
        ids = _scenario_ids(listed, counts)
        counts = np.maximum(counts, 1)
        losses = listed_losses(pack, listed, row, shift, counts.max())
    del listed
    if job.decimals is not None:
        if counts.min() < counts.max():  # Padding is never too dear.
            losses[np.arange(len(losses))[:, None] >= counts[pack.network_of[pack.tails]]] = 0
        if dear := dear_networks(pack, losses, job.decimals):
            raise NetworkError(dear)
    return _shocked_events(catalogue, task, pack, counts, ids, losses)


def _scenario_ids(listed: Gathered, counts: Array) -> Coded:
    """The listed ids, with BASELINE in the place of each network that has none."""
    if counts.all():
        return Coded.encode(listed.labels)
    ids = concatenate([Coded.encode(listed.labels), Coded.constant(BASELINE, 1)])
    baseline, unlisted = len(ids) - 1, offsets_of(counts)[:-1][counts == 0]
    return ids.take(np.insert(np.arange(baseline), unlisted, baseline))


def _listed_scenarios(workspace: Workspace, task: SolveTask, pack: NetworkPack) -> Gathered:
    low = high = twins_before = 0
    if task.spans:
        (first, start, _), (last, _, stop) = task.spans[0], task.spans[-1]
        low = int(workspace.array_file(first).read("keys", start, start + 1)[0])
        twins_before = int(workspace.array_file(first).read("twins", start, start + 1)[0])
        high = int(workspace.array_file(last).read("keys", stop - 1, stop)[0]) + 1
    found = gather(workspace, low, high, pack.graphs.baseline.dtype)
    own = twins_before + np.arange(sum(stop - start for _, start, stop in task.spans))
    return found.select(own[np.isin(found.networks[own], pack.networks)])


def _shocked_events(
    catalogue: Catalogue,
    task: SolveTask,
    pack: NetworkPack,
    counts: Integers,
    ids: Coded,
    losses: Amounts,
) -> Events:
    """`counts` are each network's scenarios in this task, and `ids` their ids in that order.

    A slot is a place in `ids`. An event is a slot and a source of the slot's network.
    """
    shocks = catalogue.shocks
    places = np.arange(task.sources.start, task.sources.stop)
    places = places[pack.local(shocks.sources[places]) >= 0]
    sources, spread = pack.local(shocks.sources[places]), shocks.spread[places]
    network, slot_network = pack.network_of[sources], group_of(offsets_of(counts))

    # Sources who are shocked in every scenario.
    general = np.flatnonzero(spread != LISTED).astype(np.int32)
    per_network = np.bincount(network[general], minlength=len(counts))
    slot = group_of(offsets_of(per_network[slot_network]))
    if len(counts) == 1:
        source = np.tile(general, len(ids))
    else:
        source = general[ranges(offsets_of(per_network)[slot_network], per_network[slot_network])]
    probability = (spread / (task.all_scenarios or counts[network])).take(source)

    # Events that the shocks table lists one by one.
    rows = np.arange(
        *np.searchsorted(shocks.listed_source, [task.sources.start, task.sources.stop])
    )
    rows = rows[find(places, shocks.listed_source[rows]) >= 0]
    if len(rows):
        own = find(places, shocks.listed_source[rows]).astype(np.int32)
        keys = scenario_keys(slot_network, ids, ids.labels)
        by_key = np.argsort(keys).astype(np.int32)
        named = Coded.encode(take(shocks.listed_scenario, rows))
        at = find(keys[by_key], scenario_keys(network[own], named, ids.labels))
        slot, source = np.append(slot, by_key[at[at >= 0]]), np.append(source, own[at >= 0])
        probability = np.append(probability, shocks.listed_probability[rows[at >= 0]])
        order = np.lexsort((source, slot))
        slot, source, probability = slot[order], source[order], probability[order]
    scenario = count_up(counts).take(slot)
    return Events(pack, sources, scenario, source, ids.take(slot), probability, losses)


def _settled_events(
    job: Job, catalogue: Catalogue, pack: NetworkPack, listed: Gathered, row: Indices, shift: Array
) -> Events:
    found = cascades(listed, listed.repeats(len(catalogue.graphs.heads)), catalogue, job.branching)
    edges = (found.edges - np.repeat(shift, np.diff(found.offsets))).astype(np.int32)
    sources, place = np.unique(pack.local(found.agents), return_inverse=True)
    source, totals = place.astype(np.int32), group_sums(found.offsets, found.losses)
    paths = Paths(row, source, totals, found.offsets, edges, found.losses)
    ids, certain = Coded.encode(listed.labels), np.ones(len(row))
    return Events(pack, sources, row, source, ids, certain, None, Settlement(paths, found.steps))

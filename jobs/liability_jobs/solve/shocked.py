"""The events of a run, which are played under each rule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Amounts,
    Floats,
    Indices,
    count_up,
    find,
    group_of,
    offsets_of,
    ranges,
)
from liability_core.games.play import EventPlayer
from liability_core.ledger.booking import Bookkeeper
from liability_core.ledger.shares import LedgerRows
from liability_core.rules.base import Rule
from liability_jobs.check.sources import dear_networks
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import LISTED, Catalogue, Shocks
from liability_jobs.model.coded import Coded, concatenate, from_numpy, take
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.scenarios import BASELINE, Slots
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.tasks import SolveTask
from liability_jobs.solve.events import Events, Listed, Played
from liability_jobs.solve.losses import drawn_losses, listed_losses
from liability_jobs.spec.settings import Job


@dataclass(frozen=True)
class ShockedEvents(Events):
    """With their losses, of the shape (scenarios, edges)."""

    losses: Amounts

    def under(self, rule: Rule) -> Played:
        outcomes = self._player.play(rule)
        arcs = outcomes.paths
        edges = self.pack.unfolding.cancelled(self.losses, arcs.scenario, arcs.offsets, arcs.edges)
        return Played(replace(arcs, edges=edges), outcomes=outcomes)

    def contingent_shares(self, rule: Rule, played: Played) -> Iterator[tuple[slice, LedgerRows]]:
        """The pack has no cycle, so its states are its agents."""
        assert played.outcomes is not None
        keeper = Bookkeeper(rule, self.pack.graph, self.parts, self._player.losses, self.job.unit)
        return keeper.book(played.outcomes.paths)

    @cached_property
    def _player(self) -> EventPlayer:
        arc_losses = self.pack.unfolding.arc_losses(self.losses)
        shocked = self.parts.sources, self.scenario, self.source
        return EventPlayer(self.pack.graph, arc_losses, self.job.unit, *shocked)


def shocked_events(
    workspace: Workspace, job: Job, catalogue: Catalogue, task: SolveTask
) -> ShockedEvents:
    pack = catalogue.pack(task.pack.numbers())
    slots, losses = _scenarios(workspace, job, task, pack)
    if job.decimals is not None:
        losses[slots.padding(pack)] = 0  # It is never too dear.
        if dear := dear_networks(pack, losses, job.decimals):
            raise NetworkError(dear)
    sources, slot, source, probability = _shocks(catalogue.shocks, task, pack, slots)
    scenario, ids = slots.row.take(slot), slots.ids.take(slot)
    return ShockedEvents(job, catalogue, pack, sources, scenario, source, ids, probability, losses)


def _scenarios(
    workspace: Workspace, job: Job, task: SolveTask, pack: NetworkPack
) -> tuple[Slots, Amounts]:
    if job.draws:
        labels = from_numpy(np.arange(task.scenarios.start, task.scenarios.stop)).cast(pa.string())
        counts = np.full(len(pack.networks), len(labels))
        losses = drawn_losses(job.draws, job.decimals, pack, task.scenarios)
        return Slots(counts, Coded(count_up(counts), labels)), losses

    listed = Listed.load(workspace, task, pack)
    ids = Coded.encode(listed.scenarios.labels)
    if not listed.counts.all():  # A network with no scenario rows has its baseline.
        baseline, places = len(ids), offsets_of(listed.counts)[:-1][listed.counts == 0]
        ids = concatenate([ids, Coded.constant(BASELINE, 1)])
        ids = ids.take(np.insert(np.arange(baseline), places, baseline))
    counts = np.maximum(listed.counts, 1)
    losses = listed_losses(pack, listed.scenarios, listed.row, listed.shift, counts.max())
    return Slots(counts, ids), losses


def _shocks(
    shocks: Shocks, task: SolveTask, pack: NetworkPack, slots: Slots
) -> tuple[Indices, Indices, Indices, Floats]:
    """The task's sources; and each event's slot, place among those, and probability."""
    places = np.arange(task.sources.start, task.sources.stop)
    places = places[pack.local(shocks.sources[places]) >= 0]
    sources, spread = pack.local(shocks.sources[places]), shocks.spread[places]
    network = pack.network_of[sources]

    # Sources who are shocked in every scenario.
    general = np.flatnonzero(spread != LISTED).astype(np.int32)
    per_network = np.bincount(network[general], minlength=len(slots.counts))
    slot = group_of(offsets_of(per_network[slots.network]))
    if len(slots.counts) == 1:
        source = np.tile(general, len(slots.ids))
    else:
        source = general[ranges(offsets_of(per_network)[slots.network], per_network[slots.network])]
    probability = (spread / (task.all_scenarios or slots.counts[network])).take(source)

    # Events that the shocks table lists one by one.
    rows = np.arange(
        *np.searchsorted(shocks.listed_source, [task.sources.start, task.sources.stop])
    )
    rows = rows[find(places, shocks.listed_source[rows]) >= 0]
    if len(rows):
        listed = find(places, shocks.listed_source[rows]).astype(np.int32)
        named = slots.find(network[listed], Coded.encode(take(shocks.listed_scenario, rows)))
        in_task = named >= 0
        slot, source = np.append(slot, named[in_task]), np.append(source, listed[in_task])
        probability = np.append(probability, shocks.listed_probability[rows[in_task]])
        order = np.lexsort((source, slot))
        slot, source, probability = slot[order], source[order], probability[order]
    return sources, slot, source, probability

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
from liability_core.games.play import EventPlayer, Outcomes
from liability_core.games.purses import ALONE
from liability_core.ledger.booking import Bookkeeper
from liability_core.ledger.shares import LedgerRows
from liability_core.money.amounts import TIE
from liability_core.rules import RULES
from liability_core.rules.base import Rule, is_pro_rata, minds_owner, weighting_of
from liability_jobs.model.catalogue import LISTED, Catalogue, Shocks
from liability_jobs.model.coded import Coded, concatenate, from_numpy, take
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.receipts import Rows
from liability_jobs.model.scenarios import BASELINE, Slots
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.tasks import SolveTask
from liability_jobs.steps.solve.events import Events, Listed, Played
from liability_jobs.steps.solve.losses import (
    drawn_losses,
    listed_losses,
    refuse_dear,
    stated_losses,
    with_knock_ons,
)


@dataclass(frozen=True)
class ShockedEvents(Events):
    """Events that may happen, with their scenarios and what the parties report of the losses."""

    losses: Amounts
    slots: Slots

    def under(self, rule: Rule) -> Played:
        chosen_on = self._chosen_on
        if minds_owner(rule):
            outcomes = self._without_agreement
        elif weighting_of(rule) and "playbook" in self.job.inputs:
            chosen_on, outcomes = self._by_playbook
        elif weighting_of(rule) and self.is_member is not None:
            outcomes = self._in_pool
        else:
            outcomes = self._player.play(rule)
        arcs = outcomes.paths
        edges = self.pack.unfolding.cancelled(chosen_on, arcs.scenario, arcs.offsets, arcs.edges)
        paths = replace(arcs, edges=edges)
        if chosen_on is not self.losses:  # Whatever they chose on, they are billed the true losses.
            paths = paths.priced(self.losses)
            outcomes = Outcomes.of_one_play(replace(paths, edges=arcs.edges), self._efficient_loss)
        return Played(paths, outcomes=outcomes)

    def contingent_shares(self, rule: Rule, played: Played) -> Iterator[tuple[slice, LedgerRows]]:
        assert played.outcomes is not None
        if is_pro_rata(rule):  # In equilibrium, no mover adds a loss.
            yield slice(0, len(self.source)), self._pro_rata_shares(played.paths.total)
            return
        # The pack has no cycle, so its states are its agents.
        keeper = Bookkeeper(rule, self.pack.graph, self.parts, self._player.losses, self.job.unit)
        yield from keeper.book(played.outcomes.paths)

    def other_rows(self, task: SolveTask) -> Iterator[Rows]:
        """Yield the disputes. Of the tasks that have these scenarios, only the first lists them."""
        pack = self.pack
        slots = self.slots
        is_first = task.sources.start == self.catalogue.first_source[task.pack.networks.start]
        if not is_first or not self.job.writes("disputes"):
            return
        supplier, customer = self._reports
        slack = TIE if self.job.settings.decimals is None else 0
        differs = np.abs(supplier - customer) > slack * np.minimum(supplier, customer)
        row, edge = np.nonzero(differs & ~slots.padding(pack) & pack.graphs.is_used[pack.edges])
        slot = offsets_of(slots.counts)[pack.network_of[pack.tails[edge]]] + row
        columns = {
            "network_id": pack.network_ids.take(pack.tails[edge]),
            "scenario_id": slots.ids.take(slot),
            **{name: ids.take(edge) for name, ids in pack.edge_ids.items()},
        }
        reports = {"supplier_report": supplier[row, edge], "customer_report": customer[row, edge]}
        yield Rows("disputes", {**columns, **reports})

    @cached_property
    def _reports(self) -> tuple[Amounts, Amounts]:
        return stated_losses(self.catalogue.stated, self.pack, self.slots, self.losses)

    @cached_property
    def _chosen_on(self) -> Amounts:
        """Return the losses that movers choose on: the true ones, or the sum of two reports.

        The sum gives the same choices as their mean, and is whole where they are.
        """
        if "reports" not in self.job.inputs:
            return self.losses
        for reported in self._reports:
            refuse_dear(reported, self.job, self.pack, self.slots)
        return np.add(*self._reports)

    @cached_property
    def _player(self) -> EventPlayer:
        return self._player_on(self._chosen_on)

    @cached_property
    def _efficient_loss(self) -> Amounts:
        if self._chosen_on is self.losses:
            return self._player.efficient_loss
        return self._player_on(self.losses).efficient_loss

    @cached_property
    def _by_playbook(self) -> tuple[Amounts, Outcomes]:
        """Return what movers choose on if members go by the playbook, and the play on that."""
        chosen_on = with_knock_ons(self.catalogue, self.pack, self.losses)
        player = self._player_on(chosen_on)
        purses = self.catalogue.movers(self.pack).purse
        if (purses == ALONE).all():  # Each mover takes its least, which a sweep finds faster.
            return chosen_on, player.play(RULES["local"])
        return chosen_on, player.play_purses(purses)

    @cached_property
    def _in_pool(self) -> Outcomes:
        return self._player.play_purses(self.catalogue.purses(self.pack, pooled=True))


def shocked_events(
    workspace: Workspace, job: Job, catalogue: Catalogue, task: SolveTask
) -> ShockedEvents:
    """Load or draw the events of one task of a run."""
    pack = catalogue.pack(task.pack.numbers())
    slots, losses = _scenarios(workspace, job, task, pack)
    refuse_dear(losses, job, pack, slots)
    sources, slot, source, probability = _shocks(catalogue.shocks, task, pack, slots)
    scenario = slots.row.take(slot)
    ids = slots.ids.take(slot)
    return ShockedEvents(
        job, catalogue, pack, sources, scenario, source, ids, probability, losses, slots
    )


def _scenarios(
    workspace: Workspace, job: Job, task: SolveTask, pack: NetworkPack
) -> tuple[Slots, Amounts]:
    """Return the task's scenarios, and their matrix of losses."""
    if job.settings.draws:
        labels = from_numpy(np.arange(task.scenarios.start, task.scenarios.stop)).cast(pa.string())
        counts = np.full(len(pack.networks), len(labels))
        losses = drawn_losses(job.settings.draws, job.settings.decimals, pack, task.scenarios)
        return Slots(counts, Coded(count_up(counts), labels)), losses

    listed = Listed.load(workspace, task, pack)
    ids = Coded.encode(listed.scenarios.labels)
    if not listed.counts.all():  # A network with no scenario rows has its baseline.
        baseline = len(ids)  # The place at which its id is appended.
        places = offsets_of(listed.counts)[:-1][listed.counts == 0]
        ids = concatenate([ids, Coded.constant(BASELINE, 1)])
        ids = ids.take(np.insert(np.arange(baseline), places, baseline))
    counts = np.maximum(listed.counts, 1)
    losses = listed_losses(pack, listed.scenarios, listed.row, listed.shift, counts.max())
    return Slots(counts, ids), losses


def _shocks(
    shocks: Shocks, task: SolveTask, pack: NetworkPack, slots: Slots
) -> tuple[Indices, Indices, Indices, Floats]:
    """Return the task's sources; and each event's slot, place among those, and probability."""
    places = np.arange(task.sources.start, task.sources.stop)
    places = places[pack.local(shocks.sources[places]) >= 0]
    sources = pack.local(shocks.sources[places])
    spread = shocks.spread[places]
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
        slot = np.append(slot, named[in_task])
        source = np.append(source, listed[in_task])
        probability = np.append(probability, shocks.listed_probability[rows[in_task]])
        order = np.lexsort((source, slot))
        slot, source, probability = slot[order], source[order], probability[order]
    return sources, slot, source, probability

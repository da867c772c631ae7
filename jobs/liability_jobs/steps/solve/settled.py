"""The events of a settlement, which are the same under every rule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from liability_core.arrays import Array, Flags, count_up, find, positions_of
from liability_core.graph.paths import Paths
from liability_core.ledger.booking import Bookkeeper, local_shares
from liability_core.ledger.pro_rata import added_losses
from liability_core.ledger.shares import LedgerRows, group_sums
from liability_core.rules import RULES
from liability_core.rules.base import Rule, is_pro_rata
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.manifest import DearChoice, LargeClaim
from liability_jobs.model.scenarios import Slots
from liability_jobs.spec.settings import Job
from liability_jobs.steps.register.claims import Lines
from liability_jobs.steps.register.group import Due
from liability_jobs.steps.solve.doubts import Doubts
from liability_jobs.steps.solve.events import Events, Played, edge_shifts
from liability_jobs.steps.solve.losses import baseline_losses, refuse_dear, stated_losses

# Bills that are only compared are worked out for so many losses at a time.
_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class SettledEvents(Events):
    """Events that really happened, with what was cancelled in them."""

    cancelled: Played

    def under(self, rule: Rule) -> Played:
        return self.cancelled

    def large_claims(self) -> list[LargeClaim]:
        return Doubts(self, self.cancelled.paths).large_claims()

    def dear_choices(self) -> list[DearChoice]:
        if self.job.settings.agreement is None or not len(self.source):
            return []
        return Doubts(self, self.cancelled.paths).dear_choices()

    def contingent_shares(self, rule: Rule, played: Played) -> Iterator[tuple[slice, LedgerRows]]:
        pack = self.pack
        paths = played.paths
        if is_pro_rata(rule) or rule is RULES["externality"]:
            yield slice(0, len(self.source)), self._with_added_losses(rule, paths)
            return
        arcs = replace(paths, edges=pack.unfolding.arcs(paths.edges))
        losses = None
        if self.losses is not None:  # The rule sees a pair as the contract that was cancelled.
            losses = self._player.losses.copy()
            losses[np.repeat(paths.scenario, np.diff(paths.offsets)), arcs.edges] = paths.losses
        if "RLD" not in rule.axioms:
            # Such a rule's fast form holds only in equilibrium, so use its plain function.
            rule = Rule(rule.name, rule.share, rule.axioms)
        yield from Bookkeeper(rule, pack.graph, self.parts, losses, self.job.unit).book(arcs)

    def _with_added_losses(self, rule: Rule, paths: Paths) -> LedgerRows:
        """Return each agent's share of the efficient loss, plus the loss that it added."""
        pack = self.pack
        efficient = self._player.efficient_loss
        if is_pro_rata(rule):
            shares = self._pro_rata_shares(efficient)
        else:
            shares = LedgerRows(np.arange(len(efficient) + 1), self.sources[self.source], efficient)
        added = added_losses(
            pack.graph, pack.unfolding, self._player.losses, self.parts.sources, paths
        )
        movers = local_shares(replace(paths, losses=added), pack.tails)
        return shares.joined(movers).grouped(np.arange(len(pack.agents), dtype=np.int32))


def settled_events(job: Job, catalogue: Catalogue, networks: Array, due: Due) -> SettledEvents:
    """Return some events of these networks, ready to be booked."""
    pack = catalogue.pack(networks)
    counts = np.bincount(find(networks, due.networks), minlength=len(networks))
    row = count_up(counts)
    offsets = due.offsets
    losses = due.losses
    edges = (due.edges - np.repeat(edge_shifts(pack, counts), np.diff(offsets))).astype(np.int32)
    sources, place = np.unique(pack.local(due.sources), return_inverse=True)
    source = place.astype(np.int32)
    paths = Paths(row, source, group_sums(offsets, losses), offsets, edges, losses)
    ids = Coded.encode(due.ids)
    certain = np.ones(len(row))
    assessed = None
    if job.is_assessed:
        slots = Slots(counts, ids)
        listed = np.tile(baseline_losses(pack), (counts.max(), 1))
        assessed = stated_losses(catalogue.stated, pack, slots, listed)[0]
        assessed[np.repeat(row, np.diff(offsets)), edges] = losses
        refuse_dear(assessed, job, pack, slots)
    played = Played(paths, due.steps)
    return SettledEvents(job, catalogue, pack, sources, row, source, ids, certain, assessed, played)


def are_billed_as(job: Job, catalogue: Catalogue, due: Due, bills: Lines) -> Flags:
    """Flag the events whose bills under pro-rata, with the job's assessments, are these."""
    is_same = np.zeros(len(due.networks), np.bool_)
    for network, places in positions_of(due.networks):
        step = max(_CELLS_AT_ONCE // int(catalogue.widths[network]), 1)
        for start in range(0, len(places), step):
            some = np.array(places[start : start + step])
            try:
                events = settled_events(job, catalogue, np.array([network]), due.select(some))
            except NetworkError:  # Solving them will say why.
                continue
            ((_, owed),) = events.contingent_shares(RULES["pro-rata"], events.cancelled)
            owed = owed.without_zeros()
            now = Lines(owed.offsets, events.pack.agents[owed.agents], owed.amounts)
            is_same[some] = now.in_order().are_same_as(bills.select(some).in_order())
    return is_same

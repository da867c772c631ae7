"""The events of a settlement, which are the same under every rule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from liability_core.graph.paths import Paths
from liability_core.ledger.booking import Bookkeeper, local_shares
from liability_core.ledger.pro_rata import added_losses
from liability_core.ledger.shares import LedgerRows, group_sums
from liability_core.rules import RULES
from liability_core.rules.base import Rule, is_pro_rata
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.manifest import DearChoice, LargeClaim
from liability_jobs.model.scenarios import Slots
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.tasks import SolveTask
from liability_jobs.steps.shuffle.cancelled import cascades
from liability_jobs.steps.solve.doubts import Doubts
from liability_jobs.steps.solve.events import Events, Listed, Played
from liability_jobs.steps.solve.losses import baseline_losses, refuse_dear, stated_losses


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


def settled_events(
    workspace: Workspace, job: Job, catalogue: Catalogue, task: SolveTask
) -> SettledEvents:
    """Load the events of one task of a settlement."""
    pack = catalogue.pack(task.pack.numbers())
    scenarios, counts, row, shift = Listed.load(workspace, task, pack)
    repeats = scenarios.repeats(len(catalogue.graphs.heads))
    cancelled = cascades(scenarios, repeats, catalogue, job.settings.branching)
    offsets = cancelled.offsets
    losses = cancelled.losses
    edges = (cancelled.edges - np.repeat(shift, np.diff(offsets))).astype(np.int32)
    sources, place = np.unique(pack.local(cancelled.agents), return_inverse=True)
    source = place.astype(np.int32)
    paths = Paths(row, source, group_sums(offsets, losses), offsets, edges, losses)
    ids = Coded.encode(scenarios.ids)
    certain = np.ones(len(row))
    assessed = None
    if job.is_assessed:
        slots = Slots(counts, ids)
        listed = np.tile(baseline_losses(pack), (counts.max(), 1))
        assessed = stated_losses(catalogue.stated, pack, slots, listed)[0]
        assessed[np.repeat(row, np.diff(offsets)), edges] = losses
        refuse_dear(assessed, job, pack, slots)
    played = Played(paths, cancelled.steps)
    return SettledEvents(job, catalogue, pack, sources, row, source, ids, certain, assessed, played)

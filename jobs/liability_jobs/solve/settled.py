"""The events of a settlement, which are the same under every rule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from liability_core.graph.paths import Paths
from liability_core.ledger.booking import Bookkeeper
from liability_core.ledger.shares import LedgerRows, group_sums
from liability_core.rules.base import Rule
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.tasks import SolveTask
from liability_jobs.shuffle.cancelled import cascades
from liability_jobs.solve.events import Events, Listed, Played
from liability_jobs.spec.settings import Job


@dataclass(frozen=True)
class SettledEvents(Events):
    """With what was really cancelled."""

    cancelled: Played

    def under(self, rule: Rule) -> Played:
        return self.cancelled

    def contingent_shares(self, rule: Rule, played: Played) -> Iterator[tuple[slice, LedgerRows]]:
        arcs = replace(played.paths, edges=self.pack.unfolding.arcs(played.paths.edges))
        return Bookkeeper(rule, self.pack.graph, self.parts, None, self.job.unit).book(arcs)


def settled_events(
    workspace: Workspace, job: Job, catalogue: Catalogue, task: SolveTask
) -> SettledEvents:
    pack = catalogue.pack(task.pack.numbers())
    scenarios, _, row, shift = Listed.load(workspace, task, pack)
    repeats = scenarios.repeats(len(catalogue.graphs.heads))
    cancelled = cascades(scenarios, repeats, catalogue, job.branching)
    offsets, losses = cancelled.offsets, cancelled.losses
    edges = (cancelled.edges - np.repeat(shift, np.diff(offsets))).astype(np.int32)
    sources, place = np.unique(pack.local(cancelled.agents), return_inverse=True)
    source = place.astype(np.int32)
    paths = Paths(row, source, group_sums(offsets, losses), offsets, edges, losses)
    ids, certain = Coded.encode(scenarios.labels), np.ones(len(row))
    played = Played(paths, cancelled.steps)
    return SettledEvents(job, catalogue, pack, sources, row, source, ids, certain, played)

"""What a solving task works on, whether its events are played or were real."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liability_core.arrays import Array, Floats, Indices, count_up, find, offsets_of
from liability_core.games.play import Outcomes
from liability_core.graph.paths import Paths
from liability_core.graph.reach import Reach, reach
from liability_core.ledger.shares import LedgerRows
from liability_core.rules.base import Rule
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.tasks import SolveTask
from liability_jobs.shuffle.gather import Gathered, gather
from liability_jobs.spec.settings import Job


class Played(NamedTuple):
    """What is cancelled under one rule. Its edges are the pack's own contracts."""

    paths: Paths
    # The step of each edge, where those of an event are not simply 1, 2, 3.
    steps: Indices | None = None
    # For a game that was played: its equilibria, whose edges are the arcs of the pack's graph.
    outcomes: Outcomes | None = None


@dataclass(frozen=True)
class Events(ABC):
    """By network, then scenario, then source."""

    job: Job
    catalogue: Catalogue
    pack: NetworkPack
    # The shocked agents.
    sources: Indices
    # Per event: its row of the matrix of losses, its place in `sources`, and more.
    scenario: Indices
    source: Indices
    scenario_ids: Coded
    probability: Floats

    @cached_property
    def parts(self) -> Reach:
        return reach(self.pack.graph, self.pack.unfolding.start(self.sources))

    @abstractmethod
    def under(self, rule: Rule) -> Played: ...

    @abstractmethod
    def contingent_shares(self, rule: Rule, played: Played) -> Iterator[tuple[slice, LedgerRows]]:
        """The bills of consecutive chunks of events, under a rule without fixed weights."""


class Listed(NamedTuple):
    """The scenarios that a task has rows for. Its networks lie side by side."""

    scenarios: Gathered
    # How many each network has.
    counts: Array
    # Per scenario: its row of the losses, and what turns the catalogue's edges into the pack's.
    row: Indices
    shift: Array

    @classmethod
    def load(cls, workspace: Workspace, task: SolveTask, pack: NetworkPack) -> "Listed":
        low = high = skipped = 0
        if task.spans:
            (first, start, _), (last, _, stop) = task.spans[0], task.spans[-1]
            first_group = workspace.array_file(first)
            low = int(first_group.read("keys", start, start + 1)[0])
            skipped = int(first_group.read("collisions", start, start + 1)[0])
            high = int(workspace.array_file(last).read("keys", stop - 1, stop)[0]) + 1
        scenarios = gather(workspace, low, high, pack.graphs.baseline.dtype)
        in_task = skipped + np.arange(sum(stop - start for _, start, stop in task.spans))
        scenarios = scenarios.select(in_task[np.isin(scenarios.networks[in_task], pack.networks)])

        counts = np.bincount(find(pack.networks, scenarios.networks), minlength=len(pack.networks))
        edge_starts = pack.graphs.edge_starts
        in_pack = offsets_of(np.diff(edge_starts)[pack.networks])[:-1]
        shift = np.repeat(edge_starts[pack.networks] - in_pack, counts)
        return cls(scenarios, counts, count_up(counts), shift)

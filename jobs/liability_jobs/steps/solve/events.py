"""What a solving task works on, whether its events are played or were real."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from liability_core.arrays import Amounts, Array, Flags, Floats, Indices, count_up, find, offsets_of
from liability_core.games.play import EventPlayer, Outcomes
from liability_core.graph.paths import Paths
from liability_core.graph.reach import Reach, reach
from liability_core.ledger.booking import local_shares
from liability_core.ledger.pro_rata import pro_rata
from liability_core.ledger.shares import LedgerRows
from liability_core.rules import RULES
from liability_core.rules.base import Rule
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.manifest import DearChoice, LargeClaim
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.receipts import Rows
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.tasks import SolveTask
from liability_jobs.steps.shuffle.gather import Gathered, gather


class Played(NamedTuple):
    """What is cancelled under one rule. Its edges are the pack's own contracts."""

    paths: Paths
    # The step of each edge, where those of an event are not simply 1, 2, 3.
    steps: Indices | None = None
    # For a game that was played: its equilibria, whose edges are the arcs of the pack's graph.
    outcomes: Outcomes | None = None


@dataclass(frozen=True)
class Events(ABC):
    """A task's events, in the order of network, then scenario, then source."""

    job: Job
    catalogue: Catalogue
    pack: NetworkPack
    # The shocked agents.
    sources: Indices
    # These four have a value for each event. The first two are its row of the matrix of losses,
    # and its place in `sources`.
    scenario: Indices
    source: Indices
    scenario_ids: Coded
    probability: Floats
    # The matrix has the shape (scenarios, edges). A settlement has one only if it was assessed.
    losses: Amounts | None

    @cached_property
    def is_member(self) -> Flags | None:
        return self.catalogue.members_of(self.pack)

    @cached_property
    def parts(self) -> Reach:
        return reach(self.pack.graph, self.pack.unfolding.start(self.sources))

    def other_rows(self, task: SolveTask) -> Iterator[Rows]:
        """Yield the rows that do not depend on a rule."""
        yield from ()

    def large_claims(self) -> list[LargeClaim]:
        return []

    def dear_choices(self) -> list[DearChoice]:
        return []

    @abstractmethod
    def under(self, rule: Rule) -> Played:
        """Return what is cancelled in each event under this rule."""

    @abstractmethod
    def contingent_shares(self, rule: Rule, played: Played) -> Iterator[tuple[slice, LedgerRows]]:
        """Yield the bills of consecutive chunks of events, under a rule without fixed weights."""

    def _player_on(self, losses: Amounts | None) -> EventPlayer:
        assert losses is not None, "a settlement is played only if it is assessed"
        arc_losses = self.pack.unfolding.arc_losses(losses)
        shocked = self.parts.sources, self.scenario, self.source
        return EventPlayer(self.pack.graph, arc_losses, self.job.unit, *shocked)

    @cached_property
    def _player(self) -> EventPlayer:
        """Return the player of these events, on the losses that movers choose on."""
        return self._player_on(self.losses)

    @cached_property
    def _without_agreement(self) -> Outcomes:
        """Return the outcomes under `owner-local`, which is `local` if there are no owners."""
        if "owners" not in self.job.inputs:
            return self._player.play(RULES["local"])
        return self._player.play_purses(self.catalogue.purses(self.pack, pooled=False))

    def _pro_rata_shares(self, efficient: Amounts) -> LedgerRows:
        baseline = self._without_agreement.paths
        movers = self.pack.unfolding.agent_of[self.pack.graph.tails]
        return pro_rata(local_shares(baseline, movers), baseline.total, efficient)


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
            first, start, _ = task.spans[0]
            last, _, stop = task.spans[-1]
            first_group = workspace.array_file(first)
            low = int(first_group.read("keys", start, start + 1)[0])
            skipped = int(first_group.read("collisions", start, start + 1)[0])
            high = int(workspace.array_file(last).read("keys", stop - 1, stop)[0]) + 1
        scenarios = gather(workspace, low, high, pack.graphs.baseline.dtype)
        in_task = skipped + np.arange(sum(stop - start for _, start, stop in task.spans))
        scenarios = scenarios.select(in_task[np.isin(scenarios.networks[in_task], pack.networks)])

        counts = np.bincount(find(pack.networks, scenarios.networks), minlength=len(pack.networks))
        return cls(scenarios, counts, count_up(counts), edge_shifts(pack, counts))


def edge_shifts(pack: NetworkPack, counts: Array) -> Array:
    """Return, for each scenario, by how much its edges' numbers in the catalogue pass the pack's.

    Each of the pack's networks has so many scenarios.
    """
    edge_starts = pack.graphs.edge_starts
    in_pack = offsets_of(np.diff(edge_starts)[pack.networks])[:-1]
    return np.repeat(edge_starts[pack.networks] - in_pack, counts)

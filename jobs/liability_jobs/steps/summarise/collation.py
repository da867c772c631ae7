"""What the earlier tasks left about some packs, brought together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Floats, Integers, find, offsets_of, ranges
from liability_core.money.sums import Sums
from liability_jobs.model.array_file import ArrayFile
from liability_jobs.model.catalogue import Catalogue, Parties
from liability_jobs.model.coded import Coded
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.tasks import CollateTask
from liability_jobs.steps.solve.tallies import Per, Tally, merged_tally


@dataclass(frozen=True)
class Collation:
    """The input of the tables of totals, for the packs of one task.

    Its arrays run over the networks, agents, edges or parties of all those packs.
    """

    workspace: Workspace
    job: Job
    catalogue: Catalogue
    task: CollateTask
    # In a settlement under an agreement: the scratch files of the tasks that carried its state.
    carriers: Sequence[str] = ()

    @property
    def graphs(self) -> Graphs:
        return self.catalogue.graphs

    @property
    def rules(self) -> list[str]:
        return [spec.name for spec in self.job.rules]

    @cached_property
    def networks(self) -> Array:
        return np.concatenate([solved.pack.numbers() for solved in self.task.packs])

    @cached_property
    def agents(self) -> Integers:
        return self.graphs.agents_of(self.networks)

    @cached_property
    def edges(self) -> Integers:
        return self.graphs.edges_of(self.networks)

    @cached_property
    def contract_parties(self) -> tuple[Array, Array]:
        """Return the supplier and the customer of each of the `edges`, among the `parties`."""
        tails, heads = self.graphs.tails[self.edges], self.graphs.heads[self.edges]
        of_agent = self.parties.of_agent
        return of_agent[find(self.agents, tails)], of_agent[find(self.agents, heads)]

    @cached_property
    def first_agent(self) -> Integers:
        """Return where each network starts among `agents`."""
        return offsets_of(np.diff(self.graphs.first_agent)[self.networks])

    @cached_property
    def parties(self) -> Parties:
        return self.catalogue.parties(self.networks)

    @cached_property
    def source_places(self) -> Integers:
        """Return the networks' sources, as places in the catalogue's shocks and sizes."""
        first = self.catalogue.first_source
        return ranges(first[self.networks], np.diff(first)[self.networks])

    def network_of(self, agents: Array) -> Coded:
        return self.graphs.networks(self.graphs.network_of[agents])

    def sums(self, tally: Tally, rule: str | None = None) -> Sums:
        """Return a tally's sum for each agent, edge or party, over all the solving tasks."""
        parts = []
        for solved, files in zip(self.task.packs, self._solved_files, strict=True):
            size = self._count(tally.per, solved.pack.numbers())
            parts.append(merged_tally(files, tally, rule, size).rows)
        return Sums(parts[0] if len(parts) == 1 else np.concatenate(parts))

    def totals(self, tally: Tally, rule: str | None = None) -> Floats:
        """Return the same sums in floating point."""
        return self.sums(tally, rule).floats()

    def carried(self, name: str, subjects: Array) -> Array:
        """Return what the carriers added up for each of these agents, edges or networks."""
        sums = Sums.zeros(len(subjects))
        for file in self.workspace.array_files(self.carriers):
            stored = file.read_all(name)
            places = find(subjects, stored["slots"])
            if len(places):
                digits = stored["digits"].reshape(len(places), -1)
                sums.merge(places[places >= 0], digits[places >= 0])
        return sums.integers()

    def measures(
        self, rule: str, prefix: str, by_owner: bool = False
    ) -> Iterator[dict[str, Floats]]:
        """Yield the columns that each risk task stored, in the order of the payers."""
        for file in self.workspace.array_files(self.task.risk[rule, by_owner]):
            yield file.read_all(prefix)

    def risk(self, rule: str, by_owner: bool = False) -> dict[str, Floats]:
        parts = list(self.measures(rule, "risk/", by_owner))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    @cached_property
    def _solved_files(self) -> list[list[ArrayFile]]:
        packs = self.task.packs
        return [self.workspace.array_files(name for name, _ in solved.tasks) for solved in packs]

    def _count(self, per: Per, networks: Array) -> int:
        if per is Per.AGENT:
            return len(self.graphs.agents_of(networks))
        if per is Per.EDGE:
            return len(self.graphs.edges_of(networks))
        return len(self.catalogue.parties(networks))

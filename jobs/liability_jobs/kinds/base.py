"""What the steps ask of a kind of job, in the order in which they ask it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from liability_core.arrays import Array
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.structure import read_whole
from liability_jobs.steps.plan.demand import Work
from liability_jobs.steps.plan.tasks import SolveTask
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.shuffle.regroup import Checked, KeyRange
from liability_jobs.steps.shuffle.stated import check_stated
from liability_jobs.steps.solve.events import Events


@dataclass(frozen=True)
class JobKind(ABC):
    """A job with its catalogue."""

    job: Job
    catalogue: Catalogue

    # The input table that becomes the catalogue's `stated`.
    STATED: ClassVar[str]

    def with_stated(self, pieces: Mapping[str, Sequence[FilePiece]], findings: Findings) -> Self:
        """Return the job with its stated losses, if it has any, read into the catalogue."""
        if self.STATED not in pieces:
            return self
        job = self.job
        graphs = self.catalogue.graphs
        rows = read_whole(self.STATED, job, pieces, graphs, findings)
        stated = check_stated(rows, graphs, job.unit, findings)
        return replace(self, catalogue=replace(self.catalogue, stated=stated))

    @abstractmethod
    def check_sources(self, findings: Findings) -> Catalogue:
        """Check the sources, and return the catalogue with its routes and known sources' sizes."""

    @abstractmethod
    def check_scenarios(self, part: KeyRange, findings: Findings) -> Checked:
        """Check the scenarios of one range of keys, and return what its group is to hold."""

    @abstractmethod
    def check_coverage(
        self, workspace: Workspace, index: ScenarioIndex, sound: Array, findings: Findings
    ) -> None:
        """Make the checks that need to know every network's scenarios."""

    @abstractmethod
    def work(self, workspace: Workspace, index: ScenarioIndex, sound: Array) -> Work:
        """Return how many events the `sound` networks have, and how large they are."""

    @abstractmethod
    def load_events(self, workspace: Workspace, task: SolveTask) -> Events: ...

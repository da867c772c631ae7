"""A run plays every shock in every scenario."""

import numpy as np

from liability_core.arrays import Array, group_of
from liability_jobs.kinds.base import JobKind
from liability_jobs.model.catalogue import LISTED, Catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Cycles
from liability_jobs.steps.check.coverage import check_baselines, check_named_scenarios
from liability_jobs.steps.check.cycles import report_cut_routes
from liability_jobs.steps.check.shocks import report_unshocked
from liability_jobs.steps.check.sources import (
    check_paths,
    check_playbook,
    measure_sources,
    with_routes,
)
from liability_jobs.steps.check.structure import sound_networks
from liability_jobs.steps.plan.demand import Work
from liability_jobs.steps.plan.tasks import SolveTask
from liability_jobs.steps.shuffle.regroup import (
    Checked,
    KeyRange,
    report_dear,
    report_gaps,
    report_repeats,
)
from liability_jobs.steps.solve.events import Events
from liability_jobs.steps.solve.shocked import shocked_events

# Past 10 to this power, the number of a source's paths no longer matters: it is refused.
_MOST_LOG10_PATHS = 18
# The matrices that an input table adds to that of the losses. Reports take one for each side, and
# one for their sum.
_MORE_MATRICES = {"reports": 3, "playbook": 1}


class Run(JobKind):
    """A job whose sources are those of the catalogue's shocks."""

    STATED = "reports"

    def check_sources(self, findings: Findings) -> Catalogue:
        job = self.job
        graphs = self.catalogue.graphs
        shocks = self.catalogue.shocks
        catalogue = with_routes(job, self.catalogue, shocks.sources, findings)
        if job.settings.cycles is Cycles.FOLLOW:
            check_paths(job, catalogue, findings)
        if "playbook" in job.inputs:
            check_playbook(job, catalogue, findings)
        has_default_shocks = not {"shocks", "shares"} & set(job.inputs)
        if job.settings.cycles is not Cycles.REFUSE and has_default_shocks:
            report_unshocked(graphs, shocks, job.inputs["networks"], findings)
        report_cut_routes(graphs, shocks.sources, job.unit, findings)
        for pack in catalogue.packs(sound_networks(graphs, findings.rejects)):
            measure_sources(job, catalogue, pack, findings)
        return catalogue

    def check_scenarios(self, part: KeyRange, findings: Findings) -> Checked:
        graphs = self.catalogue.graphs
        scenarios = part.scenarios
        repeats = scenarios.repeats(len(graphs.heads))
        report_repeats(scenarios, repeats, part.unread, graphs, self.job.unit, findings)
        report_gaps(scenarios, repeats, graphs, findings)
        report_dear(scenarios, self.catalogue, self.job.settings.decimals, findings)
        return Checked(scenarios.networks, {})

    def check_coverage(
        self, workspace: Workspace, index: ScenarioIndex, sound: Array, findings: Findings
    ) -> None:
        check_baselines(self.job, self.catalogue, index, sound, findings)
        check_named_scenarios(workspace, self.job, self.catalogue, index, findings)

    def work(self, workspace: Workspace, index: ScenarioIndex, sound: Array) -> Work:
        catalogue = self.catalogue
        draws = self.job.settings.draws
        sizes = catalogue.sizes
        shocks = catalogue.shocks
        scenarios = np.zeros_like(index.scenarios)
        scenarios[sound] = draws.count if draws else np.maximum(index.scenarios[sound], 1)
        every = scenarios[group_of(catalogue.first_source)]
        listed = np.bincount(shocks.listed_source, minlength=len(every))
        is_solved = every > 0
        matrices = 1 + sum(_MORE_MATRICES.get(table, 0) for table in self.job.inputs)
        return Work(
            scenarios=scenarios,
            width=catalogue.widths * matrices,
            first_source=catalogue.first_source,
            events=np.where(shocks.spread == LISTED, listed, every) * is_solved,
            agents=sizes.agents * is_solved,
            states=sizes.states * is_solved,
            edges=sizes.edges,
            steps=sizes.height.astype(float),
            paths=10 ** np.minimum(sizes.log10_paths, _MOST_LOG10_PATHS),
            shares_parts=True,
        )

    def load_events(self, workspace: Workspace, task: SolveTask) -> Events:
        return shocked_events(workspace, self.job, self.catalogue, task)

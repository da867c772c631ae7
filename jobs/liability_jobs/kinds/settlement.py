"""A settlement books what was really cancelled. Each scenario and `shock_source` is one event."""

from functools import partial

import numpy as np

from liability_core.arrays import Array
from liability_core.graph.reach import extent
from liability_jobs.kinds.base import JobKind
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.findings import Findings
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.steps.check.coverage import unknown_scenarios
from liability_jobs.steps.check.sources import with_routes
from liability_jobs.steps.plan.demand import Work
from liability_jobs.steps.plan.tasks import SolveTask
from liability_jobs.steps.register.group import Due
from liability_jobs.steps.register.lost_rows import report_lost_rows, warn_of_claims_in_two_events
from liability_jobs.steps.register.review import Review
from liability_jobs.steps.shuffle.regroup import Checked, KeyRange
from liability_jobs.steps.solve.events import Events
from liability_jobs.steps.solve.settled import are_billed_as, settled_events

# Assessments are swept from every agent, which takes about this many numbers for each.
_NUMBERS_WHEN_ASSESSED = 8
_STATUS_GONE = (
    "the earlier register had a column status and this one has none, so every claim now counts, "
    "even one that was void or disputed; put the column back"
)
_ASSESSMENTS_GONE = (
    "an earlier settlement may have had assessments and this one has none, so any bills that "
    "rested on them are booked again at the listed losses; --scenarios must have all to date"
)


class Settlement(JobKind):
    """A job whose sources are not known before the cancellations are read."""

    STATED = "scenarios"

    def check_sources(self, findings: Findings) -> Catalogue:
        everyone = np.arange(len(self.catalogue.graphs.agent_label))
        return with_routes(self.job, self.catalogue, everyone, findings)

    def check_scenarios(self, part: KeyRange, findings: Findings) -> Checked:
        review = Review(self.job, self.catalogue, part, findings)
        due, arrays = review.run(partial(are_billed_as, self.job, self.catalogue))
        return Checked(due.networks, arrays)

    def check_coverage(
        self, workspace: Workspace, index: ScenarioIndex, sound: Array, findings: Findings
    ) -> None:
        job = self.job
        graphs = self.catalogue.graphs
        if job.earlier:
            report_lost_rows(workspace, job, index, graphs, sound, findings)
            if job.earlier.is_assessed and job.is_assessed and "scenarios" not in job.inputs:
                findings.warn_in_full(_ASSESSMENTS_GONE)
            if job.earlier.had_status and not findings.columns.has_status:
                findings.warn_in_full(_STATUS_GONE)
        elif not index.groups:
            findings.warn_once("the cancellations table books nothing", job.inputs["cancellations"])
        if findings.columns.has_claim_ids:
            warn_of_claims_in_two_events(workspace, index, graphs, findings)
        stated = self.catalogue.stated
        networks = graphs.edge_network[stated.edges]
        findings.warn(
            "assessed losses for a scenario with no cancellations, not used",
            unknown_scenarios(workspace, job, index, networks, stated.scenario_ids),
            lambda row: f"{stated.scenario_ids.text(row)!r} in {job.inputs['scenarios']}",
        )

    def work(self, workspace: Workspace, index: ScenarioIndex, sound: Array) -> Work:
        """Describe each network as one source, whose events have the mean sizes of its real ones.

        A task takes its events in the order of their hashes, so it gets its share of large ones.
        """
        graphs = self.catalogue.graphs
        count = len(index.scenarios)
        scenarios = np.zeros_like(index.scenarios)
        scenarios[sound] = index.scenarios[sound]
        events = np.zeros(len(graphs.agent_label))  # How many start at each agent.
        steps, states, edges = np.zeros((3, count))  # Their sums over each network's events.
        for networks, shocked, sizes in Due.sizes(map(workspace.array_file, index.groups)):
            np.add.at(events, shocked, 1)
            np.add.at(steps, networks, sizes)
        for pack in self.catalogue.packs(np.flatnonzero(scenarios)):
            sources = np.flatnonzero(events[pack.agents])
            reached = extent(pack.graph, pack.unfolding.start(sources))
            agents = pack.agents[sources]
            np.add.at(states, graphs.network_of[agents], events[agents] * reached.agents)
            np.add.at(edges, graphs.network_of[agents], events[agents] * reached.edges)
        divisor = np.maximum(scenarios, 1)
        return Work(
            scenarios=scenarios,
            width=self.catalogue.widths * (_NUMBERS_WHEN_ASSESSED if self.job.is_assessed else 0),
            first_source=np.arange(count + 1),
            events=scenarios,
            agents=states / divisor,
            states=states / divisor,
            edges=edges / divisor,
            steps=steps / divisor,
            paths=np.zeros(count),
            shares_parts=False,
        )

    def load_events(self, workspace: Workspace, task: SolveTask) -> Events:
        due = Due.load_spans(workspace, task.spans)
        networks = task.pack.numbers()
        in_pack = np.flatnonzero(np.isin(due.networks, networks))
        return settled_events(self.job, self.catalogue, networks, due.select(in_pack))

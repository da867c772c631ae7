"""A settlement books what was really cancelled. Each scenario and `shock_source` is one event."""

import numpy as np

from liability_core.arrays import Array, Integers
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
from liability_jobs.steps.shuffle.cancelled import cascades, report_faults
from liability_jobs.steps.shuffle.claims import warn_of_claims
from liability_jobs.steps.shuffle.gather import Gathered
from liability_jobs.steps.shuffle.stated import check_assessments
from liability_jobs.steps.solve.events import Events
from liability_jobs.steps.solve.settled import settled_events

# The arrays that are stored with a group of events: each one's source, and its number of steps.
_SOURCES = "sources"
_STEPS = "steps"
# Assessments are swept from every agent, which takes about this many numbers for each.
_NUMBERS_WHEN_ASSESSED = 8


class Settlement(JobKind):
    """A job whose sources are not known before the cancellations are read."""

    STATED = "scenarios"

    def check_sources(self, findings: Findings) -> Catalogue:
        everyone = np.arange(len(self.catalogue.graphs.agent_label))
        return with_routes(self.job, self.catalogue, everyone, findings)

    def check_scenarios(
        self, scenarios: Gathered, repeats: Integers, findings: Findings
    ) -> dict[str, Array]:
        cancelled = cascades(scenarios, repeats, self.catalogue, self.job.settings.branching)
        report_faults(scenarios, cancelled, self.catalogue.graphs, findings)
        warn_of_claims(self.job, self.catalogue, scenarios, cancelled, findings)
        if self.job.is_assessed:
            check_assessments(self.job, self.catalogue, scenarios, cancelled, findings)
        return {_SOURCES: cancelled.agents, _STEPS: np.diff(cancelled.offsets)}

    def check_coverage(
        self, workspace: Workspace, index: ScenarioIndex, sound: Array, findings: Findings
    ) -> None:
        if not index.scenarios.any():
            path = self.job.inputs["cancellations"]
            findings.warn_once("the cancellations table books nothing", path)
        graphs = self.catalogue.graphs
        stated = self.catalogue.stated
        networks = graphs.edge_network[stated.edges]
        findings.warn(
            "assessed losses for a scenario with no cancellations, not used",
            unknown_scenarios(workspace, self.job, index, networks, stated.scenario_ids),
            lambda row: f"{stated.scenario_ids.text(row)!r} in {self.job.inputs['scenarios']}",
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
        for group in map(workspace.array_file, index.groups):
            np.add.at(events, group.read(_SOURCES), 1)
            np.add.at(steps, group.read("networks"), group.read(_STEPS))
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
        return settled_events(workspace, self.job, self.catalogue, task)

"""How much work each network and source is.

A load is the share of a task's budget that some work takes, by whichever limit it strains most.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Floats, Integers, group_of
from liability_core.graph.reach import extent
from liability_jobs.errors import InputError
from liability_jobs.model.array_file import ArrayFile
from liability_jobs.model.catalogue import LISTED, Catalogue
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.budget import Budget
from liability_jobs.rules.lookup import Traits, traits
from liability_jobs.spec import limits
from liability_jobs.spec.outputs import Workload
from liability_jobs.spec.settings import Job

# Past 10 to this power, the number of a source's paths no longer matters: it is refused.
_MOST_LOG10_PATHS = 18


@dataclass(frozen=True)
class Demand:
    """What the planner needs to know of each network and source."""

    # Per network; 0 scenarios for one that is left out.
    scenarios: Integers
    edges: Array
    # What one scenario takes in the matrix of losses and in the sweep.
    width: Array
    first_source: Integers
    # Per source.
    events: Integers
    members: Array
    load_per_scenario: Floats

    @cached_property
    def network_events(self) -> Floats:
        return self.by_network(self.events)

    def by_network(self, values: Array) -> Floats:
        return np.bincount(group_of(self.first_source), values, len(self.scenarios)).astype(float)


@dataclass(frozen=True)
class _Sources:
    """For each source: her events, and the most that one of them involves."""

    first: Integers
    events: Integers
    agents: Array
    states: Array
    edges: Array
    steps: Floats
    paths: Floats


def measure(
    workspace: Workspace,
    job: Job,
    catalogue: Catalogue,
    scenario_index: ScenarioIndex,
    sound: Array,
    budget: Budget,
) -> tuple[Demand, Workload]:
    graphs, routes = catalogue.graphs, catalogue.played
    edges, scenarios = np.diff(graphs.edge_starts), np.zeros(len(graphs.network_ids), np.int64)
    first_state = routes.first_state[graphs.first_agent]
    if job.command == "settle":
        scenarios[sound] = scenario_index.scenarios[sound]
        groups = map(workspace.array_file, scenario_index.groups)
        sources, width = _settled_sources(catalogue, scenarios, groups), np.zeros(len(edges))
    else:
        listed = np.maximum(scenario_index.scenarios[sound], 1)
        scenarios[sound] = job.draws.count if job.draws else listed
        sources = _shocked_sources(catalogue, scenarios)
        width = np.max(
            [edges, np.diff(first_state), np.diff(routes.first_arc[first_state])], axis=0
        )

    rules = [traits(spec) for spec in job.rules]
    bills = np.sum([sources.steps if rule.is_myopic else sources.agents for rule in rules], axis=0)
    density = sources.events / np.maximum(scenarios[group_of(sources.first)], 1)
    load = _load_per_event(job, rules, sources, bills, budget) * density
    load = np.maximum(load, np.where(sources.events > 0, 1 / budget.events, 0))

    events, agents = sources.events.astype(float), graphs.agents_of(sound)
    workload = Workload(
        networks=len(sound),
        rules=len(rules),
        periods=len(job.return_periods),
        events=events.sum(),
        sources=int(np.count_nonzero(events)),
        agents=len(agents),
        owners=len(catalogue.parties(sound)),
        firms=len(np.unique(catalogue.owners.label[agents])),
        edges=edges[sound].sum(),
        cut_edges=np.isin(graphs.edge_network[graphs.cut_pairs], sound).sum(),
        bills=bills @ events,
        steps=sources.steps @ events * len(rules),
        weights=sources.agents.sum() * sum(rule.has_fixed_weights for rule in rules),
    )
    demand = Demand(scenarios, edges, width, sources.first, sources.events, sources.states, load)
    return demand, workload


def _load_per_event(
    job: Job, rules: list[Traits], sources: _Sources, bills: Array, budget: Budget
) -> Floats:
    loads = [
        (bills + (sources.steps + 1) * len(rules)) / budget.output_rows,
        sources.steps / budget.steps,
        _python_steps(rules, sources) / budget.python_steps,
    ]
    if job.command == "settle":  # Each event may have a source of its own.
        loads.append(sources.states / budget.members)
    largest: Floats = np.max(loads, axis=0)
    return largest


def _python_steps(rules: list[Traits], sources: _Sources) -> Floats:
    """The agents and edges that Python visits in one event. Raises past the solver's limit."""
    solved_paths = sources.paths * sum(rule.needs_solver for rule in rules)
    if (priced := solved_paths @ sources.events) > limits.SOLVER_PATHS:
        raise InputError(
            f"the exact solver would price {priced:,.0f} paths, past the limit of "
            f"{limits.SOLVER_PATHS:,} for a run; use fewer scenarios or shocks with such a rule"
        )
    in_python = sum(not rule.is_fast for rule in rules)
    pricing = solved_paths * (sources.steps + sources.agents * in_python)
    # Each such rule passes over the source's part once, and so does the solver.
    passes = np.where(solved_paths > 0, in_python + 1, in_python)
    steps: Floats = pricing + (sources.edges + sources.agents) * passes
    return steps


def _shocked_sources(catalogue: Catalogue, scenarios: Integers) -> _Sources:
    sizes, shocks = catalogue.sizes, catalogue.shocks
    every = scenarios[group_of(catalogue.first_source)]
    listed = np.bincount(shocks.listed_source, minlength=len(every))
    events = np.where(shocks.spread == LISTED, listed, every)
    is_solved = every > 0
    return _Sources(
        catalogue.first_source,
        np.where(is_solved, events, 0),
        np.where(is_solved, sizes.agents, 0),
        np.where(is_solved, sizes.states, 0),
        sizes.edges,
        sizes.height.astype(float),
        10 ** np.minimum(sizes.log10_paths, _MOST_LOG10_PATHS),
    )


def _settled_sources(
    catalogue: Catalogue, scenarios: Integers, groups: Iterable[ArrayFile]
) -> _Sources:
    """One source stands for all of a network's, with the mean sizes of their events.

    A task takes its events in the order of their hashes, so it gets about its share of large ones.
    """
    graphs, count = catalogue.graphs, len(scenarios)
    events, steps = np.zeros(len(graphs.agent_label)), np.zeros(count)
    for group in groups:
        np.add.at(events, group.read("sources"), 1)
        np.add.at(steps, group.read("networks"), group.read("steps"))
    states, edges = np.zeros((2, count))
    for pack in catalogue.packs(np.flatnonzero(scenarios)):
        sources = np.flatnonzero(events[pack.agents])
        reached = extent(pack.graph, pack.unfolding.start(sources))
        agents = pack.agents[sources]
        np.add.at(states, graphs.network_of[agents], events[agents] * reached.agents)
        np.add.at(edges, graphs.network_of[agents], events[agents] * reached.edges)
    states, edges, steps = (sums / np.maximum(scenarios, 1) for sums in (states, edges, steps))
    return _Sources(np.arange(count + 1), scenarios, states, states, edges, steps, np.zeros(count))

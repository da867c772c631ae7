"""How much work each network and source is.

A load is the share of a task's budget that some work takes, by whichever limit it strains most.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Array, Floats, Integers, group_of
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.rules.lookup import Traits, traits
from liability_jobs.spec import limits
from liability_jobs.spec.output_table import Workload
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.budget import Budget


@dataclass(frozen=True)
class Work:
    """What a kind of job says of its events."""

    # Per network: its scenarios, or 0 if it is left out; and the losses that each takes in memory.
    scenarios: Integers
    width: Array
    first_source: Integers
    # Per source: its events, and what one of them involves.
    events: Integers
    agents: Array
    states: Array
    edges: Array
    steps: Floats
    paths: Floats
    # Whether a source's events all have the same part of the network, which is then held once.
    shares_parts: bool

    @cached_property
    def network_events(self) -> Floats:
        return self.by_network(self.events)

    def by_network(self, values: Array) -> Floats:
        return np.bincount(group_of(self.first_source), values, len(self.scenarios)).astype(float)


def measure(
    job: Job, catalogue: Catalogue, work: Work, sound: Array, budget: Budget
) -> tuple[Floats, Workload]:
    """Return each source's load for one scenario, and the sizes of the whole job."""
    graphs = catalogue.graphs
    rules = [traits(spec) for spec in job.rules]
    bills = np.sum([work.steps if rule.is_myopic else work.agents for rule in rules], axis=0)
    loads = [
        (bills + (work.steps + 1) * len(rules)) / budget.output_rows,
        work.steps / budget.steps,
        _python_steps(rules, work) / budget.python_steps,
    ]
    if not work.shares_parts:
        loads.append(work.states / budget.members)
    # The share of its network's scenarios in which each source has an event.
    density = work.events / np.maximum(work.scenarios[group_of(work.first_source)], 1)
    # However small its events are, a task holds only so many of them.
    load = np.maximum(np.max(loads, axis=0) * density, (work.events > 0) / budget.events)

    events = work.events.astype(float)
    agents = graphs.agents_of(sound)
    workload = Workload(
        networks=len(sound),
        rules=len(rules),
        periods=len(job.settings.return_periods),
        events=events.sum(),
        sources=int(np.count_nonzero(events)),
        agents=len(agents),
        parties=len(catalogue.parties(sound)),
        owners=len(np.unique(catalogue.owners.label[agents])),
        edges=np.diff(graphs.edge_starts)[sound].sum(),
        cut_edges=np.isin(graphs.edge_network[graphs.cut_pairs], sound).sum(),
        members=len(catalogue.member_parties(sound)),
        kept=np.isin(graphs.network_of[catalogue.kept[0]], sound).sum(),
        disputes=_most_disputes(catalogue, work),
        bills=bills @ events,
        steps=work.steps @ events * len(rules),
        weights=work.agents.sum() * sum(rule.has_fixed_weights for rule in rules),
    )
    return load, workload


def _most_disputes(catalogue: Catalogue, work: Work) -> float:
    stated = catalogue.stated
    scenarios = work.scenarios[catalogue.graphs.edge_network[stated.edges]]
    # A report that names no scenario holds in all of them.
    rows = np.where(stated.scenario < 0, scenarios, scenarios > 0)
    return float(rows[stated.supplier != stated.customer].sum())


def _python_steps(rules: list[Traits], sources: Work) -> Floats:
    """Return, for each source, how many agents and edges Python visits in one event.

    Raise `InputError` if the job is past the exact solver's limit.
    """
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

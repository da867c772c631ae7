"""How much work each network and source is.

A load is the share of a task's budget that some work takes, by whichever limit it strains most.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from liability_core.arrays import Array, Floats, Integers, group_of
from liability_core.graph.topology import heights, topological_order
from liability_core.rules.base import FastRule, is_myopic, needs_solver, weighting_of
from liability_jobs.check.coverage import ScenarioIndex
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.plan.budget import Budget
from liability_jobs.rules import user_rules
from liability_jobs.spec import limits
from liability_jobs.spec.settings import Job


@dataclass(frozen=True)
class Demand:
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


def measure(
    job: Job, catalogue: Catalogue, scenario_index: ScenarioIndex, sound: Array, budget: Budget
) -> tuple[Demand, dict[str, int]]:
    """The demand, and the most rows that each table can get."""
    graphs, sizes, shocks = catalogue.graphs, catalogue.sizes, catalogue.shocks
    agents, rules = np.diff(graphs.first_agent), [user_rules.load(spec) for spec in job.rules]
    scenarios = np.zeros(len(agents), np.int64)
    if job.command == "settle":
        # Sources are not known before the paths are read, so one stands for the worst of them.
        scenarios[sound] = scenario_index.scenarios[sound]
        first_source, width, events = np.arange(len(agents) + 1), np.zeros(len(agents)), scenarios
        order = topological_order(graphs.first_edge, graphs.heads)
        height = np.zeros(len(agents))
        np.maximum.at(height, graphs.network_of, heights(graphs.first_edge, graphs.heads, order))
        members, edges, paths = agents, np.diff(graphs.edge_starts), np.zeros(len(agents))
    else:
        scenarios[sound] = (
            job.draws.count if job.draws else np.maximum(scenario_index.scenarios[sound], 1)
        )
        first_source, width = (
            catalogue.first_source,
            np.maximum(np.diff(graphs.edge_starts), agents),
        )
        every = scenarios[group_of(first_source)]
        listed = np.bincount(shocks.listed_source, minlength=len(every))
        events = np.where(shocks.spread >= 0, every, listed * (every > 0))
        members, edges, height = sizes.agents * (every > 0), sizes.edges, sizes.height.astype(float)
        paths = 10 ** np.minimum(sizes.log10_paths, 18) * sum(map(needs_solver, rules))
    if (priced := paths @ events) > limits.SOLVER_PATHS:
        raise InputError(
            f"the exact solver would price {priced:,.0f} paths, past the limit of "
            f"{limits.SOLVER_PATHS:,} for a run; use fewer scenarios or shocks with such a rule"
        )
    ledger = sum(height if is_myopic(rule) else members for rule in rules)
    per_event = {
        "ledger": ledger,
        "cancellations": height * len(rules),
        "outcomes": np.full(len(events), len(rules)),
        "transfers": ledger + height * len(rules),
    }
    rows = {table: count @ events.astype(float) for table, count in per_event.items()} | {
        "weights": members.sum() * sum(weighting_of(rule) is not None for rule in rules),
        "sources": np.count_nonzero(events),
        "summary": agents[sound].sum() * len(rules),
        "comparison": len(sound) * len(rules),
    }
    in_python = sum(not isinstance(rule, FastRule) for rule in rules)
    written = ledger + per_event["cancellations"] + per_event["outcomes"]
    strains: list[Any] = [
        written / budget.output_rows,
        height / budget.steps,
        members / budget.members * (job.command == "settle"),
        (paths * (height + members * in_python) + (edges + members) * (in_python + (paths > 0)))
        / budget.python_steps,
    ]
    density = events / np.maximum(scenarios[group_of(first_source)], 1)
    load = np.maximum(np.max(strains, axis=0) * density, (events > 0) / budget.events)
    demand = Demand(
        scenarios, np.diff(graphs.edge_starts), width, first_source, events, members, load
    )
    return demand, {table: int(rows[table]) for table in job.tables}

"""Divide the events among tasks: small networks share one, and a large one is split."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from liability_core.arrays import Array, Floats, chunks, offsets_of
from liability_core.risk.measures import MAX_WINDOW
from liability_jobs.check.coverage import ScenarioIndex
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.plan.budget import Budget
from liability_jobs.plan.demand import Demand, measure
from liability_jobs.plan.tasks import PackPlan, Plan, SolveTask
from liability_jobs.spec import limits
from liability_jobs.spec.settings import Job

# Tasks are not made smaller than this for the sake of idle workers.
_SMALLEST_LOAD = 1 / 40
# Splitting by source comes before blocks of fewer scenarios than this.
_FEWEST_SCENARIOS = 64


def make_plan(
    job: Job, catalogue: Catalogue, scenario_index: ScenarioIndex, sound: Array, budget: Budget
) -> Plan:
    """Raises `InputError` for a job past the limits."""
    demand, rows = measure(job, catalogue, scenario_index, sound, budget)
    event_load = demand.by_network(demand.load_per_scenario) * demand.scenarios
    load = np.maximum(event_load, demand.by_network(demand.members) / budget.members)
    total = max(load.sum(), (demand.scenarios * demand.width).sum() / budget.cells)
    if sum(rows.values()) > limits.OUTPUT_ROWS or total > limits.TASKS:
        raise InputError(
            f"the job has up to {sum(rows.values()):,} output rows in {total:,.0f} tasks, past the "
            f"limits of {limits.OUTPUT_ROWS:,} and {limits.TASKS:,}; split it into several runs"
        )
    room = 1.0
    if 0 < total < 4 * budget.threads:  # Few tasks: make them even, and enough for every thread.
        even = total / (math.ceil(total / budget.threads) * budget.threads)
        room = min(1.0, max(even * 1.05, _SMALLEST_LOAD))

    units = []
    for networks in _packs(demand, load, sound, scenario_index, budget.cells * room, room):
        blocks = list(_blocks(networks, demand, scenario_index, budget, room))
        cuts = _agent_cuts(
            networks,
            blocks,
            demand,
            catalogue,
            budget,
            load[networks].sum() / total if total else 0,
        )
        skipped = np.setdiff1d(np.arange(networks[0], networks[-1]), networks)
        unit = PackPlan(range(networks[0], networks[-1] + 1), tuple(skipped.tolist()), cuts)
        units.append((unit, [replace(block, unit=unit) for block in blocks]))
    agents = offsets_of(
        np.array([unit.agent_cuts[-1] * len(job.rules) for unit, _ in units], np.int64)
    )
    collations = [range(some.start, some.stop) for some in chunks(agents, budget.events)]
    return Plan(units, len(sound), int(demand.events.sum()), rows, collations)


def _packs(
    demand: Demand,
    load: Floats,
    sound: Array,
    scenario_index: ScenarioIndex,
    cells: float,
    room: float,
) -> Iterator[list[int]]:
    """Runs of networks that fit in one task, when all are padded to the most scenarios."""
    pack: list[int] = []
    held = width = most = 0.0
    # A task loads the scenario rows of the skipped networks that lie between its own.
    skipped = np.cumsum(scenario_index.scenarios * (demand.scenarios == 0) * demand.edges)
    columns = sound, load[sound], demand.width[sound], demand.scenarios[sound]
    for network, own, own_width, scenarios in zip(*(c.tolist() for c in columns), strict=True):
        if pack and (
            held + own > room
            or (width + own_width) * max(most, scenarios) > cells
            or max(width + own_width, skipped[network] - skipped[pack[0]]) > cells / 4
        ):
            yield pack
            pack, held, width, most = [], 0.0, 0.0, 0.0
        pack.append(network)
        held, width, most = held + own, width + own_width, max(most, scenarios)
    if pack:
        yield pack


def _blocks(
    networks: list[int], demand: Demand, scenario_index: ScenarioIndex, budget: Budget, room: float
) -> Iterator[SolveTask]:
    """In scenario order and then source order, which the summary relies on."""
    first, last, unit = networks[0], networks[-1], PackPlan(range(0))
    sources = range(int(demand.first_source[first]), int(demand.first_source[last + 1]))
    own, scenarios = slice(sources.start, sources.stop), int(demand.scenarios[networks].max())
    if not demand.events[own].any():
        return
    if len(networks) > 1:
        spans = scenario_index.spans(scenario_index.starts[first], scenario_index.starts[last + 1])
        yield SolveTask(unit, range(scenarios), sources, spans)
        return
    loads = demand.load_per_scenario[own] / room
    fitting = min(
        budget.cells * room / max(demand.width[first], 1),
        max(1 / loads.sum(), min(_FEWEST_SCENARIOS, 1 / loads.max())),
    )
    cuts = _even_cuts(scenarios, math.ceil(scenarios / max(int(fitting), 1)))
    loads = np.maximum(loads * np.diff(cuts).max(), demand.members[own] / (budget.members * room))
    bounds = np.append(0, np.cumsum(loads))
    limit = min(bounds[-1] / math.ceil(bounds[-1] - 1e-9) + loads.max(), 1 + 1e-9)
    groups = [sources[some] for some in chunks(bounds, limit)]
    for start, stop in pairwise(cuts):
        listed = (
            np.minimum([start, stop], scenario_index.scenarios[first])
            + scenario_index.starts[first]
        )
        for group in groups:
            yield SolveTask(
                unit, range(start, stop), group, scenario_index.spans(*listed), scenarios
            )


def _agent_cuts(
    networks: list[int],
    blocks: list[SolveTask],
    demand: Demand,
    catalogue: Catalogue,
    budget: Budget,
    share_of_job: float,
) -> tuple[int, ...]:
    """Slices of the unit's agents whose risk measures fit in memory and keep the threads busy."""
    agents = int(np.diff(catalogue.graphs.first_agent)[networks].sum())
    events = int(demand.network_events[networks].max())
    scenarios = max((len(block.scenarios) for block in blocks), default=0)
    per_agent = (
        64 * scenarios
        + min(8 * events, 32_768)
        + 32 * min(events, 32 + events // 8, MAX_WINDOW)
        + 500
    )
    for_threads = min(len(blocks), round(share_of_job * budget.threads), 64)
    slices = max(math.ceil(agents * per_agent / budget.risk_bytes), for_threads, 1)
    return _even_cuts(agents, min(slices, agents))


def _even_cuts(count: int, parts: int) -> tuple[int, ...]:
    return tuple(count * k // parts for k in range(parts + 1))

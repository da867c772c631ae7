"""Divide the events among tasks: small networks share one, and a large one is split."""

import math
from collections.abc import Iterator
from itertools import compress, pairwise

import numpy as np

from liability_core.arrays import Array, Floats, chunks
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.manifest import CommonCause
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.spec import limits
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.plan.demand import Work, measure
from liability_jobs.steps.plan.tasks import PackPlan, PackRange, Plan, SolveTask

# A network is split by source before its tasks are given fewer scenarios than this.
_FEWEST_SCENARIOS = 64
# With fewer tasks than this for each thread, their sizes are evened out.
_FEW_TASKS = 4
# Room to spare, so that rounding does not leave a sliver of work for one more task.
_SLACK = 1.05
_ROUNDING = 1e-9
# One scenario of a pack may take this share of a task's cells, and so may its skipped networks.
_WIDEST_SHARE = 1 / 4


def make_plan(
    job: Job,
    catalogue: Catalogue,
    work: Work,
    scenario_index: ScenarioIndex,
    sound: Array,
    budget: Budget,
) -> Plan:
    """Divide the job into packs and their tasks. Raise `InputError` if it is past the limits."""
    source_load, workload = measure(job, catalogue, work, sound, budget)
    edges = np.diff(catalogue.graphs.edge_starts)
    rows = {table: int(OUTPUTS[table].rows(workload)) for table in job.tables}
    event_load = work.by_network(source_load) * work.scenarios
    load = np.maximum(event_load, work.by_network(work.states) / budget.members)
    total = max(load.sum(), (work.scenarios * work.width).sum() / budget.cells)
    if sum(rows.values()) > limits.OUTPUT_ROWS or total > limits.TASKS:
        raise InputError(
            f"the job has up to {sum(rows.values()):,} output rows in {total:,.0f} tasks, past the "
            f"limits of {limits.OUTPUT_ROWS:,} and {limits.TASKS:,}; split it into several runs"
        )
    room = 1.0  # The load that one task may take.
    if 0 < total < _FEW_TASKS * budget.threads:
        even = total / (math.ceil(total / budget.threads) * budget.threads)
        room = min(1.0, max(even * _SLACK, budget.least_load))

    agents = np.diff(catalogue.graphs.first_agent)
    owners = np.bincount(catalogue.parties(sound).network, minlength=len(agents))
    packs = []
    listed_rows = scenario_index.scenarios * edges
    for networks in _packs(work, load, sound, listed_rows, budget.cells * room, room):
        span = range(networks[0], networks[-1] + 1)
        pack = PackRange(span, tuple(sorted(set(span) - set(networks))))
        packs.append(
            PackPlan(
                pack=pack,
                tasks=list(_tasks(pack, work, source_load, scenario_index, budget, room)),
                agents=int(agents[networks].sum()),
                owners=int(owners[networks].sum()),
                edges=int(edges[networks].sum()),
                events=int(work.network_events[networks].max()),
                share_of_work=float(load[networks].sum() / total) if total else 0.0,
            )
        )
    rates = {}
    if job.annual:
        rates = {catalogue.graphs.network_id(n): float(catalogue.shocks.rates[n]) for n in sound}
    return Plan(
        packs,
        networks=len(sound),
        events=int(work.events.sum()),
        owners=workload.owners,
        rows=rows,
        rates=rates,
        causes=_described_causes(catalogue, sound),
        idle_networks=int(np.count_nonzero(work.network_events[sound] == 0)),
        left_out=tuple(np.setdiff1d(np.arange(len(edges)), sound).tolist()),
    )


def _described_causes(catalogue: Catalogue, sound: Array) -> list[CommonCause]:
    """Return the common causes of the networks that are solved, as the manifest has them."""
    graphs = catalogue.graphs
    causes = catalogue.causes
    described = [
        CommonCause(graphs.network_id(network), name, rate, sources={})
        for network, name, rate in zip(
            causes.network, causes.names.to_pylist(), causes.rates.tolist(), strict=True
        )
    ]
    agents = catalogue.shocks.sources[causes.source]
    for cause, agent, share in zip(causes.cause, agents, causes.shares.tolist(), strict=True):
        described[cause].sources[graphs.agent_id(agent)] = share
    return list(compress(described, np.isin(causes.network, sound)))


def _packs(
    work: Work,
    load: Floats,
    sound: Array,
    listed_rows: Array,
    cells: float,
    room: float,
) -> Iterator[list[int]]:
    """Yield consecutive networks that fit in one task when all are padded to the most scenarios.

    A network that is too large for one task is yielded alone.
    """
    pack: list[int] = []
    # The pack's load, its cells for one scenario, and the most scenarios that a network of it has.
    held = width = most = 0.0
    # A task loads the scenario rows of the skipped networks that lie between its own.
    skipped = np.cumsum(np.where(work.scenarios == 0, listed_rows, 0))
    columns = sound, load[sound], work.width[sound], work.scenarios[sound]
    for network, its_load, its_width, scenarios in zip(*(c.tolist() for c in columns), strict=True):
        if pack and (
            held + its_load > room
            or (width + its_width) * max(most, scenarios) > cells
            or max(width + its_width, skipped[network] - skipped[pack[0]]) > cells * _WIDEST_SHARE
        ):
            yield pack
            pack = []
            held = width = most = 0.0
        pack.append(network)
        held += its_load
        width += its_width
        most = max(most, scenarios)
    if pack:
        yield pack


def _tasks(
    pack: PackRange,
    work: Work,
    source_load: Floats,
    index: ScenarioIndex,
    budget: Budget,
    room: float,
) -> Iterator[SolveTask]:
    """Yield the tasks that solve a pack.

    They come in scenario order and then in source order, which the stream of bills relies on.
    """
    first, end = pack.networks.start, pack.networks.stop
    sources = range(int(work.first_source[first]), int(work.first_source[end]))
    in_pack = slice(sources.start, sources.stop)
    scenarios = int(work.scenarios[first:end].max())
    if not work.events[in_pack].any():
        return
    if len(pack.networks) > 1:
        spans = index.spans(index.starts[first], index.starts[end])
        yield SolveTask(pack, range(scenarios), sources, spans)
        return

    # The pack is one network. Divide its scenarios first, and then its sources.
    loads = source_load[in_pack] / room
    # These are the numbers of scenarios that fit in one task.
    by_cells = budget.cells * room / max(work.width[first], 1)
    with_all_sources = 1 / loads.sum()
    with_largest_source = 1 / loads.max()
    fitting = min(by_cells, max(with_all_sources, min(_FEWEST_SCENARIOS, with_largest_source)))
    parts = math.ceil(scenarios / max(int(fitting), 1))
    cuts = [scenarios * k // parts for k in range(parts + 1)]
    loads = np.maximum(loads * np.diff(cuts).max(), work.states[in_pack] / (budget.members * room))
    bounds = np.append(0, np.cumsum(loads))
    fewest_groups = math.ceil(bounds[-1] - _ROUNDING)
    even = bounds[-1] / fewest_groups + loads.max()
    groups = [sources[some] for some in chunks(bounds, min(even, 1 + _ROUNDING))]
    for start, stop in pairwise(cuts):
        listed = np.minimum([start, stop], index.scenarios[first]) + index.starts[first]
        for group in groups:
            yield SolveTask(pack, range(start, stop), group, index.spans(*listed), scenarios)

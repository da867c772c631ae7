"""From stored shares to each agent's risk measures, and the comparison of rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain, groupby

import numpy as np

from liability_core.arrays import Array, offsets_of, ranges
from liability_core.money.amounts import TIE
from liability_core.risk.measures import Piece, Risk, Stream, gini, means, risk
from liability_jobs.model.catalogue import Catalogue, Sizes
from liability_jobs.model.workspace import Attempt, Workspace
from liability_jobs.plan.tasks import PackPlan, SolveTask, name_of
from liability_jobs.solve import records
from liability_jobs.solve.bookings import load_shares
from liability_jobs.spec.settings import Job


@dataclass(frozen=True)
class RiskTask:
    """One slice of a unit's agents: one summarising task."""

    unit: PackPlan
    part: int
    # Each block's name and scenarios.
    blocks: tuple[tuple[str, range], ...]

    @property
    def name(self) -> str:
        return name_of("risk", self.unit, self.part)


def slices_of(unit: PackPlan, blocks: Sequence[SolveTask]) -> list[RiskTask]:
    named = tuple((block.name, block.scenarios) for block in blocks)
    return [RiskTask(unit, part, named) for part in range(len(unit.agent_cuts) - 1)]


def summarise(attempt: Attempt, job: Job, task: RiskTask) -> None:
    """Store the slice's risk measures; the first slice adds each network's expected losses."""
    first, end = task.unit.agent_cuts[task.part : task.part + 2]
    array_files = {name: attempt.workspace.array_file(name) for name, _ in task.blocks}

    def stream(prefix: str) -> Stream:
        def blocks() -> Iterator[tuple[int, Iterator[Piece]]]:
            for scenarios, same in groupby(task.blocks, lambda block: block[1]):
                attempt.check()
                loads = (
                    load_shares(array_files[name], prefix, task.part, first, job.unit)
                    for name, _ in same
                )
                yield len(scenarios), chain.from_iterable(loads)

        return blocks

    with attempt.array_file() as writer:
        for spec in job.rules:
            measures = risk(stream(f"shares/{spec.name}/"), end - first)
            writer.add(f"risk/{spec.name}/", **{k: v.T.ravel() for k, v in vars(measures).items()})
        if task.part == 0:
            networks = len(task.unit.numbers())
            by_rule = (f"{kind}/{spec.name}/" for spec in job.rules for kind in ("total", "length"))
            for prefix in ("efficient/", *by_rule):
                writer.add(prefix, mean=means(stream(prefix), networks))


def collate(
    workspace: Workspace, job: Job, catalogue: Catalogue, units: Sequence[PackPlan]
) -> Iterator[object]:
    """The records that have a row per source, agent or network."""
    graphs = catalogue.graphs
    networks = np.concatenate([unit.numbers() for unit in units])
    if "sources" in job.tables:
        places = ranges(catalogue.first_source[networks], np.diff(catalogue.first_source)[networks])
        sources = catalogue.shocks.sources[places]
        sizes = Sizes(**{name: values[places] for name, values in vars(catalogue.sizes).items()})
        names = graphs.agents(sources)
        yield records.Sources(graphs.networks(graphs.network_of[sources]), names, sizes)
    if not job.summarises:
        return
    counts = np.diff(graphs.first_agent)[networks]
    agents, bounds = ranges(graphs.first_agent[networks], counts), offsets_of(counts)
    by_unit = [[workspace.array_file(task.name) for task in slices_of(unit, ())] for unit in units]

    def gathered(name: str, slices: int | None = None) -> Array:
        return np.concatenate(
            [array_file.read(name) for own in by_unit for array_file in own[:slices]]
        )

    owners, ids = graphs.networks(graphs.network_of[agents]), graphs.agents(agents)
    movers = np.diff(graphs.first_edge)[agents] > 0
    efficient = gathered("efficient/mean", 1)
    local = gathered("risk/local/mean") if any(spec.name == "local" for spec in job.rules) else None
    for rule in (spec.name for spec in job.rules):
        flat = Risk(**{field.name: gathered(f"risk/{rule}/{field.name}") for field in fields(Risk)})
        measures = replace(flat, var=flat.var.reshape(-1, 2).T, tvar=flat.tvar.reshape(-1, 2).T)
        if not job.draws or job.draws.count < 2:
            measures.standard_error[:] = np.nan
        yield records.Summary(owners, rule, ids, measures)
        mean, expected = measures.mean, gathered(f"total/{rule}/mean", 1)
        better = np.full(len(networks), np.nan)
        if local is not None:
            better[:] = np.diff(offsets_of(local - mean > TIE * local)[bounds])
        ratio = np.where(expected > 0, np.nan, 1.0)
        np.divide(expected, efficient, out=ratio, where=efficient > 0)
        ginis = gini(mean, bounds), gini(mean[movers], offsets_of(movers)[bounds])
        length = gathered(f"length/{rule}/mean", 1)
        yield records.Comparison(
            graphs.networks(networks), rule, expected, efficient, ratio, length, *ginis, better
        )

"""Divide the work that follows solving. The rows are the same for any number of threads."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from liability_core.arrays import chunks, offsets_of
from liability_core.risk.atoms import MAX_ATOMS
from liability_core.risk.grid import SCENARIOS_AT_ONCE
from liability_core.risk.tails import (
    BILLS_PER_BIN,
    BILLS_PER_KEPT,
    MAX_BINS,
    MAX_WINDOW,
    MIN_WINDOW,
)
from liability_jobs.spec.output_columns import LEVELS
from liability_jobs.spec.output_table import Basis
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.plan.tasks import CollateTask, PackPlan, Plan, PortfolioTask, RiskTask

# Each slice of payers reads all of its pack's bills, so more slices than this gain little.
_MOST_SLICES_FOR_THREADS = 16
# Fewer rows than this are not divided among threads.
_ROWS_WORTH_A_TASK = 100_000
# A cell, a bin, a kept bill and an atom are each two numbers.
_PAIR_BYTES = 16
_BYTES_PER_MEASURE = 150


@dataclass(frozen=True)
class Summaries:
    """The tasks that turn what was booked into the remaining tables."""

    # For each pack of the plan.
    risk: list[list[RiskTask]]
    portfolio: list[PortfolioTask]
    collate: list[CollateTask]


def plan_summaries(job: Job, plan: Plan, budget: Budget, threads: int) -> Summaries:
    overlap = plan.occurrences_per_event
    by_pack = [_risk_tasks(job, pack, overlap, budget, threads) for pack in plan.packs]
    rows_per_agent = len(job.rules) * (1 + len(job.settings.return_periods))
    rows = [max(pack.agents * rows_per_agent, pack.edges) for pack in plan.packs]
    collate = []
    rows_per_task = min(budget.events, max(sum(rows) / threads, _ROWS_WORTH_A_TASK))
    for some in chunks(offsets_of(np.array(rows, np.int64)), rows_per_task):
        risk: dict[tuple[str, bool], list[str]] = {}
        for tasks in by_pack[some]:
            for task in tasks:
                risk.setdefault((task.rule, task.by_owner), []).append(task.name)
        collate.append(CollateTask(tuple(pack.solved for pack in plan.packs[some]), risk))
    portfolio = []
    if job.uses(Basis.OWNER_YEARS):
        portfolio = _portfolio_tasks(job, plan, budget, threads)
    return Summaries(by_pack, portfolio, collate)


def _risk_tasks(
    job: Job, pack: PackPlan, overlap: int, budget: Budget, threads: int
) -> list[RiskTask]:
    each = _bytes_per_payer(job, [pack], pack.events, overlap)
    for_threads = min(len(pack.tasks), round(pack.share_of_work * threads))
    agents = []
    owners = []
    if job.uses(Basis.AGENT_MEANS, Basis.AGENT_RISK, Basis.AGENT_YEARS):
        agents = _slices(pack.agents, each, for_threads, budget)
    if job.uses(Basis.OWNER_RISK):
        owners = _slices(pack.owners, each, for_threads, budget)
    solved = pack.solved
    held = budget.held_bill_bytes
    tasks = []
    for rule in job.rules:
        for by_owner, slices in ((False, agents), (True, owners)):
            tasks += [RiskTask(solved, rule.name, by_owner, some, held) for some in slices]
    return tasks


def _portfolio_tasks(job: Job, plan: Plan, budget: Budget, threads: int) -> list[PortfolioTask]:
    each = _bytes_per_payer(job, plan.packs, plan.events, plan.occurrences_per_event)
    slices = _slices(plan.owners, each, min(len(plan.tasks), threads // len(job.rules)), budget)
    packs = tuple(pack.solved for pack in plan.packs)
    held = budget.held_bill_bytes
    return [PortfolioTask(packs, rule.name, some, held) for rule in job.rules for some in slices]


def _bytes_per_payer(job: Job, packs: list[PackPlan], events: int, overlap: int) -> int:
    """Return the most bytes that the passes of `liability_core.risk` hold for one payer.

    With common causes, a year counts each event in up to `overlap` occurrences.
    """
    scenarios = max((len(task.scenarios) for pack in packs for task in pack.tasks), default=0)
    levels = max(len(LEVELS), len(job.settings.return_periods))
    window = min(events, MIN_WINDOW + events // BILLS_PER_KEPT, MAX_WINDOW)
    cells = scenarios + min(scenarios, SCENARIOS_AT_ONCE)
    pairs = cells + levels * max(window, min(events // BILLS_PER_BIN, MAX_BINS))
    if job.annual:
        pairs = max(pairs, min(events * overlap, MAX_ATOMS))
    return _PAIR_BYTES * pairs + _BYTES_PER_MEASURE * (levels + 2)


def _slices(payers: int, bytes_each: int, for_threads: int, budget: Budget) -> list[range]:
    for_memory = math.ceil(payers * bytes_each / budget.risk_bytes)
    count = min(max(for_memory, min(for_threads, _MOST_SLICES_FOR_THREADS), 1), payers)
    cuts = (payers * k // max(count, 1) for k in range(count + 1))
    return [range(start, stop) for start, stop in pairwise(cuts)]

"""The client's side of solving and summarising."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from liability_jobs.driver import tasks as steps
from liability_jobs.driver.manifest import Receipts
from liability_jobs.driver.preparation import Preparation
from liability_jobs.model.receipts import Receipt, Solved
from liability_jobs.model.workspace import Workspace
from liability_jobs.plan.summaries import plan_summaries
from liability_jobs.plan.tasks import Plan
from liability_jobs.summarise.tables import MAKERS

_log = logging.getLogger("liability")


def solve_and_summarise(preparation: Preparation) -> tuple[Plan, Receipts]:
    with _flushing(preparation.workspace) as flush:
        plan, solved = _solve(preparation, flush)
        return plan, _summarise(preparation, plan, solved)


def _solve(
    preparation: Preparation, flush: Callable[[Receipt[Solved]], None]
) -> tuple[Plan, list[Receipt[Solved]]]:
    """If a network turns out to be unsolvable and may be skipped, plan again without it."""
    job, workspace = preparation.inputs.job, preparation.workspace
    checked = preparation.check()
    plan = checked.plan
    while True:
        calls = [(workspace, job, task) for task in plan.tasks]
        receipts = preparation.executor.map("solving", steps.solve, calls, flush)
        if not any(receipt.findings.rejects for receipt in receipts):
            break
        preparation.inputs.findings.merge(receipt.findings for receipt in receipts)
        plan = preparation.plan(checked.scenarios)
    if reused := sum(receipt.reused for receipt in receipts):
        _log.info("resumed: %d of %d solving tasks were already done", reused, len(receipts))
    return plan, receipts


def _summarise(preparation: Preparation, plan: Plan, solved: list[Receipt[Solved]]) -> Receipts:
    job, workspace, run = preparation.inputs.job, preparation.workspace, preparation.executor.map
    tasks = plan_summaries(job, plan, preparation.budget, preparation.executor.threads())
    run("measuring risk", steps.risk, [(workspace, job, task) for task in tasks.risk])
    calls = [(workspace, job, task) for task in tasks.portfolio]
    portfolios = run("measuring portfolios", steps.portfolio, calls)
    collations = [(workspace, job, task) for task in tasks.collate if job.writes(*MAKERS)]
    receipts = Receipts(solved, run("summarising", steps.collate, collations), portfolios)

    written = {file.table for _, file in receipts.files()}
    wanted = (*job.tables, "rejects") if job.on_error == "skip" else job.tables
    if empty := [table for table in wanted if table not in written]:
        call = workspace, job, empty, preparation.inputs.findings.rejects
        receipts.others += run("finishing", steps.complete, [call])
    return receipts


@contextmanager
def _flushing(workspace: Workspace) -> Iterator[Callable[[Receipt[Solved]], None]]:
    """A function that starts a task's tables on their way to the disk, while later tasks run.

    Publishing flushes them again, and reports any failure.
    """
    with ThreadPoolExecutor(1) as flusher:

        def flush(receipt: Receipt[Solved]) -> None:
            for file in receipt.files:
                if file.table:
                    flusher.submit((workspace.folder / file.name).sync)

        yield flush

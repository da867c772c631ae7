"""The client's side of solving and summarising."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

from liability_jobs.driver import tasks as steps
from liability_jobs.driver.manifest import Receipts
from liability_jobs.driver.preparation import Preparation
from liability_jobs.model.findings import Findings
from liability_jobs.model.receipts import Receipt, Solved
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.summaries import Summaries, plan_summaries
from liability_jobs.steps.plan.tasks import Plan, RiskTask, name_of
from liability_jobs.steps.register.carry import CarryTask
from liability_jobs.steps.summarise.tables import MAKERS

_log = logging.getLogger("liability")


def solve_and_summarise(preparation: Preparation) -> tuple[Plan, Receipts]:
    """Check, solve and summarise a job, and return its last plan and the tasks' receipts.

    If a network turns out to be unsolvable and may be skipped, the job is planned again without it.
    """
    checked = preparation.check()
    solving = _Solving(preparation, checked.plan, parts={})
    with _flushing(preparation.workspace) as flush:
        while True:
            solved = solving.solve(flush)
            rejections = _rejections(solved)
            if not rejections:
                receipts = solving.summarise(solved, checked.scenarios)
                rejections = _rejections(receipts.collated)
            if not rejections:
                break
            preparation.inputs.findings.merge(rejections)
            # Go on like a resumed run, as the packs that stay as they are have their receipts.
            resumed = replace(preparation.workspace, seeks_receipts=True, leaves_uploads_open=False)
            preparation = replace(preparation, workspace=resumed)
            solving = _Solving(preparation, preparation.plan(checked.scenarios), solving.parts)
    if reused := sum(receipt.reused for receipt in solved):
        _log.info("resumed: %d of %d solving tasks were already done", reused, len(solved))
    return solving.plan, receipts


def _rejections(receipts: Sequence[Receipt[Any]]) -> list[Findings]:
    return [receipt.findings for receipt in receipts if receipt.findings.rejects]


@dataclass(frozen=True)
class _Solving:
    """The carrying out of one plan."""

    preparation: Preparation
    plan: Plan
    # By name, the number of each solving task's files. A task keeps it in a later plan.
    parts: dict[str, int]

    def solve(self, flush: Callable[[Receipt[Solved]], None]) -> list[Receipt[Solved]]:
        """Solve the plan's tasks, and measure each pack's risk once the pack is solved."""
        executor = self.preparation.executor
        packs = self.plan.packs
        unsolved = [len(pack.tasks) for pack in packs]
        pack_of = [place for place, pack in enumerate(packs) for _ in pack.tasks]
        threads = executor.threads()
        receipts = {}
        ready: list[RiskTask] = []
        with (
            executor.step("solving", steps.solve) as solving,
            executor.step("measuring risk", steps.risk) as measuring,
        ):
            parts = [self.parts.setdefault(task.name, len(self.parts)) for task in self.plan.tasks]
            solving.add(self._numbered(self.plan.tasks, parts))
            for number, receipt in executor.results(solving):
                receipts[number] = receipt
                place = pack_of[number]
                flush(receipt)
                if not receipt.findings.rejects:  # Else its pack is planned again.
                    unsolved[place] -= 1
                if not unsolved[place]:
                    ready += self._summaries.risk[place]
                released, ready = _hold_back(ready, len(solving.pending), threads)
                measuring.add(self._calls(released))
            for place, pack in enumerate(packs):
                if not pack.tasks:  # It has no events.
                    measuring.add(self._calls(self._summaries.risk[place]))
            executor.wait(measuring)
        return [receipts[number] for number in sorted(receipts)]

    def summarise(self, solved: list[Receipt[Solved]], index: ScenarioIndex) -> Receipts:
        """Write the tables of totals and any that have no rows, and return all the receipts."""
        inputs = self.preparation.inputs
        run = self.preparation.executor.map
        job = inputs.job
        tasks = self._summaries
        portfolios = run(
            "measuring portfolios", steps.portfolio, self._numbered(tasks.portfolio, count())
        )
        carriers = self._carry_tasks(index)
        # A table of the state has files from two steps, so these go on from the others' numbers.
        calls = self._numbered(carriers, count(len(self.parts)))
        carried = run("carrying the register", steps.carry, calls)
        names = [name_of("carry", task) for task in carriers]
        collations = self._numbered(tasks.collate if job.writes(*MAKERS) else [], count())
        collated = run("summarising", steps.collate, [(*call, names) for call in collations])
        receipts = Receipts(solved, carried, collated, portfolios)
        if job.earlier and self.plan.left_out:
            calls = self._numbered([self.plan.left_out], [len(collations)])
            receipts.others += run("carrying the fees", steps.carry_fees, calls)

        written = {file.table for _, file in receipts.files()}
        wanted = [*job.tables, *job.state_tables]
        if job.settings.on_error == "skip":
            wanted.append("rejects")
        if inputs.findings.columns.is_register and "held" not in wanted:
            wanted.append("held")
        if empty := [table for table in wanted if table not in written]:
            call = self.preparation.workspace, job, empty, inputs.findings.rejects
            receipts.others += run("finishing", steps.complete, [call])
        return receipts

    def _carry_tasks(self, index: ScenarioIndex) -> list[CarryTask]:
        """Return a task for each group of a settlement that holds claims back or has a state."""
        inputs = self.preparation.inputs
        is_register = inputs.findings.columns.is_register
        if not is_register and not inputs.job.state_tables:
            return []
        return [
            CarryTask(group, keys, self.plan.left_out, is_register)
            for group, keys in zip(index.groups, index.key_ranges, strict=True)
        ]

    @cached_property
    def _summaries(self) -> Summaries:
        """Plan the summaries. This is done as late as can be, to use workers that have joined."""
        preparation = self.preparation
        threads = preparation.executor.threads()
        return plan_summaries(preparation.inputs.job, self.plan, preparation.budget, threads)

    def _calls(self, tasks: Sequence[object]) -> list[tuple[Workspace, Job, object]]:
        return [(self.preparation.workspace, self.preparation.inputs.job, task) for task in tasks]

    def _numbered(self, tasks: Sequence[object], parts: Iterable[int]) -> list[tuple[object, ...]]:
        """Return the calls of tasks that write tables, each with the number for its files."""
        return [(*call, part) for call, part in zip(self._calls(tasks), parts, strict=False)]


def _hold_back(
    ready: list[RiskTask], still_solving: int, threads: int
) -> tuple[list[RiskTask], list[RiskTask]]:
    """Split the risk tasks that are ready into those to start now, and those to hold back.

    While the solving tasks can fill the threads, one is held back for each thread. They then keep
    all threads busy until the last pack is done.
    """
    held_back = threads if still_solving >= threads else 0
    released = max(len(ready) - held_back, 0)
    return ready[:released], ready[released:]


@contextmanager
def _flushing(workspace: Workspace) -> Iterator[Callable[[Receipt[Solved]], None]]:
    """Yield a function that starts a task's tables on their way to the disk while others run.

    Publishing flushes them again, and reports any failure.
    """
    with ThreadPoolExecutor(1) as flusher:

        def flush(receipt: Receipt[Solved]) -> None:
            for file in receipt.files:
                if file.table:
                    flusher.submit((workspace.folder / file.name).sync)

        yield flush

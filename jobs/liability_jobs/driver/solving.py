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
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.plan.summaries import Summaries, plan_summaries
from liability_jobs.steps.plan.tasks import Plan, RiskTask
from liability_jobs.steps.summarise.tables import MAKERS

_log = logging.getLogger("liability")


def solve_and_summarise(preparation: Preparation) -> tuple[Plan, Receipts]:
    """If a network turns out to be unsolvable and may be skipped, plan again without it."""
    checked = preparation.check()
    solving = _Solving(preparation, checked.plan, parts={})
    with _flushing(preparation.workspace) as flush:
        while True:
            solved = solving.solve(flush)
            rejections = _rejections(solved)
            if not rejections:
                receipts = solving.summarise(solved)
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
    """Carries out one plan."""

    preparation: Preparation
    plan: Plan
    # By name, the number of each solving task's files. A task keeps it in a later plan.
    parts: dict[str, int]

    def solve(self, flush: Callable[[Receipt[Solved]], None]) -> list[Receipt[Solved]]:
        """Also measure each pack's risk, once it is solved.

        A few of those tasks are held back, to keep all threads busy until the last pack is done.
        """
        executor, packs = self.preparation.executor, self.plan.packs
        unsolved = [len(pack.tasks) for pack in packs]
        pack_of = [place for place, pack in enumerate(packs) for _ in pack.tasks]
        receipts, threads, ready = {}, executor.threads(), list[RiskTask]()
        with (
            executor.step("solving", steps.solve) as solving,
            executor.step("measuring risk", steps.risk) as measuring,
        ):
            parts = [self.parts.setdefault(task.name, len(self.parts)) for task in self.plan.tasks]
            solving.add(self._numbered(self.plan.tasks, parts))
            for number, receipt in executor.results(solving):
                receipts[number], place = receipt, pack_of[number]
                flush(receipt)
                if not receipt.findings.rejects:  # Else its pack is planned again.
                    unsolved[place] -= 1
                if not unsolved[place]:
                    ready += self._summaries.risk[place]
                held_back = threads if len(solving.pending) >= threads else 0
                released = max(len(ready) - held_back, 0)
                measuring.add(self._calls(ready[:released]))
                del ready[:released]
            for place, pack in enumerate(packs):
                if not pack.tasks:  # It has no events.
                    measuring.add(self._calls(self._summaries.risk[place]))
            executor.wait(measuring)
        return [receipts[number] for number in sorted(receipts)]

    def summarise(self, solved: list[Receipt[Solved]]) -> Receipts:
        inputs, run = self.preparation.inputs, self.preparation.executor.map
        job, tasks = inputs.job, self._summaries
        portfolios = run(
            "measuring portfolios", steps.portfolio, self._numbered(tasks.portfolio, count())
        )
        collations = self._numbered(tasks.collate if job.writes(*MAKERS) else [], count())
        receipts = Receipts(solved, run("summarising", steps.collate, collations), portfolios)

        written = {file.table for _, file in receipts.files()}
        wanted = (*job.tables, "rejects") if job.settings.on_error == "skip" else job.tables
        if empty := [table for table in wanted if table not in written]:
            call = self.preparation.workspace, job, empty, inputs.findings.rejects
            receipts.others += run("finishing", steps.complete, [call])
        return receipts

    @cached_property
    def _summaries(self) -> Summaries:
        """Planned as late as can be, for the workers that have joined by then."""
        preparation = self.preparation
        threads = preparation.executor.threads()
        return plan_summaries(preparation.inputs.job, self.plan, preparation.budget, threads)

    def _calls(self, tasks: Sequence[object]) -> list[tuple[Workspace, Job, object]]:
        return [(self.preparation.workspace, self.preparation.inputs.job, task) for task in tasks]

    def _numbered(self, tasks: Sequence[object], parts: Iterable[int]) -> list[tuple[object, ...]]:
        """For tasks that write tables."""
        return [(*call, part) for call, part in zip(self._calls(tasks), parts, strict=False)]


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

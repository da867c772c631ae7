"""The client's side of reading, checking and planning. It sees files and counts, never rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from liability_core.arrays import Integers
from liability_jobs.driver import tasks as steps
from liability_jobs.driver.executor import Executor
from liability_jobs.driver.inputs import Inputs
from liability_jobs.driver.since import check_files, open_earlier, state_files
from liability_jobs.errors import InputChangedError, InputError
from liability_jobs.model.column_facts import ColumnFacts
from liability_jobs.model.receipts import Bundle, Receipt, Staged
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec import limits
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, FEES_TO_DATE
from liability_jobs.steps.plan.budget import Budget, batches, whole_rounds
from liability_jobs.steps.plan.tasks import Plan, name_of
from liability_jobs.steps.read.across_files import check_across_files
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.shuffle.gather import OWN_ROWS, store_bundle_list
from liability_jobs.steps.shuffle.merge import MOST_OVERLAP, overlap, plan_pass
from liability_jobs.steps.shuffle.regroup import WholeTable, key_ranges

# A piece costs about as much to open as this many rows cost to read.
_OPENING_COST = 10_000
# Room to spare, so that a few rows more do not make another task or another sorted file.
_SLACK = 1.1
# A thread's part of the rows is raised by this factor, so that a small rest makes no further task.
_THREAD_SLACK = 1.02
# A task checks several ranges of keys. Where scenarios share their lists of edges, one range takes
# less time than Dask needs to start a task.
_RANGES_PER_TASK = 4
# A row of a register takes about as much memory as this many scenario rows, when it is sorted and
# when it is checked. An earlier bill takes as much as one.
_CLAIM_WEIGHT = 4


@dataclass(frozen=True)
class CheckedInputs:
    """Where the scenario rows are, and the plan for the networks that passed."""

    scenarios: ScenarioIndex
    plan: Plan


@dataclass(frozen=True)
class Preparation:
    """The steps of a job before solving."""

    inputs: Inputs
    executor: Executor
    workspace: Workspace
    budget: Budget

    def check(self) -> CheckedInputs:
        """Make every check. Raises `InputError` with all problems, unless they can be skipped."""
        job = self.inputs.job
        findings = self.inputs.findings
        networks = self._catalogue()
        rows = np.zeros(networks, np.int64)
        if job.earlier:
            self._stage_earlier(rows)
        voids = self._stage(rows)
        scenarios = self._regroup(rows, voids)
        self.inputs.confirm_unchanged()
        if "unreadable file" in findings.counts:
            # Further checks would only report what is missing because of that file.
            raise findings.error()
        check_across_files(
            job.settings.reading, findings, job.scrutiny.currency, job.settings.decimals
        )
        plan = self.plan(scenarios)
        if "missing loss" in findings.counts and findings.columns.no_loss:
            findings.advice = f"{findings.columns.no_loss}. Map one with --column loss=NAME"
        if job.settings.on_error == "skip":
            findings.check_mark_witnesses()
        if findings.fatal or (findings.rejects and job.settings.on_error == "fail"):
            findings.log()
            raise findings.error()
        findings.accept(job.scrutiny.strict)
        self.inputs.warnings = findings.warnings()
        return CheckedInputs(scenarios, plan)

    def plan(self, scenarios: ScenarioIndex) -> Plan:
        """Make the last checks, and plan for the networks that have not been rejected."""
        job = self.inputs.job
        findings = self.inputs.findings
        call = self.workspace, job, scenarios, list(findings.rejects), findings.columns, self.budget
        ((late, plan),) = self.executor.map("planning", steps.plan, [call])
        findings.merge([late])
        return plan

    def _catalogue(self) -> int:
        """Check all but the scenario rows, and count the networks."""
        job = self.inputs.job
        findings = self.inputs.findings
        small = {
            table: self.inputs.pieces(table) for table in job.inputs if table != job.loss_table
        }
        call = self.workspace, job, small
        (receipt,) = self.executor.map("checking networks", steps.catalogue, [call])
        findings.merge([receipt.findings])
        if not receipt.facts.networks:
            raise findings.error()
        return receipt.facts.networks

    def _stage_earlier(self, rows: Integers) -> None:
        """Check the settlement that --since names, and sort its state into bundles."""
        job = self.inputs.job
        assert job.earlier is not None
        assert job.settings.since is not None
        result = open_earlier(job.earlier.folder)
        if result.manifest.identity != job.settings.since.identity:
            raise InputChangedError(f"{result.root.short} changed while it was being read")
        files = result.manifest.files
        parts = batches(files, [file.bytes for file in files], [1] * self.budget.threads)
        self.executor.map("checking --since", check_files, [(result.root, some) for some in parts])

        steps_by_table = {
            CLAIMS_TO_DATE: ("reading earlier claims", _CLAIM_WEIGHT),
            BILLS_TO_DATE: ("reading earlier bills", 1),
        }
        for table, (step, weight) in steps_by_table.items():
            files = [file for file in state_files(result, table) if file.rows]
            sizes = [file.rows for file in files]
            size = max(self.budget.staged_rows // _CLAIM_WEIGHT, 1)
            count = whole_rounds(sum(sizes) / size, self.budget.threads)
            calls = [
                (self.workspace, result.root, table, some, size)
                for some in batches(files, sizes, [1] * count)
            ]
            receipts = self._staged(step, steps.stage_state, calls, rows, weight)
            store_bundle_list(self.workspace, table, _bundles_of(receipts))
        call = self.workspace, result.root, state_files(result, FEES_TO_DATE)
        self.executor.map("reading earlier fees", steps.booked_fees, [call])

    def _stage(self, rows: Integers) -> tuple[str, ...]:
        """Sort the scenario rows into bundles, and return the files that note void rows."""
        job = self.inputs.job
        weight = _CLAIM_WEIGHT if job.command == "settle" else 1
        size = self.budget.staged_rows // weight
        pieces = self.inputs.pieces(job.loss_table)
        if sum(piece.rows for piece in pieces if piece.format == "parquet") > limits.SCENARIO_ROWS:
            raise InputError(
                f"{job.inputs[job.loss_table]} has more than {limits.SCENARIO_ROWS:,} rows; "
                "split its networks among several runs"
            )
        digests = {one.file: one.sha256 for one in self.inputs.fingerprints.get(job.loss_table, ())}
        bundle_rows = size * 5 // 4  # A quarter to spare, as a batch may be above its size.
        calls = []
        for batch in self._batches(pieces, size):
            parts = [
                (digests[piece.file], piece.file.name, piece.groups, piece.span) for piece in batch
            ]
            calls.append((self.workspace, job, name_of("stage", parts, size), batch, bundle_rows))
        receipts = self._staged(f"reading {job.loss_table}", steps.stage, calls, rows, weight)
        self.inputs.findings.merge(receipt.findings for receipt in receipts)
        bundles = _bundles_of(receipts)
        if self.budget.on_store:  # On a disk, many small reads cost less than another write.
            bundles = self._merged(bundles)
        if rows.any():
            store_bundle_list(self.workspace, OWN_ROWS, bundles)
        return tuple(name for receipt in receipts for name in receipt.facts.voids)

    def _staged(
        self,
        step: str,
        task: Callable[..., Receipt[Staged]],
        calls: Sequence[tuple[Any, ...]],
        rows: Integers,
        weight: int,
    ) -> list[Receipt[Staged]]:
        """Run tasks that write bundles, and add each network's rows to `rows`, times `weight`."""

        def count(receipt: Receipt[Staged]) -> None:
            while receipt.facts.counts:  # Taken out, so that the client keeps only their sum.
                of_bundle = receipt.facts.counts.pop()
                rows[of_bundle.networks] += np.array(of_bundle.counts, np.int64) * weight

        return self.executor.map(step, task, calls, count)

    def _merged(self, bundles: list[Bundle]) -> list[Bundle]:
        """Merge bundles in passes, until few of them overlap or a pass has not helped."""
        before = math.inf
        while MOST_OVERLAP < (now := overlap(bundles)) < before:
            calls = [(self.workspace, task) for task in plan_pass(bundles)]
            receipts = self.executor.map(
                f"sorting {self.inputs.job.loss_table}", steps.merge, calls
            )
            bundles = [receipt.facts for receipt in receipts if receipt.facts.rows]
            before = now
        return bundles

    def _batches(self, pieces: Sequence[FilePiece], most: int) -> list[Sequence[FilePiece]]:
        """Divide the pieces among tasks of about one size, which is up to `most` rows.

        The last tasks are halved, so that no thread waits long for another.
        """
        sizes = [piece.rows + _OPENING_COST for piece in pieces]
        limit = self._even(sum(sizes), most)
        count = math.ceil(sum(sizes) / (limit * _SLACK))
        threads = self.budget.threads
        if count <= threads:
            return batches(pieces, sizes, [1] * count)
        wholes = count - threads
        halves = 2 * threads
        return batches(pieces, sizes, shares=[2] * wholes + [1] * halves)

    def _regroup(self, rows: Integers, voids: tuple[str, ...]) -> ScenarioIndex:
        """Gather and check the scenarios, given each network's rows, and return where they lie."""
        job = self.inputs.job
        limit = self._even(int(rows.sum()), self.budget.regrouped_rows)
        ranges = list(key_ranges(rows, limit))
        count = whole_rounds(len(ranges) / _RANGES_PER_TASK, self.budget.threads)
        divided = batches(ranges, [1] * len(ranges), [1] * count)
        pieces = self.inputs.pieces(job.loss_table)
        columns = ColumnFacts(present=self.inputs.findings.columns.present)
        whole = WholeTable(pieces, columns, voids)
        calls = [(self.workspace, job, whole, some) for some in divided]
        by_task = self.executor.map(f"checking {job.loss_table}", steps.regroup, calls)
        receipts = [receipt for some in by_task for receipt in some]
        self.inputs.findings.merge(receipt.findings for receipt in receipts)
        scenarios = np.zeros_like(rows)
        for receipt in receipts:
            scenarios[receipt.facts.networks] += np.array(receipt.facts.counts, np.int64)
        groups = tuple(receipt.files[0].name for receipt in receipts)
        sizes = tuple(sum(receipt.facts.counts) for receipt in receipts)
        return ScenarioIndex(scenarios, groups, sizes, tuple(ranges), voids)

    def _even(self, rows: int, most: int) -> int:
        """Return the rows for each task: at most `most`, and fewer if threads would stay idle."""
        each = math.ceil(rows / self.budget.threads * _THREAD_SLACK)
        return min(most, max(each, int(most * self.budget.least_rows)))


def _bundles_of(receipts: Sequence[Receipt[Staged]]) -> list[Bundle]:
    return [bundle for receipt in receipts for bundle in receipt.facts.bundles if bundle.rows]

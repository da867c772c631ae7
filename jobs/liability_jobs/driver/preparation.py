"""The client's side of reading, checking and planning. It sees files and counts, never rows."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Integers
from liability_jobs.driver import tasks as steps
from liability_jobs.driver.executor import Executor
from liability_jobs.driver.inputs import Inputs
from liability_jobs.errors import InputError
from liability_jobs.model.receipts import Bundle, Receipt, Staged
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec import limits
from liability_jobs.steps.plan.budget import Budget, batches, whole_rounds
from liability_jobs.steps.plan.tasks import Plan, name_of
from liability_jobs.steps.read.across_files import check_across_files
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.shuffle.gather import BUNDLE_LIST
from liability_jobs.steps.shuffle.merge import MOST_OVERLAP, overlap, plan_pass
from liability_jobs.steps.shuffle.regroup import key_ranges
from liability_jobs.storage import atomic

# A piece costs about as much to open as this many rows cost to read.
_OPENING_COST = 10_000
# Room to spare, so that a few rows more do not make another task or another sorted file.
_SLACK = 1.1
# A thread's part of the rows is raised by this factor, so that a small rest makes no further task.
_THREAD_SLACK = 1.02
# A task checks several ranges of keys. Where scenarios share their lists of edges, one range takes
# less time than Dask needs to start a task.
_RANGES_PER_TASK = 4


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
        scenarios = self._regroup(self._stage(networks))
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

    def _stage(self, networks: int) -> Integers:
        """Sort the scenario rows into bundles, and count each network's rows."""
        job = self.inputs.job
        size = self.budget.staged_rows
        pieces = self.inputs.pieces(job.loss_table)
        if sum(piece.rows for piece in pieces if piece.format == "parquet") > limits.SCENARIO_ROWS:
            raise InputError(
                f"{job.inputs[job.loss_table]} has more than {limits.SCENARIO_ROWS:,} rows; "
                "split its networks among several runs"
            )
        digests = {one.file: one.sha256 for one in self.inputs.fingerprints.get(job.loss_table, ())}
        bundle_rows = size * 5 // 4  # A quarter to spare, as a batch may be above its size.
        calls = []
        for batch in self._batches(pieces):
            parts = [
                (digests[piece.file], piece.file.name, piece.groups, piece.span) for piece in batch
            ]
            calls.append((self.workspace, job, name_of("stage", parts, size), batch, bundle_rows))
        rows = np.zeros(networks, np.int64)

        def count(receipt: Receipt[Staged]) -> None:
            while receipt.facts.counts:  # Taken out, so that the client keeps only their sum.
                of_bundle = receipt.facts.counts.pop()
                rows[of_bundle.networks] += np.array(of_bundle.counts, np.int64)

        receipts = self.executor.map(f"reading {job.loss_table}", steps.stage, calls, count)
        self.inputs.findings.merge(receipt.findings for receipt in receipts)
        bundles = [
            bundle for receipt in receipts for bundle in receipt.facts.bundles if bundle.rows
        ]
        if self.budget.on_store:  # On a disk, many small reads cost less than another write.
            bundles = self._merged(bundles)
        if bundles:
            listed = [(each.name, each.landmarks[0], each.landmarks[-1]) for each in bundles]
            atomic.write(self.workspace.folder / BUNDLE_LIST, json.dumps(listed).encode())
        return rows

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

    def _batches(self, pieces: Sequence[FilePiece]) -> list[Sequence[FilePiece]]:
        """Divide the pieces among tasks of about one size.

        The last tasks are halved, so that no thread waits long for another.
        """
        sizes = [piece.rows + _OPENING_COST for piece in pieces]
        limit = self._even(sum(sizes), self.budget.staged_rows)
        count = math.ceil(sum(sizes) / (limit * _SLACK))
        threads = self.budget.threads
        if count <= threads:
            return batches(pieces, sizes, [1] * count)
        wholes = count - threads
        halves = 2 * threads
        return batches(pieces, sizes, shares=[2] * wholes + [1] * halves)

    def _regroup(self, rows: Integers) -> ScenarioIndex:
        """Gather and check the scenarios, given each network's rows, and return where they lie."""
        job = self.inputs.job
        limit = self._even(int(rows.sum()), self.budget.regrouped_rows)
        ranges = list(key_ranges(rows, limit))
        count = whole_rounds(len(ranges) / _RANGES_PER_TASK, self.budget.threads)
        divided = batches(ranges, [1] * len(ranges), [1] * count)
        pieces = self.inputs.pieces(job.loss_table)
        calls = [(self.workspace, job, pieces, some) for some in divided]
        by_task = self.executor.map(f"checking {job.loss_table}", steps.regroup, calls)
        receipts = [receipt for some in by_task for receipt in some]
        self.inputs.findings.merge(receipt.findings for receipt in receipts)
        scenarios = np.zeros_like(rows)
        for receipt in receipts:
            scenarios[receipt.facts.networks] += np.array(receipt.facts.counts, np.int64)
        groups = tuple(receipt.files[0].name for receipt in receipts)
        return ScenarioIndex(scenarios, groups, tuple(sum(r.facts.counts) for r in receipts))

    def _even(self, rows: int, most: int) -> int:
        """Return the rows for each task: at most `most`, and fewer if threads would stay idle."""
        each = math.ceil(rows / self.budget.threads * _THREAD_SLACK)
        return min(most, max(each, int(most * self.budget.least_rows)))

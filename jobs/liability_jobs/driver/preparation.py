"""The client's side of reading, checking and planning. It sees files and counts, never rows."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from liability_core.arrays import Integers, chunks, offsets_of
from liability_jobs.check.coverage import ScenarioIndex
from liability_jobs.driver import tasks as steps
from liability_jobs.driver.executor import Executor
from liability_jobs.errors import InputChangedError, InputError
from liability_jobs.model.findings import Findings
from liability_jobs.model.workspace import Receipt, Workspace
from liability_jobs.plan.budget import Budget
from liability_jobs.plan.tasks import Plan, name_of
from liability_jobs.read.columns import NO_LOSS, check_across_files, check_renames
from liability_jobs.read.discover import InputFile, discover
from liability_jobs.read.fingerprint import FileFingerprint, FilePiece, fingerprint
from liability_jobs.shuffle.gather import RUN_LIST
from liability_jobs.shuffle.regroup import key_ranges
from liability_jobs.spec import limits
from liability_jobs.spec.settings import Job
from liability_jobs.storage import atomic

# A file costs about as much to open as this many bytes cost to read.
_FILE_BYTES = 500_000


@dataclass
class Inputs:
    """A job's files, and what has been found in them so far."""

    job: Job
    files: dict[str, list[InputFile]]
    findings: Findings
    fingerprints: dict[str, list[FileFingerprint]] = field(default_factory=dict)

    @classmethod
    def find(cls, job: Job) -> "Inputs":
        check_renames(job.reading)
        findings, files = Findings(), {}
        for table, path in job.inputs.items():
            try:
                files[table] = discover(path, job.reading, findings)
            except InputError as error:
                findings.problem("no such input", str(error))
        if findings.fatal:
            raise findings.error()
        return cls(job, files, findings)

    def fingerprint(self, executor: Executor) -> None:
        files = [file for own in self.files.values() for file in own]
        sizes = offsets_of(np.array([file.size + _FILE_BYTES for file in files]))
        limit = max(sizes[-1] / (4 * executor.budget().threads), 16e6)
        calls = [(files[some],) for some in chunks(sizes, limit)]
        found = (
            one for batch in executor.map("fingerprinting", fingerprint, calls) for one in batch
        )
        self.fingerprints = {table: [next(found) for _ in own] for table, own in self.files.items()}
        for one in (one for own in self.fingerprints.values() for one in own if one.problem):
            self.findings.problem("unreadable file", str(one.problem))
        if self.findings.fatal:
            raise self.findings.error()

    def pieces(self, table: str) -> list[FilePiece]:
        return [piece for one in self.fingerprints.get(table, ()) for piece in one.pieces]

    def confirm_unchanged(self) -> None:
        """The fingerprints are true only if no file changed between them and the reading."""
        for table, path in self.job.inputs.items():
            if discover(path, self.job.reading, Findings()) != self.files[table]:
                raise InputChangedError(f"{path} changed while it was being read")


@dataclass(frozen=True)
class Preparation:
    inputs: Inputs
    executor: Executor
    workspace: Workspace
    budget: Budget

    def check(self) -> tuple[ScenarioIndex, Plan]:
        """Make every check. Raises `InputError` with all problems, unless they can be skipped."""
        job, findings = self.inputs.job, self.inputs.findings
        small = {t: self.inputs.pieces(t) for t in job.inputs if t != job.loss_table}
        (receipt,) = self.executor.map(
            "checking networks", steps.catalogue, [(self.workspace, job, small)]
        )
        findings.merge([receipt.findings])
        if not receipt.facts["networks"]:
            raise findings.error()
        scenario_index = self._regroup(self._stage(receipt.facts["networks"]))
        self.inputs.confirm_unchanged()
        if "unreadable file" in findings.counts:  # What is missing as a result is not news.
            raise findings.error()
        check_across_files(job.reading, findings)
        late, plan = self.plan(scenario_index)
        findings.merge([late])
        if "missing loss" in findings.counts and NO_LOSS in findings.seen:
            findings.advice = f"{findings.seen[NO_LOSS]}. Map one with --column loss=NAME"
        if job.on_error == "skip":
            findings.check_mark_witnesses()
        findings.log()
        if findings.fatal or (findings.rejects and job.on_error == "fail"):
            raise findings.error()
        return scenario_index, plan

    def plan(self, scenario_index: ScenarioIndex) -> tuple[Findings, Plan]:
        rejected = list(self.inputs.findings.rejects)
        call = (
            self.workspace,
            self.inputs.job,
            scenario_index,
            rejected,
            self.inputs.findings.seen,
            self.budget,
        )
        return self.executor.map("planning", steps.plan, [call])[0]

    def _stage(self, networks: int) -> Integers:
        """Sort the scenario rows into runs, and count each network's rows."""
        job, size = self.inputs.job, self.budget.staged_rows
        pieces = self.inputs.pieces(job.loss_table)
        if sum(piece.rows for piece in pieces if piece.format == "parquet") > limits.SCENARIO_ROWS:
            raise InputError(
                f"{job.inputs[job.loss_table]} has more than {limits.SCENARIO_ROWS:,} rows; "
                "split its networks among several runs"
            )
        digests = {one.file: one.sha256 for one in self.inputs.fingerprints.get(job.loss_table, ())}
        calls = []
        for batch in self._batches(pieces):
            parts = [(digests[p.file], p.file.name, p.groups) for p in batch]
            calls.append((self.workspace, job, name_of("stage", parts, size), batch, size * 5 // 4))
        rows = np.zeros(networks, np.int64)

        def count(receipt: Receipt) -> None:
            for run in receipt.facts["runs"]:
                rows[run["networks"]] += np.array(run.pop("rows"), np.int64)
                run["networks"] = run["networks"][:1] + run["networks"][-1:]

        runs = []
        receipts = self.executor.map(f"reading {job.loss_table}", steps.stage, calls, count)
        self.inputs.findings.merge(receipt.findings for receipt in receipts)
        for receipt in receipts:
            runs += [
                (run["name"], *run["networks"]) for run in receipt.facts["runs"] if run["networks"]
            ]
        if runs:
            atomic.write(self.workspace.folder / RUN_LIST, json.dumps(runs).encode())
        return rows

    def _batches(self, pieces: Sequence[FilePiece]) -> Iterator[Sequence[FilePiece]]:
        sizes = offsets_of(np.array([piece.rows + 10_000 for piece in pieces], np.int64))
        limit = self._even(int(sizes[-1]), self.budget.staged_rows)
        return (pieces[some] for some in chunks(sizes, limit * 1.1))

    def _regroup(self, rows: Integers) -> ScenarioIndex:
        job, limit = self.inputs.job, self._even(int(rows.sum()), self.budget.regrouped_rows)
        calls = [(self.workspace, job, *keys) for keys in key_ranges(rows, limit)]
        scenarios, groups, sizes = np.zeros_like(rows), [], []
        receipts = self.executor.map(f"checking {job.loss_table}", steps.regroup, calls)
        self.inputs.findings.merge(receipt.findings for receipt in receipts)
        for receipt in receipts:
            scenarios[receipt.facts["networks"]] += np.array(receipt.facts["scenarios"], np.int64)
            groups.append(receipt.files[0].name)
            sizes.append(sum(receipt.facts["scenarios"]))
        return ScenarioIndex(scenarios, tuple(groups), tuple(sizes))

    def _even(self, rows: int, most: int) -> int:
        """Rows per task: at most `most`, and fewer if that would leave threads idle."""
        return min(most, max(math.ceil(rows / self.budget.threads * 1.02), most // 16))

"""A whole job, from the client's side: read, check, plan, solve, write, publish."""

import hashlib
import json
import logging
import math
import tempfile
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import PurePosixPath
from typing import Any

from liability_jobs.driver import tasks as steps
from liability_jobs.driver.connect import connect
from liability_jobs.driver.executor import Executor, Progress
from liability_jobs.driver.preparation import Inputs, Preparation
from liability_jobs.errors import InputChangedError, InputError, JobError
from liability_jobs.model.manifest import Manifest, build_manifest, identity_of
from liability_jobs.model.workspace import Receipt, Workspace
from liability_jobs.plan.budget import Budget
from liability_jobs.plan.tasks import Plan
from liability_jobs.publish import lease
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.spec.settings import Job, Resources
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location
from liability_jobs.summarise.risk import slices_of
from liability_jobs.version import __version__

_log = logging.getLogger("liability")


def silent(step: str, done: int, total: int) -> None:
    """Shows no progress."""


@dataclass(frozen=True)
class Driver:
    """A job on a cluster, with its input files found and fingerprinted."""

    inputs: Inputs
    executor: Executor

    def plan(self, scratch: Location | None = None) -> Plan:
        """Make every check and plan the job, leaving nothing behind."""
        parent = scratch or Location.of(tempfile.gettempdir())
        folder = parent / f"liability-{uuid.uuid4().hex}"
        folder.make_folder()
        workspace = Workspace(folder, folder / "marker")
        try:
            atomic.write(workspace.marker, b"")
            return Preparation(
                self.inputs, self.executor, workspace, self.executor.budget()
            ).check()[1]
        except JobError as error:
            if scratch or str(folder) not in str(error):
                raise
            raise JobError(f"{error}. Name a folder that they share with --scratch") from error
        finally:
            for path in folder.files():
                (folder / path).remove()
            folder.remove_if_empty()

    def run(self, out: Location, overwrite: bool = False) -> Manifest:
        folder, identity = OutputFolder(out), identity_of(self.inputs.job, self.inputs.fingerprints)
        _refuse_overlap(self.inputs, out)
        # Without the lease, so that a repeat or a refusal writes nothing at all.
        if folder.work.info() is None and (manifest := folder.finished(identity, overwrite)):
            return _repeated(manifest)
        is_new = out.info() is None
        try:
            with lease.hold(folder.work) as held:
                folder.finish_publishing()
                if manifest := folder.finished(identity, overwrite):
                    return _repeated(manifest)
                return self._run_under(held, folder, identity)
        finally:
            if is_new:
                out.remove_if_empty()

    def _run_under(self, held: lease.Lease, folder: OutputFolder, identity: str) -> Manifest:
        name = f"{identity[:16]}-{hashlib.sha256(__version__.encode()).hexdigest()[:8]}"
        folder.discard_work(keep=name)
        workspace = Workspace(folder.work / name, held.file)
        workspace.folder.make_folder()
        try:
            budget = _steady_budget(workspace, self.executor.budget())
            plan, receipts = self._solve(Preparation(self.inputs, self.executor, workspace, budget))
            receipts += self._finish(workspace, plan, receipts)
        except (InputError, InputChangedError):
            with suppress(OSError):
                folder.discard_work(only=name)
            raise
        files = [file for receipt in receipts for file in receipt.files if file.table]
        totals = _totals(self.inputs, plan, receipts)
        manifest = build_manifest(self.inputs.job, self.inputs.fingerprints, receipts, totals)
        _reconcile(manifest, plan, receipts)
        held.confirm()
        folder.publish(manifest, [f"{name}/{file.name}" for file in files])
        return manifest

    def _solve(self, preparation: Preparation) -> tuple[Plan, list[Receipt]]:
        job, workspace = self.inputs.job, preparation.workspace
        scenario_index, plan = preparation.check()
        # Flushing each file as it comes hides the disk's time behind the next task's.
        with ThreadPoolExecutor(1) as flusher:

            def flush(receipt: Receipt) -> None:
                for file in (file for file in receipt.files if file.table):
                    flusher.submit((workspace.folder / file.name).sync)

            while True:
                calls = [(workspace, job, block) for block in plan.blocks]
                receipts = self.executor.map("solving", steps.solve, calls, flush)
                if not any(receipt.findings.rejects for receipt in receipts):
                    break
                self.inputs.findings.merge(receipt.findings for receipt in receipts)
                plan = preparation.plan(scenario_index)[1]
        if reused := sum(receipt.reused for receipt in receipts):
            _log.info("resumed: %d of %d solving tasks were already done", reused, len(receipts))
        return plan, receipts

    def _finish(self, workspace: Workspace, plan: Plan, solved: list[Receipt]) -> list[Receipt]:
        job, receipts = self.inputs.job, []
        if job.summarises:
            slices = [(workspace, job, task) for unit in plan.units for task in slices_of(*unit)]
            self.executor.map("measuring risk", steps.summarise, slices)
        if job.summarises or "sources" in job.tables:
            runs = [(workspace, job, [plan.units[k][0] for k in run]) for run in plan.collations]
            receipts = self.executor.map("summarising", steps.collate, runs)
        written = {file.table for receipt in solved + receipts for file in receipt.files}
        wanted = (*job.tables, "rejects") if job.on_error == "skip" else job.tables
        if empty := [table for table in wanted if table not in written]:
            call = workspace, job, empty, self.inputs.findings.rejects
            receipts += self.executor.map("finishing", steps.complete, [call])
        return receipts


@contextmanager
def launch(job: Job, resources: Resources, progress: Progress = silent) -> Iterator[Driver]:
    inputs = Inputs.find(job)
    with connect(resources) as client:
        executor = Executor(client, resources.timeout, progress, may_grow=bool(resources.scheduler))
        inputs.fingerprint(executor)
        yield Driver(inputs, executor)


def _repeated(manifest: Manifest) -> Manifest:
    _log.info("this run is already complete, so nothing was changed")
    return manifest


def _refuse_overlap(inputs: Inputs, out: Location) -> None:
    """A run must neither read its own output next time, nor overwrite its own input."""
    above = [out.path, *map(str, PurePosixPath(out.path).parents)]
    for table, path in inputs.job.inputs.items():
        given = Location.of(path)
        matches = (
            folder == given.path or PurePosixPath(folder).match(given.path) for folder in above
        )
        if given.scheme == out.scheme and any(matches):
            raise InputError(f"--out {out.short} lies in the input {path}; choose another --out")
        if any(str(file.location).startswith(f"{out}/") for file in inputs.files[table]):
            raise InputError(f"the input {path} lies in --out {out.short}; choose another --out")


def _steady_budget(workspace: Workspace, current: Budget) -> Budget:
    """The first attempt's budget, whose tasks are half done, unless they no longer fit."""
    file = workspace.folder / "budget.json"
    with suppress(ValueError):
        if (earlier := Budget(**json.loads(file.read() or b""))).share <= current.share:
            return earlier
    atomic.write(file, json.dumps(asdict(current)).encode())
    return current


def _totals(inputs: Inputs, plan: Plan, receipts: list[Receipt]) -> dict[str, Any]:
    rules = {}
    for rule in (spec.name for spec in inputs.job.rules):
        payers = [p for r in receipts for p in r.facts.get("payers", {}).get(rule, ())]
        payers.sort(key=lambda payer: -payer["mean_liability"])
        loss = math.fsum(r.facts.get("losses", {}).get(rule, 0) for r in receipts)
        rules[rule] = {"loss": loss, "largest_payers": payers[: steps.LARGEST_PAYERS]}
    rejected = len(inputs.findings.rejects)
    return {"networks": plan.networks, "rejected": rejected, "events": plan.events, "rules": rules}


def _reconcile(manifest: Manifest, plan: Plan, receipts: list[Receipt]) -> None:
    """The tasks must have booked exactly what the plan asked for."""
    counts = {"events": (sum(r.facts.get("events", 0) for r in receipts), plan.events)}
    for table in {"outcomes", "sources", "summary", "comparison"} & set(plan.rows):
        counts[f"{table} rows"] = manifest["tables"][table]["rows"], plan.rows[table]
    for what, (made, planned) in counts.items():
        if made != planned:
            raise JobError(f"the plan has {planned:,} {what}, but the tasks made {made:,}")

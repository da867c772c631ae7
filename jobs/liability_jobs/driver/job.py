"""A whole job, from the client's side: read, check, plan, solve, write, publish."""

import json
import logging
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import PurePosixPath

import msgspec

from liability_jobs.driver.connect import executor_for
from liability_jobs.driver.executor import Executor, Progress, silent
from liability_jobs.driver.inputs import Inputs
from liability_jobs.driver.manifest import build_manifest
from liability_jobs.driver.preparation import Preparation
from liability_jobs.driver.solving import solve_and_summarise
from liability_jobs.errors import InputChangedError, InputError, JobError, StorageError
from liability_jobs.model.manifest import Manifest, identities_of
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job, Resources
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.plan.tasks import Plan
from liability_jobs.steps.publish import errands, lease
from liability_jobs.steps.publish.folder import OutputFolder, work_name
from liability_jobs.storage import atomic
from liability_jobs.storage.lakes import DELTA
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")


@contextmanager
def launch(job: Job, resources: Resources, progress: Progress = silent) -> Iterator["Driver"]:
    """Start a job on a cluster of its own. The cluster lasts as long as the block."""
    inputs = Inputs.find(job)
    with executor_for(resources, progress) as executor:
        inputs.fingerprint(executor)
        yield Driver(inputs, executor)


def run_on(executor: Executor, job: Job, out: Location, overwrite: bool) -> Manifest:
    """Run one of several jobs that share a cluster, and return its manifest.

    That names the inputs where they lie now, even if the result was made earlier.
    """
    inputs = Inputs.find(job)
    inputs.fingerprint(executor)
    manifest = Driver(inputs, executor).run(out, overwrite)
    return msgspec.structs.replace(manifest, inputs=inputs.records())


@dataclass(frozen=True)
class Driver:
    """A job on a cluster, with its input files found and fingerprinted."""

    inputs: Inputs
    executor: Executor

    def plan(self, scratch: Location | None = None) -> Plan:
        """Make every check and plan the job, leaving nothing behind."""
        with temporary_folder(scratch) as folder:
            workspace = Workspace(folder, folder / "marker")
            try:
                atomic.write(workspace.marker, b"")
                budget = self._budget(workspace)
                return Preparation(self.inputs, self.executor, workspace, budget).check().plan
            except JobError as error:
                if scratch or str(folder) not in str(error):
                    raise
                raise JobError(f"{error}. Name a folder that they share with --scratch") from error

    def run(self, out: Location, overwrite: bool = False) -> Manifest:
        """Publish the job's result in `out` unless it is there already, and return its manifest."""
        run_errands = partial(self.executor.map, "publishing", errands.attempt)
        folder = OutputFolder(out, errands.Helpers(run_errands, self.executor.threads))
        identities = identities_of(self.inputs.job, self.inputs.records())
        _refuse_overlap(self.inputs, out)
        is_new = not out.is_folder()
        if is_new and (no_bucket := out.missing_bucket()):
            raise StorageError(f"--out {out}: {no_bucket}")
        # This first look takes no lease, so that a repeat or a refusal writes nothing at all.
        if not folder.work.is_folder() and (manifest := folder.finished(identities, overwrite)):
            return self._repeated(folder, manifest)
        if self.inputs.job.run_id == out.name and "=" in out.name:
            _log.warning(
                "the run_id is %r, the whole name of the output folder; --run-id sets another",
                out.name,
            )
        try:
            with lease.hold(folder.work) as held:
                folder.finish_publishing()
                if manifest := folder.finished(identities, overwrite):
                    return self._repeated(folder, manifest)
                return self._run_under(held, folder, identities[0])
        finally:
            if is_new:
                out.remove_if_empty()

    def _budget(self, workspace: Workspace) -> Budget:
        return replace(self.executor.budget(), on_store=workspace.folder.is_object_store)

    def _repeated(self, folder: OutputFolder, manifest: Manifest) -> Manifest:
        """Say that the run is complete, and return its manifest with the warnings that hold now."""
        if self.inputs.job.scrutiny.strict:
            # The manifest's warnings will not do: it may be older, or a stray file may have gone.
            try:
                self.plan(folder.work)
            finally:
                folder.work.remove_if_empty()
            warnings = []
        else:  # A stray file may have come since, and that does not change the run's identity.
            earlier = manifest.warnings or []
            warnings = list(dict.fromkeys([*earlier, *self.inputs.findings.warnings()]))
        for warning in warnings:
            _log.warning("%s", warning)
        _log.info("this run is already complete, so nothing was changed")
        if newer := [table for table in self.inputs.job.tables if table not in manifest.tables]:
            made_by = manifest.product_version
            tables = ", ".join(newer)
            _log.info("release %s made it, without %s; a new --out gets those too", made_by, tables)
        return msgspec.structs.replace(manifest, warnings=warnings)

    def _run_under(self, held: lease.Lease, folder: OutputFolder, identity: str) -> Manifest:
        name = work_name(identity)
        has_earlier_work = folder.discard_work(keep=name)
        workspace = Workspace(
            folder.work / name,
            held.file,
            folder.root,
            identity,
            seeks_receipts=has_earlier_work or not folder.root.is_object_store,
            # A store clears open uploads after a time, which a resumed run may have outlasted.
            leaves_uploads_open=folder.root.is_s3 and not has_earlier_work,
        )
        workspace.folder.make_folder()
        try:
            budget = _steady_budget(workspace, self._budget(workspace))
            preparation = Preparation(self.inputs, self.executor, workspace, budget)
            plan, receipts = solve_and_summarise(preparation)
        except (InputError, InputChangedError):
            with suppress(OSError):
                folder.discard_work(only=name)
            raise
        manifest = build_manifest(self.inputs, identity, plan, receipts)
        held.confirm()
        folder.publish(manifest, name, [file for _, file in receipts.files()])
        return manifest


@contextmanager
def temporary_folder(parent: Location | None) -> Iterator[Location]:
    """Yield a new folder in `parent` or in the system's temporary folder, and then remove it."""
    folder = (parent or Location.of(tempfile.gettempdir())) / f"liability-{uuid.uuid4().hex}"
    folder.make_folder()
    try:
        yield folder
    finally:
        folder.remove_tree()


def is_temporary(path: str) -> bool:
    """Return whether a file lay in a `temporary_folder`."""
    return re.search(r"(^|/)liability-[0-9a-f]{32}/", path) is not None


def _refuse_overlap(inputs: Inputs, out: Location) -> None:
    """Raise if the run would read its own output next time, or overwrite its own input."""
    if earlier := inputs.job.earlier:
        ours, theirs = f"{out}/", f"{earlier.folder}/"
        if ours.startswith(theirs) or theirs.startswith(ours):
            raise InputError(
                f"--out {out.short} would change the settlement that --since names, and nothing "
                "that was booked is edited; choose a new folder beside it"
            )
    above = [out.path, *map(str, PurePosixPath(out.path).parents)]
    for table, path in inputs.job.inputs.items():
        given = Location.of(path.removeprefix(DELTA).partition("#version=")[0] or path)
        matches = (
            folder == given.path or PurePosixPath(folder).match(given.path) for folder in above
        )
        if given.scheme == out.scheme and any(matches):
            raise InputError(f"--out {out.short} lies in the input {path}; choose another --out")
        if any(str(file.location).startswith(f"{out}/") for file in inputs.files[table]):
            raise InputError(f"the input {path} lies in --out {out.short}; choose another --out")


def _steady_budget(workspace: Workspace, current: Budget) -> Budget:
    """Return the first attempt's budget, so that a resumed run plans the same tasks.

    If there was none, or its tasks no longer fit the workers, `current` is stored and returned.
    """
    file = workspace.folder / "budget.json"
    with suppress(ValueError):
        if (earlier := Budget(**json.loads(file.read() or b""))).share <= current.share:
            return earlier
    atomic.write(file, json.dumps(asdict(current)).encode())
    return current

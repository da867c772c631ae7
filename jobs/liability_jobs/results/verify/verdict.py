"""The client's side of `verify`: it hands each task's files to a worker."""

from dataclasses import dataclass, replace

import msgspec
import polars as pl

from liability_jobs.driver.connect import executor_for
from liability_jobs.driver.executor import Executor, Progress, silent
from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, FileRecord, read_manifest
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.results.result import Published
from liability_jobs.results.verify.events import AMOUNTS, SUM_KEYS, BlockVerdict, check_block
from liability_jobs.results.verify.manifest import inner_faults
from liability_jobs.results.verify.summaries import summary_faults
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location


@dataclass(frozen=True)
class Verdict:
    """What is wrong with a result, and how much of it was checked."""

    faults: list[str]
    files: int = 0
    rows: int = 0
    # The tables whose sums were compared, and for how many pairs of an event and a rule.
    compared: tuple[str, ...] = ()
    balanced: int = 0


def verify(root: Location, resources: Resources, progress: Progress = silent) -> Verdict:
    folder = OutputFolder(root)
    if root.info() is None:
        raise InputError(f"{root.short}: there is no such folder; check the path")
    try:
        manifest = read_manifest(root)
    except InputError as error:
        return Verdict([str(error)])
    faults = [] if folder.is_complete() else [f"{SUCCESS} is missing: the run did not finish"]
    if manifest is None:
        return Verdict([*faults, f"{MANIFEST} is missing"])
    result = Published(root, manifest)
    faults += [f"{path} is extra: the manifest lacks it" for path in folder.strangers(manifest)]
    contradictions = list(inner_faults(result))
    verdict = Verdict(faults, len(manifest.files), sum(file.rows for file in manifest.files))
    # Other checks join the owners table, so it is made sure of first.
    unreadable = folder.damage(_only(result, result.files("owners")).manifest, checksums=True)
    if contradictions or unreadable:
        return replace(
            verdict, faults=[*faults, *contradictions, *folder.damage(manifest, checksums=True)]
        )
    with executor_for(resources, progress) as executor:
        found, balanced = _check_files(result, executor)
    compared = tuple(filter(result.has, AMOUNTS))
    return replace(verdict, faults=faults + found, compared=compared, balanced=balanced)


def _only(result: Published, files: list[FileRecord]) -> Published:
    """The result with just these files, and so small enough to send to a worker."""
    inputs = {table: own[:1] for table, own in result.manifest.inputs.items()}
    return Published(
        result.root, msgspec.structs.replace(result.manifest, files=files, inputs=inputs)
    )


def _check_files(result: Published, executor: Executor) -> tuple[list[str], int]:
    by_block: dict[int, list[FileRecord]] = {}
    for file in result.manifest.files:
        by_block.setdefault(file.block, []).append(file)
    owners, sums = _only(result, result.files("owners")), dict[str, pl.DataFrame]()

    def add_up(verdict: BlockVerdict) -> None:
        while verdict.sums:  # Taken out, so that the client holds one frame for each table.
            table, own = verdict.sums.popitem()
            sums[table] = (
                pl.concat([sums.get(table, own.clear()), own]).group_by(SUM_KEYS[table]).sum()
            )

    calls = [(_only(result, files), owners) for files in by_block.values()]
    verdicts = executor.map("checking files", check_block, calls, add_up)
    faults = [fault for verdict in verdicts for fault in verdict.faults]
    if all(verdict.is_readable for verdict in verdicts):
        faults += summary_faults(result, sums)
    return faults, sum(verdict.balanced for verdict in verdicts)

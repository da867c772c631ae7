"""The client's side of `verify`: it hands each task's files to a worker."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import msgspec
import polars as pl

from liability_jobs.driver.connect import executor_for
from liability_jobs.driver.executor import Executor, Progress, silent
from liability_jobs.errors import InputError
from liability_jobs.model.manifest import MANIFEST, SUCCESS, CommonCause, FileRecord, read_manifest
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.spec.settings import Resources
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.storage.location import Location
from liability_jobs.verify.block import BlockVerdict, check_block
from liability_jobs.verify.files import file_faults, sound_rows
from liability_jobs.verify.manifest import inner_faults, total_faults
from liability_jobs.verify.measures import measure_faults
from liability_jobs.verify.risk import event_risk_faults, measured, year_risk_faults
from liability_jobs.verify.shares import AMOUNTS, EVENT_TABLES, Share, shares_needed
from liability_jobs.verify.state import Digests, digests_of, state_faults, tables_with_digests
from liability_jobs.verify.summaries import summary_faults
from liability_jobs.verify.sums import BlockSums

# What a worker needs of other tables to check a ledger.
_CONTEXT = (
    *("weights", "owners", "members", "kept"),
    *("summary", "owner_summary", "annual", "portfolio"),
)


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
        absence = root.missing_bucket() or "there is no such folder; check the path"
        raise InputError(f"{root.short}: {absence}")
    try:
        manifest = read_manifest(root)
    except InputError as error:
        return Verdict([str(error)])
    faults = [] if folder.is_complete() else [f"{SUCCESS} is missing: the run did not finish"]
    if manifest is None:
        return Verdict([*faults, f"{MANIFEST} is missing"])

    result = Published(root, manifest)
    faults += [f"{path} is extra: the manifest lacks it" for path in folder.strangers(manifest)]
    verdict = Verdict(faults, len(manifest.files), sum(file.rows for file in manifest.files))
    if contradictions := list(inner_faults(result)):
        faults += [*contradictions, *folder.damage(manifest, checksums=True)]
        return verdict

    blocks: dict[int, list[FileRecord]] = {}
    for file in manifest.files:
        blocks.setdefault(file.block, []).append(file)
    with executor_for(resources, progress) as executor:
        calls = [(_only(result, files),) for files in blocks.values()]
        damage = list(chain.from_iterable(executor.map("checking files", file_faults, calls)))
        names = [table for table in result.tables if table not in EVENT_TABLES and not damage]
        tables = {table: sound_rows(result, table, damage) for table in names}
        if damage:  # The books are checked only once each file and value is sound by itself.
            return replace(verdict, faults=faults + damage)
        book_faults, sums, events = _check_events(result, blocks.values(), executor)
        of_the_state = [] if book_faults else _check_state(result, blocks.values(), executor)

    faults += book_faults
    if not book_faults:  # The sums of faulty events would only repeat those faults.
        faults += total_faults(result)
        faults += _idle_faults(result, sums)
        faults += summary_faults(result, tables, sums)
        faults += measure_faults(result, tables, sums)
        faults += _risk_faults(result, sums)
        faults += of_the_state
    compared = tuple(filter(result.has, AMOUNTS))
    return replace(verdict, faults=list(dict.fromkeys(faults)), compared=compared, balanced=events)


def _only(
    result: Published, files: list[FileRecord], causes: Iterable[CommonCause] = ()
) -> Published:
    """Return the result with just these files, which is small enough to send to a worker."""
    inputs = {table: records[:1] for table, records in result.manifest.inputs.items()}
    manifest = msgspec.structs.replace(
        result.manifest, files=files, inputs=inputs, rates={}, causes=list(causes)
    )
    return Published(result.root, manifest)


def _check_events(
    result: Published, blocks: Iterable[list[FileRecord]], executor: Executor
) -> tuple[list[str], BlockSums, int]:
    """Check each block's events on the workers.

    Return the faults, what the events add up to, and the number of pairs of an event and a rule.
    """
    context = [file for file in result.manifest.files if file.table in _CONTEXT]
    held_rows = executor.budget().verified_rows
    calls = []
    for block in blocks:
        if files := [file for file in block if file.table in EVENT_TABLES]:
            nearby = [file for file in context if _overlap(file.networks, files[0].networks)]
            causes = [
                cause
                for cause in result.manifest.causes
                if _overlap([cause.network_id], files[0].networks)
            ]
            events = _only(result, files)
            for share in Share().split(shares_needed(events, held_rows)):
                calls.append((events, _only(result, nearby, causes), share, held_rows))
    sums = BlockSums()

    def add_up(verdict: BlockVerdict) -> None:
        sums.take(verdict.sums)

    verdicts = executor.map("checking the books", check_block, calls, add_up)
    faults = [fault for verdict in verdicts for fault in verdict.faults]
    return faults, sums, sum(verdict.events for verdict in verdicts)


def _check_state(
    result: Published, blocks: Iterable[list[FileRecord]], executor: Executor
) -> list[str]:
    """Check the state that a settlement carries on, if it has one."""
    tables = tables_with_digests(result)
    if not tables:
        is_lost = result.is_settlement and result.agreement and result.manifest.register
        return ["the state to date is missing"] if is_lost else []
    left_out = result.rows("rejects")["network_id"].to_list() if result.has("rejects") else []
    calls = [
        (_only(result, files), left_out)
        for files in blocks
        if any(file.table in tables for file in files)
    ]
    faults = []
    digests = Digests()
    for block_faults, of_block in executor.map("checking the state", digests_of, calls):
        faults += block_faults
        digests.update(of_block)
    return faults or list(state_faults(result, digests))


def _overlap(one: list[str], other: list[str]) -> bool:
    """Return whether two files may hold the same network.

    Each argument is a file's first and last network, or is empty if the file may hold any.
    """
    return not one or not other or (one[0] <= other[-1] and other[0] <= one[-1])


def _idle_faults(result: Published, sums: BlockSums) -> Iterator[str]:
    """Yield a fault if the networks with events and those without do not make up the total.

    A network with no events is in no table of events, so the manifest counts those.
    """
    idle = result.manifest.idle_networks
    total = result.manifest.totals.networks
    if idle is not None and (result.has("outcomes") or result.has("cancellations")):
        with_events = 0 if sums.networks.rows is None else len(sums.networks.rows)
        if with_events + idle != total:
            yield f"the manifest has {total:,} networks, but the tables give {with_events + idle:,}"


def _risk_faults(result: Published, sums: BlockSums) -> Iterator[str]:
    """Yield the faults of the risk measures against the ledger."""
    if sums.sources.rows is None or sums.networks.rows is None:
        return
    sources = sums.sources.rows.group_by("network_id").agg(pl.col("source").n_unique())
    networks = sums.networks.rows.join(sources, "network_id")
    split = networks.filter(pl.col("least_sources") < pl.col("source"))["network_id"].to_list()
    for level in measured(result):
        if result.has(level.of_event):
            yield from event_risk_faults(result, level, sums.risk[level.column], split)
        if result.has(level.of_year) and Figures.of(result).is_yearly:
            yield from year_risk_faults(result, level, sums.risk[level.column], sums.divided)

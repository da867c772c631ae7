"""Load a result into a warehouse, which books each run once."""

import datetime
import logging
import time
from dataclasses import dataclass

from liability_jobs.errors import InputError, JobError
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.results.result import Published
from liability_jobs.results.verify.manifest import footer_fault, inner_faults, total_faults
from liability_jobs.results.warehouse.database import Database, quoted, transaction
from liability_jobs.results.warehouse.schema import Schema
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")
_POLL_SECONDS = 0.5
_RUN_COLUMNS = '"run_id", "command", "booked_on", "identity"'


@dataclass(frozen=True)
class Loaded:
    """What a load did."""

    booked_on: datetime.date
    # `None` if the run's rows were there already.
    rows: int | None
    # Whether it replaced another run, or moved this one to another day.
    is_correction: bool = False


def wait_for(path: str, seconds: float) -> Published:
    folder, deadline = OutputFolder(Location.of(path)), time.monotonic() + seconds
    if not folder.is_complete() and seconds:
        absent = " (the folder does not exist yet)" if folder.root.info() is None else ""
        _log.info("waiting up to %g s for %s/_SUCCESS%s", seconds, folder.root.short, absent)
    while not folder.is_complete():
        if time.monotonic() >= deadline:
            raise JobError(
                f"{folder.root.short} has no _SUCCESS after {seconds:g} s; nothing was loaded"
            )
        time.sleep(_POLL_SECONDS)
    return Published.open(path)


def load(
    result: Published, target: str, booked_on: datetime.date | None, overwrite: bool
) -> Loaded:
    """In one transaction. A correction keeps its day unless `booked_on` is given."""
    manifest = result.manifest
    with transaction(target) as database:
        schema = Schema.of(database)
        schema.refuse_strangers(["runs", *manifest.tables])
        earlier = None
        if "runs" in schema.tables:
            query = 'SELECT "booked_on", "identity" FROM "runs" WHERE "run_id" = ?'
            earlier = database.run(query, manifest.run_id).fetchone()
        completed_on = datetime.date.fromisoformat(manifest.completed_at[:10])
        earlier_day, earlier_identity = earlier or (completed_on, None)
        day = booked_on or earlier_day

        if earlier_identity == manifest.identity:
            if day != earlier_day:
                schema.provide(result, ["replaced_runs"])
                _book(database, result, day, replaces=True)
            return Loaded(day, None, is_correction=day != earlier_day)
        if earlier and not overwrite:
            raise InputError(
                f"the warehouse has another run called {manifest.run_id!r}; "
                "add --overwrite to replace it"
            )
        _refuse_damage(result)
        schema.check_money(result.decimals)
        schema.provide(result, ["runs", *manifest.tables, *(["replaced_runs"] if earlier else [])])
        if earlier:
            for table in {*schema.ours(), *manifest.tables} - {"runs", "replaced_runs"}:
                database.run(f'DELETE FROM {quoted(table)} WHERE "run_id" = ?', manifest.run_id)
        _book(database, result, day, replaces=bool(earlier))
        for table, record in manifest.tables.items():
            files = [result.root / file.path for file in result.files(table)]
            database.append(table, list(record.columns), files)
    return Loaded(day, sum(file.rows for file in manifest.files), is_correction=bool(earlier))


def _refuse_damage(result: Published) -> None:
    manifest = result.manifest
    faults = [*OutputFolder(result.root).damage(manifest, checksums=True), *inner_faults(result)]
    faults = faults or [fault for file in manifest.files if (fault := footer_fault(result, file))]
    if faults := faults or list(total_faults(result)):
        raise InputError(f"in {result.root.short}, {faults[0]}; nothing was loaded")


def _book(database: Database, result: Published, day: datetime.date, *, replaces: bool) -> None:
    """Enter the run in `runs`, and what stood there under its id in `replaced_runs`."""
    manifest = result.manifest
    if replaces:
        now = datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
        database.run(
            f'INSERT INTO "replaced_runs" ({_RUN_COLUMNS}, "replaced_by", "replaced_at") '
            f'SELECT {_RUN_COLUMNS}, ?, ? FROM "runs" WHERE "run_id" = ?',
            manifest.identity,
            now,
            manifest.run_id,
        )
        database.run('DELETE FROM "runs" WHERE "run_id" = ?', manifest.run_id)
    row = manifest.run_id, manifest.command, day, manifest.identity
    database.run(f'INSERT INTO "runs" ({_RUN_COLUMNS}) VALUES (?, ?, ?, ?)', *row)

"""Load a result into a warehouse, which books each run once."""

import datetime
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from liability_jobs.errors import InputError, JobError, StorageError
from liability_jobs.results.nights import completed_nights, day_of
from liability_jobs.results.result import Published
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.storage import lakes
from liability_jobs.storage.location import Location
from liability_jobs.verify.manifest import footer_fault, inner_faults, total_faults
from liability_jobs.warehouse.chains import chain_values, refuse_forks, refuse_half_a_change
from liability_jobs.warehouse.duckdb_file import open_duckdb
from liability_jobs.warehouse.lake import LakeTarget
from liability_jobs.warehouse.postgres import open_postgres
from liability_jobs.warehouse.target import Target

_log = logging.getLogger("liability")
_POLL_SECONDS = 0.5
_DELTA_STORES = ("file://", "s3://", "s3a://")


@dataclass(frozen=True)
class Loaded:
    """What a load did."""

    booked_on: datetime.date
    # How many rows it added, or `None` if the run's rows were there already.
    rows: int | None
    # Whether it replaced another run, or moved this one to another day.
    is_correction: bool = False


def wait_for(path: str, seconds: float) -> Published:
    """Open the result at `path`, after waiting up to `seconds` for it to be complete."""
    folder = OutputFolder(Location.of(path))
    deadline = time.monotonic() + seconds
    if not folder.is_complete() and (no_bucket := folder.root.missing_bucket()):
        raise StorageError(f"{folder.root}: {no_bucket}")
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


def load(result: Published, into: str, booked_on: datetime.date | None, overwrite: bool) -> Loaded:
    """Book a result in the warehouse `into`, and return what was done.

    A new run is booked on the day that it was completed, and a correction keeps its day, unless
    `booked_on` is given.
    """
    result = result.without_state()
    manifest = result.manifest
    refuse_half_a_change(result)
    completed_on = datetime.date.fromisoformat(manifest.completed_at[: len("YYYY-MM-DD")])
    with _open(into) as target:
        earlier = target.booking(result)
        last_complete = earlier or target.withdrawn_booking()
        day = booked_on or (last_complete.booked_on if last_complete else completed_on)
        if earlier and earlier.identity == manifest.identity:
            is_moved = day != earlier.booked_on
            if is_moved:
                target.move(result, day)
            return Loaded(day, None, is_correction=is_moved)
        if last_complete or chain_values(result):
            refuse_forks(result, last_complete.identity if last_complete else None, target.links())
        if earlier and not overwrite:
            raise InputError(
                f"the warehouse has another run called {manifest.run_id!r}; "
                "add --overwrite to replace it"
            )
        if faults := _damage(result):
            raise InputError(f"in {result.root.short}, {faults[0]}; nothing was loaded")
        target.book(result, day, replaces=bool(earlier))
    return Loaded(day, sum(file.rows for file in manifest.files), is_correction=bool(earlier))


def catch_up(night: Published, into: str) -> None:
    """Load the nights that this one follows, as far back as the warehouse lacks them."""
    day = day_of(night.root)
    missing = []
    with _open(into) as target:
        since = night.manifest.settings.since
        for earlier_day, folder in reversed(completed_nights(night.root.parent).items()):
            if earlier_day >= day:
                continue
            earlier = Published.open(str(folder)).without_state()
            if since is None or since.identity != earlier.manifest.identity:
                break
            if target.booking(earlier):
                break
            missing.append((earlier, earlier_day))
            since = earlier.manifest.settings.since
    for earlier, earlier_day in reversed(missing):
        load(earlier, into, earlier_day, overwrite=False)
        _log.info("the night %s was missing from the warehouse, and is now loaded", earlier_day)


def _open(into: str) -> AbstractContextManager[Target]:
    if into.startswith(("postgresql://", "postgres://")):
        return open_postgres(into)
    if into.startswith(lakes.DELTA):
        return _open_delta(into)
    if into.startswith(lakes.ICEBERG):
        return _open_iceberg(into)
    if not into or "://" in into or _may_be_connection_string(into):
        # It is not quoted, as it may hold a password.
        raise InputError(
            "--into takes the path of a DuckDB file, a postgresql:// URL, delta:FOLDER or "
            "iceberg:CATALOG/NAMESPACE; start a path that looks like keyword=value with ./"
        )
    return open_duckdb(into)


@contextmanager
def _open_delta(into: str) -> Iterator[Target]:
    folder = into.removeprefix(lakes.DELTA)
    if folder.startswith("//") or ("://" in folder and not folder.startswith(_DELTA_STORES)):
        raise InputError("--into delta: takes a local folder or s3://, as in delta:out/books")
    root = Location.of(folder)
    lakes.require_deltalake("this load")
    from liability_jobs.warehouse.delta import DeltaLake

    with lakes.naming_failures(f"the load into {into}"):
        yield LakeTarget(DeltaLake(root))


@contextmanager
def _open_iceberg(into: str) -> Iterator[Target]:
    name, namespace = lakes.split_iceberg(into, "iceberg:CATALOG/NAMESPACE")
    with (
        lakes.naming_failures(f"the load into {into}"),
        lakes.open_catalog(name, "this load") as catalog,
    ):
        from liability_jobs.warehouse.iceberg import IcebergLake

        yield LakeTarget(IcebergLake(catalog, namespace))


def _may_be_connection_string(into: str) -> bool:
    """Return whether `into` looks more like a connection string than like a path.

    For example, host=db dbname=books must not become a file, but env=prod/w.duckdb is one.
    """
    if "=" not in into or os.path.isabs(into) or into.startswith((".", "~")):
        return False
    has_several_keywords = re.search(r"[\s;?]\w+\s*=", into)
    has_password = re.search(r"(password|pwd)\s*=", into, re.IGNORECASE)
    names_a_file = re.search(r"(\.duckdb|[/\\].*\.d?db)$", into, re.IGNORECASE)
    return bool(has_several_keywords or has_password or not names_a_file)


def _damage(result: Published) -> list[str]:
    """Check a result, and return the faults of the first check that finds any.

    The later checks are then left out, as each relies on those before it.
    """
    manifest = result.manifest
    faults = [*OutputFolder(result.root).damage(manifest, checksums=True), *inner_faults(result)]
    if not faults:
        faults = [fault for file in manifest.files if (fault := footer_fault(result, file))]
    return faults or list(total_faults(result))

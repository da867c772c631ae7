"""Whether an input names a Delta or Iceberg table, and which version of it."""

import re

from liability_jobs.errors import InputError
from liability_jobs.steps.read.lakes.snapshot import Snapshot
from liability_jobs.storage import lakes
from liability_jobs.storage.location import Location

_ICEBERG_FORM = "iceberg:CATALOG/NAMESPACE.TABLE, perhaps with #snapshot=ID"
_NUMBER = re.compile("[0-9]{1,19}")
_ICEBERG_PINS = re.compile("snapshot=(?P<snapshot>[0-9]{1,19})(#schema=(?P<schema>[0-9]{1,9}))?")


def snapshot_at(path: str) -> Snapshot | None:
    """Return the Delta or Iceberg table that a path names, or `None` if it names neither.

    The snapshot is the latest, unless the path names a version.
    """
    if path.startswith(lakes.ICEBERG):
        return _iceberg(path)
    if path.startswith(lakes.DELTA) and Location.of(path).info() is None:
        # This is how `load` names a Delta warehouse, so people write it for an input too.
        bare = path.removeprefix(lakes.DELTA)
        if snapshot := snapshot_at(bare):
            return snapshot
        raise InputError(f"{path}: there is no Delta table there; name the folder of one table")
    given = Location.of(path)
    if info := given.info():
        is_table = info["type"] == "directory" and lakes.is_delta_table(given)
        return _delta(given, None) if is_table else None
    name, _, number = path.rpartition("#version=")
    if not name:
        return None
    folder = Location.of(name)
    if not lakes.is_delta_table(folder):
        raise InputError(f"{folder.short} is no Delta table, and has no versions; check the path")
    if not _NUMBER.fullmatch(number):
        raise InputError(f"{path}: write the version as a number, as in #version=12")
    return _delta(folder, int(number))


def _delta(folder: Location, number: int | None) -> Snapshot:
    lakes.require_deltalake(f"the Delta table {folder.short}")
    from liability_jobs.steps.read.lakes.delta import delta_snapshot

    with lakes.naming_failures(f"reading the log of {folder.short}"):
        return delta_snapshot(folder, number)


def _iceberg(path: str) -> Snapshot:
    address, mark, pins = path.partition("#")
    catalog_name, name = lakes.split_iceberg(address, _ICEBERG_FORM)
    pinned = _ICEBERG_PINS.fullmatch(pins)
    if "." not in name or (mark and not pinned):
        raise InputError(f"{path}: write it as {_ICEBERG_FORM}")
    snapshot_id = int(pinned["snapshot"]) if pinned else None
    schema_id = int(pinned["schema"]) if pinned and pinned["schema"] else None
    with (
        lakes.naming_failures(f"reading {path}"),
        lakes.open_catalog(catalog_name, path) as catalog,
    ):
        from liability_jobs.steps.read.lakes.iceberg import iceberg_snapshot

        return iceberg_snapshot(catalog, name, snapshot_id, schema_id)

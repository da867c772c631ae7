"""The live files of a Delta table."""

import json
import re
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from liability_jobs.errors import InputError
from liability_jobs.steps.read.lakes.snapshot import (
    Snapshot,
    TableColumn,
    TableVersion,
    partition_text,
)
from liability_jobs.storage.lakes import location_of_file, open_delta, plain_words
from liability_jobs.storage.location import Location

# Any other feature may change what a table's files mean.
_UNDERSTOOD = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}


def delta_snapshot(folder: Location, number: int | None) -> Snapshot:
    """Return the version of a table that has this number, or its latest for `None`."""
    table = _open(folder, number)
    if features := sorted(set(table.protocol().reader_features or ()) - _UNDERSTOOD):
        raise InputError(
            f"{folder.short} is a Delta table with the feature {features[0]}, which liability "
            "cannot read; copy its rows to a table without it, or to plain Parquet"
        )
    address = f"{folder}#version={table.version()}"
    files = {}
    for action in _add_actions(table):
        if action.get("deletion_vector"):
            raise InputError(
                f"{folder.short} has deletion vectors at version {table.version()}, so its files "
                "hold deleted rows; rewrite them with REORG TABLE ... APPLY (PURGE), and set "
                "delta.enableDeletionVectors to false"
            )
        path = unquote(action["path"])
        is_absolute = path.startswith(("/", "file:")) or "://" in path
        partitions = (action.get("partition") or {}).items()
        location = location_of_file(path) if is_absolute else folder / path
        files[location] = tuple((name, partition_text(value)) for name, value in partitions)
    return Snapshot(TableVersion(address, table.version(), _columns(table)), folder, files)


def _open(folder: Location, number: int | None) -> DeltaTable:
    try:
        return open_delta(folder, number)
    except DeltaError as error:
        if re.search("object ?store", str(error), re.IGNORECASE):
            raise  # The storage failed, so the log may well be sound.
        detail = plain_words(error)[:200]
        if number is None:
            raise InputError(
                f"{folder.short} is a Delta table whose log cannot be read ({detail}); "
                "restore the log, or export the table to plain Parquet"
            ) from error
        latest = _open(folder, None).version()
        raise InputError(
            f"{folder.short} has no version {number}, or no longer; its latest is {latest}"
        ) from error


def _add_actions(table: DeltaTable) -> list[dict[str, Any]]:
    """Return the log's entry for each live file, without the file's statistics."""
    actions = pa.table(table.get_add_actions(flatten=False))
    wanted = ["path"]
    if table.metadata().partition_columns:
        wanted.append("partition")
    if "deletionVectors" in (table.protocol().reader_features or ()):
        wanted.append("deletion_vector")
    rows: list[dict[str, Any]] = actions.select(wanted).to_pylist()
    return rows


def _columns(table: DeltaTable) -> tuple[TableColumn, ...]:
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    columns = []
    for field in json.loads(table.schema().to_json())["fields"]:
        name = field["name"]
        metadata = field["metadata"]
        field_id = metadata["delta.columnMapping.id"] if mode == "id" else None
        stored = name if mode == "none" else metadata["delta.columnMapping.physicalName"]
        columns.append(TableColumn(name, field_id, (stored,)))
    return tuple(columns)

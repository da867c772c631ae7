"""The live files of an Iceberg table."""

from collections.abc import Callable

from pyiceberg.catalog import Catalog
from pyiceberg.exceptions import NoSuchNamespaceError, NoSuchTableError
from pyiceberg.manifest import DataFile, FileFormat
from pyiceberg.schema import Schema
from pyiceberg.table import FileScanTask, Table
from pyiceberg.transforms import IdentityTransform
from pyiceberg.types import DateType, NestedField, TimestampType, TimestamptzType
from pyiceberg.utils.datetime import days_to_date, micros_to_timestamp, micros_to_timestamptz

from liability_jobs.errors import InputError
from liability_jobs.steps.read.lakes.snapshot import (
    Pairs,
    Snapshot,
    TableColumn,
    TableVersion,
    partition_text,
)
from liability_jobs.storage.lakes import ICEBERG, location_of_file

# The id that stands for a table before its first snapshot. Iceberg's own ids are random.
_NO_SNAPSHOT = 0
_PYTHON_VALUE_OF: dict[type, Callable[[int], object]] = {
    DateType: days_to_date,
    TimestampType: micros_to_timestamp,
    TimestamptzType: micros_to_timestamptz,
}


def iceberg_snapshot(
    catalog: Catalog, name: str, snapshot_id: int | None, schema_id: int | None
) -> Snapshot:
    """Return the snapshot of a table that has this id, or its current one for `None`.

    A snapshot that is named has the columns that it had then, unless a schema is named too.
    """
    address = f"{ICEBERG}{catalog.name}/{name}"
    try:
        table = catalog.load_table(name)
    except (NoSuchTableError, NoSuchNamespaceError):
        raise InputError(f"{address}: the catalog has no such table; check the name") from None
    if snapshot_id is None:
        snapshot = table.current_snapshot()
        schema_id = table.schema().schema_id
    else:
        snapshot = table.snapshot_by_id(snapshot_id)
        if snapshot is None and snapshot_id != _NO_SNAPSHOT:
            raise InputError(f"{address} has no snapshot {snapshot_id}, or no longer; check the id")
    own_schema_id = snapshot.schema_id if snapshot else None
    schema = _schema(table, own_schema_id if schema_id is None else schema_id, address)

    number = snapshot.snapshot_id if snapshot else _NO_SNAPSHOT
    tasks = _tasks(table, number, address) if snapshot else []
    files = {}
    for task in tasks:
        if task.file.file_format != FileFormat.PARQUET:
            raise InputError(f"{address} has files that are not Parquet; rewrite them as Parquet")
        files[location_of_file(task.file.file_path)] = _partitions(table, schema, task.file)
    pinned = f"{address}#snapshot={number}"
    if schema.schema_id != own_schema_id:  # Columns change without a new snapshot.
        pinned += f"#schema={schema.schema_id}"
    version = TableVersion(pinned, number, _columns(table, schema))
    return Snapshot(version, location_of_file(table.location()), files)


def _schema(table: Table, schema_id: int | None, address: str) -> Schema:
    """Return the schema of this id, or the current one for a snapshot that names none."""
    if schema_id is None:
        return table.schema()
    if schema_id not in table.schemas():
        raise InputError(f"{address} has no schema {schema_id}, or no longer; check the id")
    return table.schemas()[schema_id]


def _tasks(table: Table, number: int, address: str) -> list[FileScanTask]:
    """Return a scan task for each live file, or raise if any of them holds deleted rows."""
    has_deletes = InputError(
        f"{address} has delete files, so its data files hold deleted rows; compact it with "
        "rewrite_data_files and delete-file-threshold 1, or have its writers use copy-on-write"
    )
    try:
        tasks = list(table.scan(snapshot_id=number).plan_files())
    except (ValueError, NotImplementedError) as error:
        if "equality deletes" in str(error):
            raise has_deletes from error
        raise
    if any(task.delete_files for task in tasks):
        raise has_deletes
    return tasks


def _columns(table: Table, schema: Schema) -> tuple[TableColumn, ...]:
    names_of = {field.field_id: tuple(field.names) for field in table.name_mapping() or ()}
    return tuple(
        TableColumn(
            field.name,
            field.field_id,
            names_of.get(field.field_id, ()) if names_of else (field.name,),
            _as_text(field, field.initial_default),
        )
        for field in schema.fields
    )


def _partitions(table: Table, schema: Schema, file: DataFile) -> Pairs:
    """Return the columns that a file is partitioned by, each with its value in that file.

    Files that were taken over from Hive do not hold these columns themselves.
    """
    fields = {field.field_id: field for field in schema.fields}
    pairs = []
    for position, partition in enumerate(table.specs()[file.spec_id].fields):
        field = fields.get(partition.source_id)
        if field and isinstance(partition.transform, IdentityTransform):
            pairs.append((field.name, _as_text(field, file.partition[position])))
    return tuple(pairs)


def _as_text(field: NestedField, value: object) -> str | None:
    # Iceberg stores a date or a time as an integer.
    as_python = _PYTHON_VALUE_OF.get(type(field.field_type))
    return partition_text(as_python(value) if as_python and isinstance(value, int) else value)

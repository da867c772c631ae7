"""The live files of an Iceberg table."""

from pyiceberg.catalog import Catalog
from pyiceberg.exceptions import NoSuchNamespaceError, NoSuchTableError
from pyiceberg.manifest import DataFile, FileFormat
from pyiceberg.schema import Schema
from pyiceberg.table import FileScanTask, Table
from pyiceberg.transforms import IdentityTransform
from pyiceberg.types import NestedField

from liability_jobs.errors import InputError
from liability_jobs.steps.read.lakes.snapshot import Pairs, Snapshot, TableColumn, TableVersion
from liability_jobs.storage.lakes import ICEBERG, location_of_file


def iceberg_snapshot(catalog: Catalog, name: str, number: int | None) -> Snapshot:
    """Return the snapshot of a table that has this id, or its current one for `None`."""
    address = f"{ICEBERG}{catalog.name}/{name}"
    try:
        table = catalog.load_table(name)
    except (NoSuchTableError, NoSuchNamespaceError):
        raise InputError(f"{address}: the catalog has no such table; check the name") from None
    snapshot = table.current_snapshot() if number is None else table.snapshot_by_id(number)
    if snapshot is None and number is not None:
        raise InputError(f"{address} has no snapshot {number}, or no longer; check the id")
    if snapshot is None:
        raise InputError(f"{address} has no rows; add some, or leave this input out")
    # A snapshot that is named has the columns that it had then.
    schema = table.scan(snapshot_id=number).projection()
    files = {}
    for task in _tasks(table, snapshot.snapshot_id, address):
        if task.file.file_format != FileFormat.PARQUET:
            raise InputError(f"{address} has files that are not Parquet; rewrite them as Parquet")
        files[location_of_file(task.file.file_path)] = _partitions(table, schema, task.file)
    pinned = f"{address}#snapshot={snapshot.snapshot_id}"
    return Snapshot(TableVersion(pinned, snapshot.snapshot_id, _columns(table, schema)), files)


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
    if value is None:
        return None
    if not isinstance(value, int):
        return str(value)
    # Iceberg stores a date as an integer, so the field's type decides how it is spelt.
    return IdentityTransform[int]().to_human_string(field.field_type, value)

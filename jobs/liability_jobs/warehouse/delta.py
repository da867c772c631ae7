"""A warehouse of Delta tables in one folder."""

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, BinaryIO

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, Schema
from deltalake.exceptions import CommitFailedError, DeltaError, TableNotFoundError
from deltalake.transaction import AddAction

from liability_jobs.errors import InputError, StorageError
from liability_jobs.storage import atomic
from liability_jobs.storage.lakes import (
    delta_options,
    delta_uri,
    has_mapped_columns,
    is_delta_table,
    open_delta,
    plain_words,
)
from liability_jobs.storage.location import Location
from liability_jobs.warehouse.lake_table import (
    COPY_BYTES,
    ConflictError,
    Lake,
    LakeTable,
    TableFile,
)

# The writer features that ask nothing of a load that registers whole files, or whose demands
# `rule_for_rows` and `is_append_only` report. Any other may ask for something that we do not do.
_KNOWN_FEATURES = {
    "appendOnly",
    "changeDataFeed",
    "checkConstraints",
    "columnMapping",
    "deletionVectors",
    "domainMetadata",
    "generatedColumns",
    "invariants",
    "timestampNtz",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
# Below the version that lists its features, this one is the first to imply one that we lack.
_VERSION_OF_IDENTITY_COLUMNS = 6
_CONSTRAINT = "delta.constraints."
# What each key in a column's metadata demands.
_RULE_OF_KEY = {
    "delta.invariants": "an invariant",
    "delta.generationExpression": "a generated value",
    "__CHAR_VARCHAR_TYPE_STRING": "a limit on its length",
}


class DeltaLake(Lake):
    """A folder that has each table in a folder of the table's name."""

    def __init__(self, root: Location) -> None:
        info = root.info()
        if info is None and (no_bucket := root.missing_bucket()):
            raise StorageError(f"{root}: {no_bucket}")
        if info is not None and (info["type"] != "directory" or is_delta_table(root)):
            raise InputError(
                f"{root.short} is a file or a table; after delta: name a folder to hold the tables"
            )
        self._root = root

    def open(self, name: str) -> LakeTable | None:
        folder = self._root / name
        if not is_delta_table(folder):
            self._refuse_other_files(folder)
            return None
        try:
            return _DeltaTable(folder, open_delta(folder))
        except TableNotFoundError:  # Its first commit has not been made.
            return None
        except DeltaError as error:
            if "Unsupported" not in str(error):
                raise
            raise InputError(
                f"{folder.short} has a feature that deltalake cannot read ({plain_words(error)}); "
                "turn it off, or load into another folder"
            ) from error

    def create(self, name: str, schema: pa.Schema) -> None:
        folder = self._root / name
        try:
            DeltaTable.create(
                delta_uri(folder),
                schema,
                partition_by="run_id",
                storage_options=delta_options(folder),
                commit_properties=_without_retries(),
            )
        except DeltaError:
            if self.open(name) is None:
                raise

    def _refuse_other_files(self, folder: Location) -> None:
        """Raise if a folder holds files but no table, as a vacuum there would delete them."""
        if folder.children() and not is_delta_table(folder):
            raise InputError(
                f"{folder.short} holds files, but no Delta table; load into another folder"
            )


class _DeltaTable(LakeTable):
    def __init__(self, folder: Location, table: DeltaTable) -> None:
        self._folder = folder
        self._table = table

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema(self._table.schema().to_arrow())

    @property
    def takes_our_files(self) -> bool:
        is_by_run = self._table.metadata().partition_columns == ["run_id"]
        return is_by_run and not has_mapped_columns(self._table)

    @property
    def unknown_feature(self) -> str | None:
        protocol = self._table.protocol()
        features = set(protocol.writer_features or ()) - _KNOWN_FEATURES
        if protocol.min_writer_version == _VERSION_OF_IDENTITY_COLUMNS:
            features.add("identityColumns")
        if not self._is_on("delta.enableInCommitTimestamps"):
            features.discard("inCommitTimestamp")
        return f"the writer feature {min(features)}" if features else None

    @property
    def rule_for_rows(self) -> str | None:
        for key in sorted(self._table.metadata().configuration):
            if key.startswith(_CONSTRAINT):
                return f"the CHECK constraint {key.removeprefix(_CONSTRAINT)!r}"
        for column in json.loads(self._table.schema().to_json())["fields"]:
            for key, rule in _RULE_OF_KEY.items():
                if key in column["metadata"]:
                    return f"a column {column['name']!r} with {rule}"
        return None

    @property
    def is_append_only(self) -> bool:
        return self._is_on("delta.appendOnly")

    def _is_on(self, key: str) -> bool:
        return self._table.metadata().configuration.get(key, "").lower() == "true"

    def paths(self, run_id: str) -> list[str]:
        return self._table.file_uris(file_pruning_predicate=[("run_id", "=", run_id)])

    def rows(self, run_id: str | None) -> list[dict[str, Any]]:
        if run_id is None:
            scan = self._table.scan()
        else:
            literal = run_id.replace("'", "''")
            scan = self._table.scan(predicate=f"run_id = '{literal}'")
        rows: list[dict[str, Any]] = pa.table(scan).to_pylist()
        return rows

    def add_columns(self, columns: pa.Schema) -> None:
        fields = Schema.from_arrow(columns).fields
        with _noticing_conflict():
            self._table.alter.add_columns(fields, commit_properties=_without_retries())

    def replace(self, run_id: str, files: list[TableFile]) -> None:
        with _noticing_conflict():
            self._table.create_write_transaction(
                [_add_action(run_id, file) for file in files],
                mode="overwrite",
                schema=self._table.schema(),
                partition_by=["run_id"],
                partition_filters=[("run_id", "=", run_id)],
                commit_properties=_without_retries(),
            )

    def store(self, source: BinaryIO, relative_path: str) -> str:
        file = self._folder / relative_path
        file.parent.make_folder()
        with atomic.create(file, atomic.QUICK, durable=True) as sink:
            shutil.copyfileobj(source, sink, COPY_BYTES)
        return relative_path


def _add_action(run_id: str, file: TableFile) -> AddAction:
    statistics: dict[str, Any] = {"numRecords": file.rows}
    if file.networks:
        first, last = file.networks
        statistics["minValues"] = {"network_id": first}
        statistics["maxValues"] = {"network_id": last}
        statistics["nullCount"] = {"network_id": 0}
    return AddAction(
        path=file.path,
        size=file.bytes,
        partition_values={"run_id": run_id},
        modification_time=round(time.time() * 1000),
        data_change=True,
        stats=json.dumps(statistics),
    )


def _without_retries() -> CommitProperties:
    """Return the properties of a commit that is tried only once.

    The library would otherwise commit on top of a version that we have not seen.
    """
    return CommitProperties(max_commit_retries=0)


@contextmanager
def _noticing_conflict() -> Iterator[None]:
    """Raise `ConflictError` if the block's commit loses to another writer's."""
    try:
        yield
    except CommitFailedError as error:
        # The library raises the same for a table that forbids the change, such as by appendOnly.
        if not str(error).startswith("Failed to commit transaction: 0"):
            raise
        raise ConflictError from error

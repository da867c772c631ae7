"""A warehouse of Iceberg tables in one namespace."""

import shutil
import warnings
from functools import cached_property
from typing import Any, BinaryIO

import pyarrow as pa
from pyiceberg.catalog import Catalog
from pyiceberg.exceptions import CommitFailedException, NoSuchNamespaceError, NoSuchTableError
from pyiceberg.expressions import BooleanExpression, EqualTo, Reference
from pyiceberg.expressions.literals import literal
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.table import Table, TableProperties
from pyiceberg.transforms import IdentityTransform
from pyiceberg.typedef import Record

from liability_jobs.storage.location import Location
from liability_jobs.warehouse.lake_table import (
    COPY_BYTES,
    ConflictError,
    Lake,
    LakeTable,
    TableFile,
)

# Files that another engine compacts must keep the whole `run_id` in their statistics, or a
# correction would have to read them.
_PROPERTIES = {"write.metadata.metrics.column.run_id": "full"}


class IcebergLake(Lake):
    """A namespace in a catalog, which is made along with its first table."""

    def __init__(self, catalog: Catalog, namespace: str) -> None:
        self._catalog = catalog
        self._namespace = namespace

    def open(self, name: str) -> LakeTable | None:
        try:
            return _IcebergTable(self._catalog.load_table(f"{self._namespace}.{name}"))
        except (NoSuchTableError, NoSuchNamespaceError):
            return None

    def create(self, name: str, schema: pa.Schema) -> None:
        # Each kind of catalog has its own exception for losing a race, so the outcome is checked.
        try:
            if not self._catalog.namespace_exists(self._namespace):
                self._catalog.create_namespace(self._namespace)
        except Exception:
            if not self._catalog.namespace_exists(self._namespace):
                raise
        try:
            self._create_table(f"{self._namespace}.{name}", schema)
        except Exception:
            if self.open(name) is None:
                raise

    def _create_table(self, identifier: str, schema: pa.Schema) -> None:
        with self._catalog.create_table_transaction(
            identifier, schema, properties=dict(_PROPERTIES)
        ) as transaction:
            with transaction.update_spec() as spec:
                spec.add_identity("run_id")
            # Our files carry no field ids, so readers find their columns through this.
            mapping = transaction.table_metadata.schema().name_mapping.model_dump_json()
            transaction.set_properties({TableProperties.DEFAULT_NAME_MAPPING: mapping})


class _IcebergTable(LakeTable):
    def __init__(self, table: Table) -> None:
        # The library would otherwise commit on top of a snapshot that we have not seen. This
        # changes only our copy of the properties, so other writers keep their retries.
        properties = table.properties | {TableProperties.COMMIT_NUM_RETRIES: "0"}
        table.metadata = table.metadata.model_copy(update={"properties": properties})
        self._table = table

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema(
            pa.field(column.name, _usual_type(column.type), column.nullable)
            for column in self._table.schema().as_arrow()
        )

    @property
    def takes_our_files(self) -> bool:
        schema = self._table.schema()
        mapping = self._table.name_mapping() or ()
        partitions = [
            (schema.find_column_name(field.source_id), field.transform)
            for field in self._table.spec().fields
        ]
        id_of = {name: field.field_id for field in mapping for name in field.names}
        is_mapped = all(id_of.get(field.name) == field.field_id for field in schema.fields)
        return partitions == [("run_id", IdentityTransform())] and is_mapped

    def rows(self, run_id: str) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = self._table.scan(_of_run(run_id)).to_arrow().to_pylist()
        return rows

    def add_columns(self, columns: pa.Schema) -> None:
        try:
            with self._table.update_schema() as update:
                update.union_by_name(columns)
        except CommitFailedException as error:
            raise ConflictError from error

    def replace(self, run_id: str, files: list[TableFile]) -> None:
        transaction = self._table.transaction()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Delete operation did not match any records")
            transaction.delete(_of_run(run_id))
        with transaction.update_snapshot().fast_append() as append:
            for file in files:
                append.append_data_file(self._data_file(run_id, file))
        try:
            transaction.commit_transaction()
        except CommitFailedException as error:
            raise ConflictError from error

    def store(self, source: BinaryIO, relative_path: str) -> str:
        path = self._table.location_provider().new_data_location(relative_path)
        with self._table.io.new_output(path).create() as sink:
            shutil.copyfileobj(source, sink, COPY_BYTES)
        if path.startswith(("file://", "/")):
            Location.of(path).sync()
        return path

    def _data_file(self, run_id: str, file: TableFile) -> DataFile:
        """Describe a file for the table's manifest.

        The library's `add_files` would do this, but needs statistics that older results do not
        have.
        """
        schema = self._table.schema()
        bounds = {"run_id": (run_id, run_id)}
        if file.networks:
            bounds["network_id"] = file.networks
        by_id = {schema.find_field(name).field_id: span for name, span in bounds.items()}
        return DataFile.from_args(
            content=DataFileContent.DATA,
            file_path=file.path,
            file_format=FileFormat.PARQUET,
            partition=Record(run_id),
            record_count=file.rows,
            file_size_in_bytes=file.bytes,
            value_counts=dict.fromkeys(by_id, file.rows),
            null_value_counts=dict.fromkeys(by_id, 0),
            nan_value_counts={},
            lower_bounds={field: first.encode() for field, (first, _) in by_id.items()},
            upper_bounds={field: last.encode() for field, (_, last) in by_id.items()},
            spec_id=self._table.spec().spec_id,
        )


def _of_run(run_id: str) -> BooleanExpression:
    return EqualTo(term=Reference("run_id"), value=literal(run_id))


def _usual_type(arrow_type: pa.DataType) -> pa.DataType:
    return pa.string() if pa.types.is_large_string(arrow_type) else arrow_type

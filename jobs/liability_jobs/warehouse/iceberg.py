"""A warehouse of Iceberg tables in one namespace."""

import shutil
import warnings
from functools import cached_property
from typing import Any, BinaryIO, cast

import pyarrow as pa
from pyiceberg.catalog import Catalog
from pyiceberg.exceptions import (
    CommitFailedException,
    NoSuchNamespaceError,
    NoSuchTableError,
    ValidationException,
)
from pyiceberg.expressions import BooleanExpression, EqualTo, Reference
from pyiceberg.expressions.literals import literal
from pyiceberg.io.pyarrow import pyarrow_to_schema
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat
from pyiceberg.partitioning import PARTITION_FIELD_ID_START, PartitionField, PartitionSpec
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
# Version 3 asks each writer to number its rows, which PyIceberg cannot do.
_LATEST_FORMAT = 2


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

    def _create_table(self, identifier: str, columns: pa.Schema) -> None:
        """Create a table in one request, as some REST catalogs refuse to stage one."""
        # These are the ids that a catalog gives to the columns of a new table.
        numbered = pa.schema(
            column.with_metadata({"PARQUET:field_id": str(number)})
            for number, column in enumerate(columns, 1)
        )
        schema = pyarrow_to_schema(numbered)
        by_run = PartitionField(
            source_id=schema.find_field("run_id").field_id,
            field_id=PARTITION_FIELD_ID_START,
            transform=IdentityTransform(),
            name="run_id",
        )
        # Our files carry no field ids, so readers find their columns through this.
        mapping = {TableProperties.DEFAULT_NAME_MAPPING: schema.name_mapping.model_dump_json()}
        self._catalog.create_table(
            identifier,
            schema,
            partition_spec=PartitionSpec(by_run),
            properties=_PROPERTIES | mapping,
        )


class _CommittingOnce:
    """A catalog that reports a refused commit as our `ConflictError`.

    On its own exception, PyIceberg would commit again on top of a snapshot that we have not seen,
    and in the end delete the commit's manifests, which the table needs if the commit has landed.
    On any other exception it does neither.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def __getattr__(self, name: str) -> Any:
        return getattr(self._catalog, name)

    def commit_table(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._catalog.commit_table(*arguments, **keywords)
        except (CommitFailedException, ValidationException) as error:
            raise ConflictError from error


class _IcebergTable(LakeTable):
    def __init__(self, table: Table) -> None:
        table.catalog = cast(Catalog, _CommittingOnce(table.catalog))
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

    @property
    def unknown_feature(self) -> str | None:
        version = self._table.format_version
        return f"the format version {version}" if version > _LATEST_FORMAT else None

    @property
    def rule_for_rows(self) -> str | None:
        return None  # Up to that version, a column can only be required.

    @property
    def is_append_only(self) -> bool:
        return False

    def paths(self, run_id: str) -> list[str]:
        return [task.file.file_path for task in self._table.scan(_of_run(run_id)).plan_files()]

    def rows(self, run_id: str | None) -> list[dict[str, Any]]:
        scan = self._table.scan() if run_id is None else self._table.scan(_of_run(run_id))
        rows: list[dict[str, Any]] = scan.to_arrow().to_pylist()
        return rows

    def add_columns(self, columns: pa.Schema) -> None:
        with self._table.update_schema() as update:
            update.union_by_name(columns)

    def replace(self, run_id: str, files: list[TableFile]) -> None:
        transaction = self._table.transaction()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Delete operation did not match any records")
            transaction.delete(_of_run(run_id))
        with transaction.update_snapshot().fast_append() as append:
            for file in files:
                append.append_data_file(self._data_file(run_id, file))
        transaction.commit_transaction()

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

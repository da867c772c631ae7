"""One version of a Delta or Iceberg table: its columns, and the files that hold its rows."""

from dataclasses import dataclass

import pyarrow as pa

from liability_jobs.storage.location import Location

# Each pair is a column's name, and a value as text or `None`.
Pairs = tuple[tuple[str, str | None], ...]


@dataclass(frozen=True)
class TableColumn:
    """A column, which a file may hold under an earlier name, or not at all."""

    name: str
    # A file's column is matched by its id. If either side has no id, it is matched by these names.
    field_id: int | None
    stored_names: tuple[str, ...]
    # Its value in the files that were written before it was added.
    default: str | None = None

    def is_stored_as(self, field: pa.Field) -> bool:
        stored_id = (field.metadata or {}).get(b"PARQUET:field_id")
        if stored_id is None or self.field_id is None:
            return field.name in self.stored_names
        return int(stored_id) == self.field_id


@dataclass(frozen=True)
class TableVersion:
    """What the files of a snapshot have in common."""

    # The input that names this version for good.
    address: str
    # Delta's version, or the id of Iceberg's snapshot.
    number: int
    columns: tuple[TableColumn, ...]

    def renamed(self, stored: pa.Schema) -> Pairs:
        """Return each of a file's columns that the table has renamed, with its name there.

        That name is `None` if the table has dropped the column.
        """
        pairs = []
        for field in stored:
            name = next((c.name for c in self.columns if c.is_stored_as(field)), None)
            if name != field.name:
                pairs.append((field.name, name))
        return tuple(pairs)

    def constants(self, stored: pa.Schema, partitions: Pairs) -> Pairs:
        """Return each of the table's columns that a file lacks, with its value for that file."""
        value_of = dict(partitions)
        return tuple(
            (column.name, value_of.get(column.name, column.default))
            for column in self.columns
            if not any(map(column.is_stored_as, stored))
        )


@dataclass(frozen=True)
class Snapshot:
    """A version of a table, with its files."""

    version: TableVersion
    # The live files, none of which has a deleted row, with their partitions' values.
    files: dict[Location, Pairs]

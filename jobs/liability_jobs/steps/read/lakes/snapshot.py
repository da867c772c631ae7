"""One version of a Delta or Iceberg table: its columns, and the files that hold its rows."""

import datetime
import math
from dataclasses import dataclass
from decimal import Decimal

import pyarrow as pa

from liability_jobs.steps.read.values.ids import moment_text
from liability_jobs.storage.location import Location

# Each pair is a column's name, and a value as text or `None`.
Pairs = tuple[tuple[str, str | None], ...]


def partition_text(value: object) -> str | None:
    """Spell a partition's value as the same value is read from a file, so that ids match."""
    if value is None:
        return None
    if isinstance(value, datetime.date):
        return moment_text(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | Decimal) and math.isfinite(value) and value == int(value):
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class TableColumn:
    """A column, which a file may hold under an earlier name, or not at all."""

    name: str
    # A file's column is matched by its id. If either side has no id, it is matched by these names.
    field_id: int | None
    stored_names: tuple[str, ...]
    # Its value in the files that were written before it was added.
    default: str | None = None

    def stored_in(self, file: pa.Schema) -> str | None:
        """Return the name under which a file holds this column, or `None` if it does not.

        Where names decide, their case does not matter, as Spark's writers need not keep it.
        """
        nearly = None
        for field in file:
            stored_id = (field.metadata or {}).get(b"PARQUET:field_id")
            if stored_id is not None and self.field_id is not None:
                if int(stored_id) == self.field_id:
                    return str(field.name)
            elif field.name in self.stored_names:
                return str(field.name)
            elif field.name.casefold() in map(str.casefold, self.stored_names):
                nearly = nearly or str(field.name)
        return nearly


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
        name_of = self._name_of(stored)
        return tuple(
            (name, name_of.get(name)) for name in stored.names if name_of.get(name) != name
        )

    def constants(self, stored: pa.Schema, partitions: Pairs) -> Pairs:
        """Return each of the table's columns that a file lacks, with its value for that file."""
        value_of = dict(partitions)
        present = set(self._name_of(stored).values())
        return tuple(
            (column.name, value_of.get(column.name, column.default))
            for column in self.columns
            if column.name not in present
        )

    def _name_of(self, stored: pa.Schema) -> dict[str, str]:
        """Return the table's name for each of a file's columns that the table has."""
        name_of: dict[str, str] = {}
        for column in self.columns:
            name = column.stored_in(stored)
            # A column that fits only but for its case gives way to one that fits exactly.
            if name is not None and (name not in name_of or name in column.stored_names):
                name_of[name] = column.name
        return name_of


@dataclass(frozen=True)
class Snapshot:
    """A version of a table, with its files."""

    version: TableVersion
    folder: Location
    # The live files, none of which has a deleted row, with their partitions' values.
    files: dict[Location, Pairs]

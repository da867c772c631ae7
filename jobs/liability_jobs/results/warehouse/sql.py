"""A warehouse that speaks SQL, where a load is one transaction.

Tables and nullable columns are only ever added, so any release's rows stand beside any other's.
"""

import datetime
from abc import abstractmethod
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.results.result import Published
from liability_jobs.results.warehouse import schema
from liability_jobs.results.warehouse.schema import quoted
from liability_jobs.results.warehouse.target import Booking, Target
from liability_jobs.spec.outputs import OUTPUTS, Kind
from liability_jobs.storage.location import Location

_RUN_COLUMNS = '"run_id", "command", "booked_on", "identity"'


class SqlTarget(Target):
    """Takes a connection whose transaction has begun."""

    # Gives each column's table, name and decimals: null for a double, and -1 for no number.
    COLUMNS_QUERY: str

    def __init__(self, connection: Any) -> None:
        self.connection = connection
        self._tables: dict[str, dict[str, int | None]] = {}
        for table, column, decimals in self.run(self.COLUMNS_QUERY).fetchall():
            self._tables.setdefault(table, {})[column] = decimals

    @abstractmethod
    def run(self, statement: str, *values: Any) -> Any:
        """Each ? in the statement stands for a value."""

    @abstractmethod
    def append(self, into: str, files: list[Location]) -> None:
        """Add the rows of Parquet files. `into` is a table and its columns, as SQL."""

    def booking(self, result: Published) -> Booking | None:
        self._refuse_strangers(["runs", *result.manifest.tables])
        if "runs" not in self._tables:
            return None
        query = 'SELECT "booked_on", "identity" FROM "runs" WHERE "run_id" = ?'
        row = self.run(query, result.manifest.run_id).fetchone()
        return Booking(*row) if row else None

    def book(self, result: Published, day: datetime.date, *, replaces: bool) -> None:
        manifest = result.manifest
        self._check_money(result.decimals)
        self._provide(result, ["runs", *manifest.tables])
        if replaces:
            self._retire_booking(result)
            for table in {*self._our_outputs(), *manifest.tables}:
                self.run(f'DELETE FROM {quoted(table)} WHERE "run_id" = ?', manifest.run_id)
        self._enter_booking(result, day)
        for table, record in manifest.tables.items():
            into = f"{quoted(table)} ({', '.join(map(quoted, record.columns))})"
            self.append(into, [result.root / file.path for file in result.files(table)])

    def move(self, result: Published, day: datetime.date) -> None:
        self._retire_booking(result)
        self._enter_booking(result, day)

    def _enter_booking(self, result: Published, day: datetime.date) -> None:
        manifest = result.manifest
        row = manifest.run_id, manifest.command, day, manifest.identity
        self.run(f'INSERT INTO "runs" ({_RUN_COLUMNS}) VALUES (?, ?, ?, ?)', *row)

    def _retire_booking(self, result: Published) -> None:
        """Move what stands under the result's `run_id` from `runs` to `replaced_runs`."""
        manifest = result.manifest
        self._provide(result, ["replaced_runs"])
        self.run(
            f'INSERT INTO "replaced_runs" ({_RUN_COLUMNS}, "replaced_by", "replaced_at") '
            f'SELECT {_RUN_COLUMNS}, ?, ? FROM "runs" WHERE "run_id" = ?',
            manifest.identity,
            datetime.datetime.now(datetime.UTC).replace(tzinfo=None),
            manifest.run_id,
        )
        self.run('DELETE FROM "runs" WHERE "run_id" = ?', manifest.run_id)

    def _our_outputs(self) -> list[str]:
        """The output tables that exist, apart from any that only share a name with ours."""
        return [table for table in OUTPUTS if table in self._tables and not self._missing(table)]

    def _missing(self, table: str) -> list[str]:
        """The columns that our table of this name has always had, and that this one lacks."""
        return [name for name in schema.required_columns(table) if name not in self._tables[table]]

    def _refuse_strangers(self, tables: list[str]) -> None:
        for table in tables:
            if table in self._tables and (missing := self._missing(table)):
                raise InputError(
                    f"the warehouse has a table {table!r} of its own, with no column "
                    f"{missing[0]!r}; load into another database or schema"
                )

    def _check_money(self, decimals: int | None) -> None:
        """A database would round or convert in silence."""
        for table in self._our_outputs():
            money = {column.name for column in OUTPUTS[table].columns if column.kind is Kind.MONEY}
            for column, scale in self._tables[table].items():
                if column in money and scale != decimals:
                    held = "no --decimals" if scale is None else f"--decimals {scale}"
                    raise InputError(
                        f"the warehouse's tables are for runs with {held}, and this run differs; "
                        "run it that way, or load it into another database or schema"
                    )

    def _provide(self, result: Published, tables: list[str]) -> None:
        """Add what these tables lack for this result, and no more, as the role may be limited."""
        self._refuse_strangers(tables)
        known = schema.definitions(result.decimals)
        if "runs" not in self._tables:  # A new warehouse gets all, so that joins work at once.
            tables = [*known, *tables]
        for table in tables:
            # What a later release added, we know only from the result itself.
            stored = result.manifest.tables[table].columns if result.has(table) else {}
            needed = {name: schema.sql_type(kind, result.decimals) for name, kind in stored.items()}
            if table not in self._tables:
                columns = known.get(table, {})
                columns |= {name: sql for name, sql in needed.items() if name not in columns}
                self.run(schema.create_table(table, columns))
                self._tables[table] = dict.fromkeys(columns)
            for column in needed.keys() - self._tables[table].keys():
                self.run(schema.add_column(table, column, needed[column]))

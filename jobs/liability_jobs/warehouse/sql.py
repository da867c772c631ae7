"""A warehouse that speaks SQL, where a load is one transaction.

Tables and nullable columns are only ever added, so any release's rows stand beside any other's.
"""

import datetime
import logging
from abc import abstractmethod
from typing import Any

from liability_jobs.errors import JobError
from liability_jobs.results.result import Published
from liability_jobs.storage.location import Location
from liability_jobs.warehouse import schema
from liability_jobs.warehouse.chains import CHAIN_COLUMNS, Link, chain_values, tables_beside
from liability_jobs.warehouse.layout import Layout
from liability_jobs.warehouse.schema import quoted
from liability_jobs.warehouse.target import Booking, Target

_log = logging.getLogger("liability")
_RUN_COLUMNS = '"run_id", "command", "booked_on", "identity"'


class SqlTarget(Target):
    """A warehouse behind a connection whose transaction has begun."""

    # Selects each column's table, name and decimals, as `Layout.tables` holds them.
    COLUMNS_QUERY: str

    def __init__(self, connection: Any) -> None:
        self.connection = connection
        self._layout = Layout()
        self.created_tables: list[str] = []
        for table, column, decimals in self.run(self.COLUMNS_QUERY).fetchall():
            self._layout.tables.setdefault(table, {})[column] = decimals

    @abstractmethod
    def run(self, statement: str, *values: Any) -> Any:
        """Execute a statement, in which each ? stands for one of the values."""

    @abstractmethod
    def append(self, into: str, files: list[Location]) -> None:
        """Add the rows of Parquet files. `into` is a table and its columns, as SQL."""

    def booking(self, result: Published) -> Booking | None:
        self._layout.refuse_strangers(["runs", *result.manifest.tables])
        if "runs" not in self._layout.tables:
            return None
        query = 'SELECT "booked_on", "identity" FROM "runs" WHERE "run_id" = ?'
        row = self.run(query, result.manifest.run_id).fetchone()
        return Booking(*row) if row else None

    def links(self) -> list[Link]:
        if not self._has_chain_columns:
            return []
        query = 'SELECT "run_id", "agreement", "follows" FROM "runs" WHERE "follows" IS NOT NULL'
        return [Link(*row) for row in self.run(query).fetchall()]

    def may_alter_runs(self) -> bool:
        return True

    @property
    def _has_chain_columns(self) -> bool:
        return self._layout.tables.get("runs", {}).keys() >= set(CHAIN_COLUMNS)

    def book(self, result: Published, day: datetime.date, *, replaces: bool) -> None:
        manifest = result.manifest
        self._layout.check_money(result.decimals)
        self._provide(result, ["runs", *manifest.tables, *tables_beside(result)])
        if chain_values(result) and not self._has_chain_columns:
            self._add_chain_columns(result)
        if replaces:
            self._retire_booking(result)
            for table in {*self._layout.our_outputs(), *manifest.tables}:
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
        more = chain_values(result) if self._has_chain_columns else {}
        row = manifest.run_id, manifest.command, day, manifest.identity, *more.values()
        columns = ", ".join([_RUN_COLUMNS, *map(quoted, more)])
        self.run(f'INSERT INTO "runs" ({columns}) VALUES ({", ".join("?" * len(row))})', *row)

    def _add_chain_columns(self, result: Published) -> None:
        """Add those columns to `runs`. A settlement that follows none can do without them."""
        if self.may_alter_runs():
            for statement in schema.chain_statements():
                self.run(statement)
            self._layout.tables["runs"] |= dict.fromkeys(CHAIN_COLUMNS)
            return
        problem = (
            "the table runs has no columns for agreements, and this role may not add them; let the "
            "owner run what `liability schema --agreements` prints"
        )
        if result.manifest.settings.since:
            raise JobError(f"nothing was loaded: {problem}")
        _log.warning("%s", problem)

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

    def _provide(self, result: Published, tables: list[str]) -> None:
        """Add the tables and columns that this result needs in `tables`.

        Nothing more is added to an existing warehouse, as the role may be limited.
        """
        self._layout.refuse_strangers(tables)
        known = schema.definitions(result.decimals)
        if "runs" not in self._layout.tables:
            # A new warehouse gets every table, so that joins work at once.
            tables = [*known, *tables]
        for table in tables:
            # Only the result itself tells of the columns that a later release added.
            stored = result.manifest.tables[table].columns if result.has(table) else {}
            needed = {name: schema.sql_type(kind, result.decimals) for name, kind in stored.items()}
            if table not in self._layout.tables:
                columns = known.get(table, {})
                columns |= {name: sql for name, sql in needed.items() if name not in columns}
                self.run(schema.create_table(table, columns))
                self.created_tables.append(table)
                self._layout.tables[table] = dict.fromkeys(columns)
            for column in needed.keys() - self._layout.tables[table].keys():
                self.run(schema.add_column(table, column, needed[column]))

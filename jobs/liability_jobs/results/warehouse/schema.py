"""The warehouse's tables, and bringing an older warehouse up to what a result needs.

Tables and nullable columns are only ever added, so any release's rows stand beside any other's.
"""

from dataclasses import dataclass

from liability_jobs.errors import InputError
from liability_jobs.results.result import Published
from liability_jobs.results.warehouse.database import Database, quoted
from liability_jobs.spec.outputs import OUTPUTS, Column, Kind

_RUN = {"command": "TEXT NOT NULL", "booked_on": "DATE NOT NULL", "identity": "TEXT NOT NULL"}
# Release 1.0 inserts into `runs` by position, so that table can take no further column.
_BOOKKEEPING = {
    "runs": {"run_id": "TEXT PRIMARY KEY", **_RUN},
    "replaced_runs": {
        "run_id": "TEXT NOT NULL",
        **_RUN,
        "replaced_by": "TEXT NOT NULL",
        "replaced_at": "TIMESTAMP NOT NULL",
    },
}
_COLUMNS = """SELECT table_name, column_name,
    CASE WHEN upper(data_type) LIKE 'DOUBLE%' THEN NULL ELSE coalesce(numeric_scale, -1) END
FROM information_schema.columns
WHERE table_schema = current_schema() AND table_catalog = current_database()"""

# By column, its SQL.
_Definition = dict[str, str]


def _definitions(decimals: int | None) -> dict[str, _Definition]:
    def sql(column: Column) -> str:
        return column.sql_type(decimals) + ("" if column.nullable else " NOT NULL")

    outputs = {name: {c.name: sql(c) for c in table.columns} for name, table in OUTPUTS.items()}
    return _BOOKKEEPING | outputs


def _create(table: str, columns: _Definition) -> str:
    listed = ",\n".join(f"    {quoted(name)} {sql}" for name, sql in columns.items())
    return f"CREATE TABLE IF NOT EXISTS {quoted(table)} (\n{listed}\n);"


def _add(table: str, column: str, sql: str) -> str:
    return f"ALTER TABLE {quoted(table)} ADD COLUMN IF NOT EXISTS {quoted(column)} {sql};"


def statements(decimals: int | None) -> list[str]:
    """What makes a warehouse, or completes an older one. Both databases take the same text."""
    created = [_create(table, columns) for table, columns in _definitions(decimals).items()]
    added = [
        _add(table.name, column.name, column.sql_type(decimals))
        for table in OUTPUTS.values()
        for column in table.columns
        if column.nullable
    ]
    return created + added


@dataclass
class Schema:
    """The tables that a warehouse has. A column maps to its decimals, or `None` for a double."""

    database: Database
    tables: dict[str, dict[str, int | None]]

    @classmethod
    def of(cls, database: Database) -> "Schema":
        tables: dict[str, dict[str, int | None]] = {}
        for table, column, scale in database.run(_COLUMNS).fetchall():
            tables.setdefault(table, {})[column] = scale
        return cls(database, tables)

    def ours(self) -> list[str]:
        """The tables that exist and that we know, apart from any that only share a name."""
        return [
            table for table in _definitions(None) if table in self.tables and not self._lacks(table)
        ]

    def refuse_strangers(self, tables: list[str]) -> None:
        for table in tables:
            if table in self.tables and (column := self._lacks(table)):
                raise InputError(
                    f"the warehouse has a table {table!r} of its own, with no column {column!r}; "
                    "load into another database or schema"
                )

    def check_money(self, decimals: int | None) -> None:
        """A database would round or convert in silence."""
        for table in filter(OUTPUTS.__contains__, self.ours()):
            money = {column.name for column in OUTPUTS[table].columns if column.kind is Kind.MONEY}
            for column, scale in self.tables[table].items():
                if column in money and scale != decimals:
                    held = "no --decimals" if scale is None else f"--decimals {scale}"
                    raise InputError(
                        f"the warehouse's tables are for runs with {held}, and this run differs; "
                        "run it that way, or load it into another database or schema"
                    )

    def provide(self, result: Published, tables: list[str]) -> None:
        """Add what these tables lack for this result, and no more, as the role may not be allowed.

        A new warehouse gets every table, so that queries that join them work from the start.
        """
        known = _definitions(result.decimals)
        self.refuse_strangers(tables)
        for table in dict.fromkeys([*(() if "runs" in self.tables else known), *tables]):
            stored = result.manifest.tables[table].columns if result.has(table) else {}
            # What a later release added, we know only from the result itself.
            needed = {name: _sql_type(kind, result.decimals) for name, kind in stored.items()}
            if table not in self.tables:
                columns = known.get(table, {})
                columns |= {name: sql for name, sql in needed.items() if name not in columns}
                self.database.run(_create(table, columns))
                self.tables[table] = dict.fromkeys(columns)
            for column in needed.keys() - self.tables[table].keys():
                self.database.run(_add(table, column, needed[column]))

    def _lacks(self, table: str) -> str | None:
        """A column that our table of this name has had from the start, and that this one lacks."""
        columns = _definitions(None).get(table, {"run_id": "TEXT NOT NULL"})
        required = (name for name, sql in columns.items() if sql.endswith(("NOT NULL", "KEY")))
        return next((name for name in required if name not in self.tables[table]), None)


def _sql_type(arrow_type: str, decimals: int | None) -> str:
    """Only types of our own reach a statement, never the manifest's text."""
    for kind in Kind:
        if str(Column("", kind).arrow_type(decimals)) == arrow_type:
            return Column("", kind).sql_type(decimals)
    raise InputError(f"the result has a column of the type {arrow_type}; upgrade liability")

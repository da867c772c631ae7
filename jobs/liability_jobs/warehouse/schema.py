"""The warehouse's tables, as SQL that DuckDB and PostgreSQL both take."""

from liability_jobs.errors import InputError
from liability_jobs.spec.output_table import Column, Kind
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.warehouse.chains import CHAIN_COLUMNS

_RUN = {"command": "TEXT NOT NULL", "booked_on": "DATE NOT NULL", "identity": "TEXT NOT NULL"}
_BOOKKEEPING = {
    "runs": {"run_id": "TEXT PRIMARY KEY", **_RUN},
    "replaced_runs": {
        "run_id": "TEXT NOT NULL",
        **_RUN,
        "replaced_by": "TEXT NOT NULL",
        "replaced_at": "TIMESTAMP NOT NULL",
    },
}
# The SQL type and constraints of each column of a table, by the column's name.
_Definition = dict[str, str]


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def definitions(decimals: int | None) -> dict[str, _Definition]:
    """Return the columns of every table that we declare, by the table's name."""

    def sql(column: Column) -> str:
        return column.kind.sql_type(decimals) + ("" if column.nullable else " NOT NULL")

    return _BOOKKEEPING | {
        name: {column.name: sql(column) for column in table.columns}
        for name, table in OUTPUTS.items()
    }


def create_table(table: str, columns: _Definition) -> str:
    listed = ",\n".join(f"    {quoted(name)} {sql}" for name, sql in columns.items())
    return f"CREATE TABLE IF NOT EXISTS {quoted(table)} (\n{listed}\n);"


def add_column(table: str, column: str, sql: str) -> str:
    return f"ALTER TABLE {quoted(table)} ADD COLUMN IF NOT EXISTS {quoted(column)} {sql};"


def create_indexes(table: str) -> list[str]:
    return [
        f"CREATE INDEX IF NOT EXISTS {quoted('_'.join([table, 'by', *columns]))} "
        f"ON {quoted(table)} ({', '.join(map(quoted, columns))});"
        for columns in _indexed_columns(table)
    ]


def _indexed_columns(table: str) -> list[tuple[str, ...]]:
    """Return the columns of each index that a table should have.

    A correction finds its rows by `run_id`, and a firm finds its own by its name.
    """
    if table == "runs":  # It has its primary key.
        return []
    names = [column.name for column in OUTPUTS[table].columns] if table in OUTPUTS else []
    if "payer" in names and "payee" in names:  # Payments are added up over all runs.
        return [("run_id",), ("payer",), ("payee",)]
    for id_column in ("agent", "owner", "party"):
        if id_column in names:
            return [("run_id", id_column)]
    return [("run_id",)]


def index_statements() -> list[str]:
    """Return the statements that index every table in PostgreSQL.

    DuckDB skips rows without indexes, and would hold them in memory.
    """
    return [statement for table in definitions(None) for statement in create_indexes(table)]


def chain_statements() -> list[str]:
    return [add_column("runs", column, "TEXT") for column in CHAIN_COLUMNS]


def statements(decimals: int | None) -> list[str]:
    """Return the statements that make a warehouse, or complete an older one."""
    created = [create_table(table, columns) for table, columns in definitions(decimals).items()]
    added = [
        add_column(table.name, column.name, column.kind.sql_type(decimals))
        for table in OUTPUTS.values()
        for column in table.columns
        if column.nullable
    ]
    return created + added


def required_columns(table: str) -> list[str]:
    """Return the columns that our table of this name has had from the start."""
    columns = definitions(None).get(table, {"run_id": "TEXT NOT NULL"})
    return [name for name, sql in columns.items() if sql.endswith(("NOT NULL", "KEY"))]


def kind_of_type(arrow_type: str, decimals: int | None) -> Kind:
    """Return the kind of column whose type a manifest names, or raise if it is unknown.

    In this way only types of our own reach a warehouse, and never the manifest's text.
    """
    for kind in Kind:
        if str(kind.arrow_type(decimals)) == arrow_type:
            return kind
    raise InputError(f"the result has a column of the type {arrow_type}; upgrade liability")


def sql_type(arrow_type: str, decimals: int | None) -> str:
    return kind_of_type(arrow_type, decimals).sql_type(decimals)

"""Table definitions, and a load that books each run once, for DuckDB and PostgreSQL."""

import datetime
import importlib
import io
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from liability_jobs.errors import InputError, JobError, missing_extra
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.results.result import Result
from liability_jobs.spec.outputs import TABLES
from liability_jobs.storage.location import Location

_log = logging.getLogger("liability")

_TYPES = {"string": "TEXT", "double": "DOUBLE PRECISION", "int32": "INTEGER", "int64": "BIGINT"}
_RUNS = """CREATE TABLE IF NOT EXISTS "runs" (
    "run_id" TEXT PRIMARY KEY,
    "command" TEXT NOT NULL,
    "booked_on" DATE NOT NULL,
    "identity" TEXT NOT NULL
);"""
_COLUMNS = """SELECT table_name, column_name,
    CASE WHEN upper(data_type) LIKE 'DOUBLE%' THEN -1 ELSE numeric_scale END
FROM information_schema.columns WHERE table_schema = current_schema()"""
_IS_ON_DISK = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"


def definitions(decimals: int | None) -> list[str]:
    """A CREATE TABLE for `runs` and for each output table. Both databases take the same text."""
    statements = [_RUNS]
    for table in TABLES.values():
        columns = ",\n".join(
            f'    "{field.name}" {_TYPES.get(str(field.type), f"DECIMAL(18, {decimals})")}'
            + " NOT NULL" * (not field.nullable)
            for field in table.schema(decimals)
        )
        statements.append(f'CREATE TABLE IF NOT EXISTS "{table.name}" (\n{columns}\n);')
    return statements


@dataclass(frozen=True)
class _Database:
    connection: Any
    is_duckdb: bool

    def run(self, statement: str, *values: Any) -> Any:
        if values and not self.is_duckdb:
            statement = statement.replace("?", "%s")
        return self.connection.execute(statement, values or None)

    def append(self, table: str, batch: pa.RecordBatch) -> None:
        target = f"{_quoted(table)} ({', '.join(map(_quoted, batch.schema.names))})"
        if self.is_duckdb:
            self.connection.register("incoming", pa.table(batch))
            self.run(f"INSERT INTO {target} SELECT * FROM incoming")
            return
        text = io.BytesIO()
        pyarrow.csv.write_csv(batch, text)
        with self.connection.cursor().copy(
            f"COPY {target} FROM STDIN (FORMAT csv, HEADER)"
        ) as copy:
            copy.write(text.getbuffer())


def wait_for(path: str, seconds: float) -> Result:
    folder, deadline = OutputFolder(Location.of(path)), time.monotonic() + seconds
    if not folder.is_complete() and seconds:
        absent = " (the folder does not exist yet)" * (folder.root.info() is None)
        _log.info("waiting up to %g s for %s/_SUCCESS%s", seconds, folder.root.short, absent)
    while not folder.is_complete():
        if time.monotonic() >= deadline:
            raise JobError(
                f"{folder.root.short} has no _SUCCESS after {seconds:g} s; nothing was loaded"
            )
        time.sleep(0.5)
    return Result.open(path)


def load(
    result: Result, target: str, booked_on: datetime.date | None, overwrite: bool
) -> int | None:
    """In one transaction. Returns the rows loaded, or `None` if the run was there already."""
    manifest, run_id = result.manifest, result.manifest["run_id"]
    with _connect(target) as database:
        for statement in definitions(result.decimals):
            database.run(statement)
        scale = _check_tables(database)
        earlier = database.run(
            'SELECT "identity" FROM "runs" WHERE "run_id" = ?', run_id
        ).fetchone()
        if earlier and earlier[0] == manifest["identity"]:
            return None
        if earlier and not overwrite:
            raise InputError(
                f"the warehouse has another run called {run_id!r}; add --overwrite to replace it"
            )
        _check_money(scale, result.decimals)
        if damage := OutputFolder(result.root).damage(manifest, checksums=True):
            raise InputError(f"in {result.root.short}, {damage[0]}; nothing was loaded")
        for table in ("runs", *TABLES) if earlier else ():
            database.run(f'DELETE FROM {_quoted(table)} WHERE "run_id" = ?', run_id)
        day = booked_on or datetime.date.fromisoformat(manifest["completed_at"][:10])
        row = run_id, manifest["command"], day, manifest["identity"]
        database.run('INSERT INTO "runs" VALUES (?, ?, ?, ?)', *row)
        for file in manifest["files"]:
            with (result.root / file["path"]).open() as stream:
                for batch in pq.ParquetFile(stream).iter_batches(1 << 18):
                    database.append(file["table"], batch)
    return sum(file["rows"] for file in manifest["files"])


def _check_tables(database: _Database) -> int:
    """Refuse someone else's table under one of our names. Returns money's decimals, or -1."""
    scales = {(table, column): scale for table, column, scale in database.run(_COLUMNS).fetchall()}
    needed = [(name, c) for name, table in TABLES.items() for c in table.schema(None).names]
    for table, column in [("runs", "identity"), *needed]:
        if (table, column) not in scales:
            raise InputError(
                f"the warehouse has a table {table!r} of its own, with no column {column!r}; "
                "load into another database or schema"
            )
    return int(scales["ledger", "liability"])


def _check_money(scale: int, decimals: int | None) -> None:
    """A database would round or convert in silence."""
    if scale != (-1 if decimals is None else decimals):
        held = "no --decimals" if scale == -1 else f"--decimals {scale}"
        raise InputError(
            f"the warehouse's tables are for runs with {held}, and this run differs; "
            "run it that way, or load it into another database or schema"
        )


@contextmanager
def _connect(target: str) -> Iterator[_Database]:
    """A transaction, committed if the block ends well."""
    is_duckdb = not target.startswith(("postgresql://", "postgres://"))
    if is_duckdb and ("://" in target or "=" in target or not target):
        raise InputError("--into takes the path of a DuckDB file, or a postgresql:// URL")
    try:
        driver: Any = importlib.import_module("duckdb" if is_duckdb else "psycopg")
    except ImportError as error:
        raise missing_extra("this load", "duckdb" if is_duckdb else "postgres") from error
    try:
        with closing(
            driver.connect(os.path.abspath(target) if is_duckdb else target)
        ) as connection:
            database = _Database(connection, is_duckdb)
            # Given a Parquet or CSV file, DuckDB opens a database in memory instead.
            if is_duckdb and not database.run(_IS_ON_DISK).fetchone()[0]:
                raise InputError(f"--into {target} is not a DuckDB database; name a .duckdb file")
            # PostgreSQL has begun by itself, and the lock makes loads take turns.
            database.run("BEGIN" if is_duckdb else "SELECT pg_advisory_xact_lock(5419411)")
            yield database
            connection.commit()
    except driver.Error as error:
        message = str(error).strip()
        for secret in re.findall(r"://[^:@/]*:(.+)@|password=([^&]+)", target):
            message = message.replace("".join(secret), "***")
        raise JobError(f"nothing was loaded: {message}") from None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'

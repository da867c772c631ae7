"""One transaction on DuckDB or PostgreSQL, and how each takes in a Parquet file."""

import importlib
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow.csv
import pyarrow.parquet as pq

from liability_jobs.errors import InputError, JobError, missing_extra
from liability_jobs.storage.location import Location

_IS_ON_DISK = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
# DuckDB would otherwise keep up to most of the machine's memory, for no gain.
_DUCKDB_MB_PER_THREAD, _DUCKDB_LEAST_MB = 250, 1000
# Any number, as long as every release takes the same lock.
_LOCK = 5419411
_COPY_ROWS = 1 << 18
# DuckDB reads a path with one of these as a pattern.
_PATTERN = re.compile(r"[][*?\\]")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@dataclass(frozen=True)
class Database:
    """An open connection."""

    connection: Any
    is_duckdb: bool

    def run(self, statement: str, *values: Any) -> Any:
        """Each ? in the statement stands for a value."""
        if values and not self.is_duckdb:
            statement = statement.replace("?", "%s")
        return self.connection.execute(statement, values or None)

    def append(self, table: str, columns: Sequence[str], files: Sequence[Location]) -> None:
        target = f"{quoted(table)} ({', '.join(map(quoted, columns))})"
        if not self.is_duckdb:
            for file in files:
                self._copy(target, file)
            return
        insert = f"INSERT INTO {target} SELECT * FROM read_parquet(?, hive_partitioning = false)"
        if all(file.is_local and not _PATTERN.search(file.path) for file in files):
            self.run(insert, [file.path for file in files])
            return
        with tempfile.TemporaryDirectory(prefix="liability-") as folder:
            plain = os.path.join(folder, "incoming.parquet")
            for number, file in enumerate(files):
                # A new name each time, as DuckDB remembers what it has read.
                with file.open() as stream, open(f"{plain}{number}", "wb") as copy:
                    shutil.copyfileobj(stream, copy)
                self.run(insert, [f"{plain}{number}"])
                os.remove(f"{plain}{number}")

    def _copy(self, target: str, file: Location) -> None:
        statement = f"COPY {target} FROM STDIN (FORMAT csv, HEADER)"
        with file.open() as stream:
            for batch in pq.ParquetFile(stream).iter_batches(_COPY_ROWS):
                text = io.BytesIO()
                pyarrow.csv.write_csv(batch, text)
                with self.connection.cursor().copy(statement) as copy:
                    copy.write(text.getbuffer())


@contextmanager
def transaction(target: str) -> Iterator[Database]:
    """Committed if the block ends well."""
    is_duckdb = not target.startswith(("postgresql://", "postgres://"))
    if is_duckdb and ("://" in target or "=" in target or not target):
        raise InputError("--into takes the path of a DuckDB file, or a postgresql:// URL")
    try:
        driver: Any = importlib.import_module("duckdb" if is_duckdb else "psycopg")
    except ImportError as error:
        raise missing_extra("this load", "duckdb" if is_duckdb else "postgres") from error
    try:
        if is_duckdb:
            connection = driver.connect(os.path.abspath(target))
        else:  # The server converts to the database's own encoding, or refuses.
            connection = driver.connect(target, client_encoding="UTF8")
        with closing(connection):
            database = Database(connection, is_duckdb)
            if is_duckdb:
                _begin_duckdb(database, target)
            else:  # PostgreSQL has begun by itself, and the lock makes loads take turns.
                database.run(f"SELECT pg_advisory_xact_lock({_LOCK})")
            yield database
            connection.commit()
    except driver.Error as error:
        raise _failure(error, target) from None


def _begin_duckdb(database: Database, target: str) -> None:
    # Given a Parquet or CSV file, DuckDB opens a database in memory instead.
    if not database.run(_IS_ON_DISK).fetchone()[0]:
        raise InputError(f"--into {target} is not a DuckDB database; name a .duckdb file")
    threads = database.run("SELECT current_setting('threads')").fetchone()[0]
    database.run(f"SET memory_limit = '{max(_DUCKDB_MB_PER_THREAD * threads, _DUCKDB_LEAST_MB)}MB'")
    database.run("SET enable_progress_bar = false")
    database.run("BEGIN")


def _failure(error: Exception, target: str) -> Exception:
    """What trying again cannot mend is bad input."""
    message = str(error).strip()
    for secret in re.findall(r"://[^:@/]*:(.+)@|password=([^&]+)", target):
        message = message.replace("".join(secret), "***")
    if type(error).__name__ == "UntranslatableCharacter":
        return InputError(f"nothing was loaded: {message}; load into a database with encoding UTF8")
    if type(error).__name__ == "InsufficientPrivilege":
        message += "; grant it, or let the owner run what `liability schema` prints"
    return JobError(f"nothing was loaded: {message}")

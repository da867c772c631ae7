"""A warehouse in a DuckDB file."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from liability_jobs.errors import InputError, JobError, missing_extra
from liability_jobs.storage.location import Location
from liability_jobs.warehouse.sql import SqlTarget
from liability_jobs.warehouse.target import Target

_FILE_QUERY = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
# DuckDB would otherwise keep up to most of the machine's memory, for no gain.
_MB_PER_THREAD = 250
_LEAST_MB = 1000
# DuckDB reads a path with one of these as a pattern.
_PATTERN = re.compile(r"[][*?\\]")


class _DuckDB(SqlTarget):
    COLUMNS_QUERY = """SELECT table_name, column_name,
        CASE WHEN data_type LIKE 'DOUBLE%' THEN NULL ELSE coalesce(numeric_scale, -1) END
    FROM information_schema.columns
    WHERE table_schema = current_schema() AND table_catalog = current_database()"""

    def run(self, statement: str, *values: Any) -> Any:
        return self.connection.execute(statement, values)

    def append(self, into: str, files: list[Location]) -> None:
        insert = f"INSERT INTO {into} SELECT * FROM read_parquet(?, hive_partitioning = false)"
        if all(file.is_local and not _PATTERN.search(file.path) for file in files):
            self.run(insert, [file.path for file in files])
            return
        with tempfile.TemporaryDirectory(prefix="liability-") as folder:
            for number, file in enumerate(files):
                # A new name each time, as DuckDB remembers what it has read.
                path = os.path.join(folder, f"{number}.parquet")
                with file.open() as stream, open(path, "wb") as copy:
                    shutil.copyfileobj(stream, copy)
                self.run(insert, [path])
                os.remove(path)


@contextmanager
def open_duckdb(path: str) -> Iterator[Target]:
    """Open the file for one transaction, which is committed if the block ends well."""
    try:
        import duckdb
    except ImportError as error:
        raise missing_extra("this load", "duckdb") from error
    try:
        with closing(duckdb.connect(os.path.abspath(os.path.expanduser(path)))) as connection:
            _begin(connection, path)
            yield _DuckDB(connection)
            connection.commit()
    except duckdb.Error as error:
        raise JobError(f"nothing was loaded: {str(error).strip()}") from None


def _begin(connection: Any, path: str) -> None:
    # Given a Parquet or CSV file, DuckDB opens a database in memory instead.
    if not connection.execute(_FILE_QUERY).fetchone()[0]:
        raise InputError(f"--into {path} is not a DuckDB database; name a .duckdb file")
    threads = connection.execute("SELECT current_setting('threads')").fetchone()[0]
    connection.execute(f"SET memory_limit = '{max(_MB_PER_THREAD * threads, _LEAST_MB)}MB'")
    connection.execute("SET enable_progress_bar = false")
    connection.execute("BEGIN")

"""A warehouse in PostgreSQL."""

import io
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import pyarrow.csv
import pyarrow.parquet as pq

from liability_jobs.errors import InputError, JobError, missing_extra
from liability_jobs.results.warehouse.sql import SqlTarget
from liability_jobs.results.warehouse.target import Target
from liability_jobs.storage.location import Location

# Any number, as long as every release takes the same lock.
_LOCK = 5419411
_COPY_ROWS = 1 << 18


class _Postgres(SqlTarget):
    COLUMNS_QUERY = """SELECT table_name, column_name,
        CASE WHEN data_type = 'double precision' THEN NULL ELSE coalesce(numeric_scale, -1) END
    FROM information_schema.columns WHERE table_schema = current_schema()"""

    def run(self, statement: str, *values: Any) -> Any:
        if not values:
            return self.connection.execute(statement)
        return self.connection.execute(statement.replace("?", "%s"), values)

    def append(self, into: str, files: list[Location]) -> None:
        statement = f"COPY {into} FROM STDIN (FORMAT csv, HEADER)"
        for file in files:
            with file.open() as stream:
                for batch in pq.ParquetFile(stream).iter_batches(_COPY_ROWS):
                    text = io.BytesIO()
                    pyarrow.csv.write_csv(batch, text)
                    with self.connection.cursor().copy(statement) as copy:
                        copy.write(text.getbuffer())


@contextmanager
def open_postgres(url: str) -> Iterator[Target]:
    """One transaction, which is committed if the block ends well."""
    try:
        import psycopg
    except ImportError as error:
        raise missing_extra("this load", "postgres") from error
    try:
        # The server converts to the database's own encoding, or refuses.
        with closing(psycopg.connect(url, client_encoding="UTF8")) as connection:
            connection.execute(f"SELECT pg_advisory_xact_lock({_LOCK})")  # Loads take turns.
            yield _Postgres(connection)
            connection.commit()
    except psycopg.errors.UntranslatableCharacter as error:
        fix = "load into a database with encoding UTF8"
        raise InputError(f"{_failure(error, url)}; {fix}") from None
    except psycopg.errors.InsufficientPrivilege as error:
        fix = "grant it, or let the owner run what `liability schema` prints"
        raise JobError(f"{_failure(error, url)}; {fix}") from None
    except psycopg.Error as error:
        raise JobError(_failure(error, url)) from None


def _failure(error: Exception, url: str) -> str:
    """The driver's message, which may quote the URL, without the password."""
    message = str(error).strip()
    for before_host, in_query in re.findall(r"://[^:@/]*:(.+)@|password=([^&]+)", url):
        message = message.replace(before_host or in_query, "***")
    return f"nothing was loaded: {message}"

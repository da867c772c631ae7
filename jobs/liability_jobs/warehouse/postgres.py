"""A warehouse in PostgreSQL."""

import io
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import pyarrow.csv
import pyarrow.parquet as pq

from liability_jobs.errors import InputError, JobError, missing_extra
from liability_jobs.results.result import Published
from liability_jobs.storage.location import Location
from liability_jobs.warehouse.schema import create_indexes, quoted, required_columns
from liability_jobs.warehouse.sql import SqlTarget
from liability_jobs.warehouse.target import Booking, Target

# The key of the lock that loads take. Any number would do, but every release must use the same.
_LOCK = 5419411
_COPY_ROWS = 1 << 18
# The schemas of the search path that have our table `runs`, in the path's order.
_WAREHOUSES_QUERY = """SELECT nspname
FROM pg_attribute
JOIN pg_class ON pg_class.oid = attrelid
JOIN pg_namespace ON pg_namespace.oid = relnamespace
WHERE relname = 'runs' AND nspname = ANY(current_schemas(false)) AND attname::text = ANY(%s)
GROUP BY nspname HAVING count(*) = %s
ORDER BY array_position(current_schemas(false), nspname)"""


class _Postgres(SqlTarget):
    """The warehouse in the first schema of the search path that holds one.

    If none does, the warehouse is made in the path's first schema.
    """

    # The view information_schema.columns would leave out the tables that the role may not use.
    COLUMNS_QUERY = """SELECT relname, attname,
        CASE WHEN base_type = 'double precision'::regtype THEN NULL
        ELSE coalesce(information_schema._pg_numeric_scale(base_type, modifier), -1) END
    FROM pg_attribute
    JOIN pg_class ON pg_class.oid = attrelid
    JOIN pg_namespace ON pg_namespace.oid = relnamespace
    JOIN pg_type ON pg_type.oid = atttypid,
    LATERAL (SELECT CASE typtype WHEN 'd' THEN typbasetype ELSE atttypid END AS base_type,
        CASE typtype WHEN 'd' THEN typtypmod ELSE atttypmod END AS modifier) AS without_domain
    WHERE nspname = current_schema() AND relkind IN ('r', 'p', 'v', 'f')
        AND attnum > 0 AND NOT attisdropped"""

    def __init__(self, connection: Any) -> None:
        columns = required_columns("runs")
        rows = connection.execute(_WAREHOUSES_QUERY, (columns, len(columns))).fetchall()
        self._schemas: list[str] = [schema for (schema,) in rows]
        if self._schemas:
            path = quoted(self._schemas[0])
            connection.execute("SELECT set_config('search_path', %s, true)", (path,))
        # With this, a policy that hides rows raises an error. Otherwise a correction would miss
        # the hidden rows.
        connection.execute("SET LOCAL row_security = off")
        super().__init__(connection)

    def booking(self, result: Published) -> Booking | None:
        booking = super().booking(result)
        if booking is not None:
            return booking
        run_id = result.manifest.run_id
        for schema in self._schemas[1:]:
            booked = self.run(f'SELECT "run_id" FROM {quoted(schema)}."runs"').fetchall()
            if (run_id,) in booked:
                raise InputError(
                    f"the run {run_id!r} is booked in the schema {schema!r}, but search_path leads "
                    f"to {self._schemas[0]!r} first; choose one by ending --into with "
                    "?options=-csearch_path%3DSCHEMA"
                )
        return None

    def may_alter_runs(self) -> bool:
        query = "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'runs'::regclass"
        return bool(self.run(query).fetchone()[0])

    def index_new_tables(self) -> None:
        """Index the tables that this load created.

        The others are left alone: their owner may have chosen other indexes, and a build can take
        hours.
        """
        for table in self.created_tables:
            for statement in create_indexes(table):
                self.run(statement)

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
    """Connect for one transaction, which is committed if the block ends well."""
    try:
        import psycopg
    except ImportError as error:
        raise missing_extra("this load", "postgres") from error
    try:
        # The server converts to the database's own encoding, or refuses.
        with closing(psycopg.connect(url, client_encoding="UTF8")) as connection:
            connection.execute(f"SELECT pg_advisory_xact_lock({_LOCK})")  # Loads take turns.
            target = _Postgres(connection)
            yield target
            target.index_new_tables()
            connection.commit()
    except psycopg.errors.UntranslatableCharacter as error:
        fix = "load into a database with encoding UTF8"
        raise InputError(f"{_failure(error, url)}; {fix}") from None
    except psycopg.errors.ProgramLimitExceeded as error:
        fix = "use shorter ids, or make the tables with `liability schema`, without that index"
        raise InputError(f"{_failure(error, url)}; {fix}") from None
    except psycopg.errors.InsufficientPrivilege as error:
        fix = "grant it, or let the owner run what `liability schema` prints"
        raise JobError(f"{_failure(error, url)}; {fix}") from None
    except psycopg.Error as error:
        raise JobError(_failure(error, url)) from None


def _failure(error: Exception, url: str) -> str:
    """Return the message for a failed load, without the password if the driver quotes the URL."""
    message = str(error).strip()
    for before_host, in_query in re.findall(r"://[^:@/]*:(.+)@|password=([^&]+)", url):
        message = message.replace(before_host or in_query, "***")
    return f"nothing was loaded: {message}"

"""The DuckDB files and PostgreSQL databases that tests load results into."""

import os
import shutil
import subprocess
import tempfile
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import duckdb
import psycopg

from tests.processes import free_port, started, wait_until
from tests.support import manifest, output_tables, table

POSTGRES_RELEASES = list(Path("/usr/lib/postgresql").glob("*/bin"))


@dataclass
class Warehouse:
    """A DuckDB file or a PostgreSQL database, and the flag that names it."""

    target: str

    @property
    def into(self):
        return f"--into={self.target}"

    def sql(self, statement):
        if self.target.endswith(".duckdb"):
            connection = duckdb.connect(self.target)
        else:
            connection = psycopg.connect(self.target, autocommit=True, client_encoding="UTF8")
        with closing(connection):
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def bills(self):
        return self.sql("SELECT agent, liability FROM ledger ORDER BY liability")

    def assert_holds(self, folder):
        for name in output_tables(folder):
            stored = table(folder, name)
            columns = ", ".join(f'"{column}"' for column in stored.columns)
            where = f"run_id = '{manifest(folder)['run_id']}'"
            loaded = self.sql(f'SELECT {columns} FROM "{name}" WHERE {where}')
            assert Counter(loaded) == Counter(stored.rows()), name


@contextmanager
def postgres():
    """Run PostgreSQL on loopback, and yield its address. It refuses to run as root."""
    programs = max(POSTGRES_RELEASES)
    port = free_port()
    with tempfile.TemporaryDirectory() as data:
        options = {"cwd": data}
        if os.geteuid() == 0:
            shutil.chown(data, "postgres")
            options["user"] = "postgres"
        flags = "--auth=trust", "--encoding=UTF8", "--locale=C", "--username=postgres", "--no-sync"
        subprocess.run([programs / "initdb", "-D", data, *flags], check=True, **options)
        flags = "-D", data, "-h", "127.0.0.1", "-p", port, "-k", data, "-F"
        with started(programs / "postgres", *flags, **options) as process:
            ready = programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)
            wait_until(lambda: subprocess.run(ready).returncode == 0)
            yield f"postgresql://postgres@127.0.0.1:{port}"
            process.terminate()
            process.wait(60)


def new_database(server, encoding="UTF8"):
    name = f"books_{uuid4().hex}"
    statement = f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}'"
    Warehouse(f"{server}/postgres").sql(statement)
    return Warehouse(f"{server}/{name}")

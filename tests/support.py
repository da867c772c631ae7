"""Inputs, processes and comparisons that the tests share."""

import hashlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import duckdb
import numpy as np
import polars as pl
import psutil
import psycopg
import pyarrow.parquet as pq

from liability_core.ledger.shares import LedgerRows
from liability_core.risk.bills import Bills, Portion
from liability_jobs.driver import job
from liability_jobs.steps.plan.budget import Budget

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FIXTURES = ROOT / "tests/fixtures/format-1"
DEPLOY = ROOT / "deploy"
DATA = Path(os.environ.get("LIABILITY_DATA", ROOT.parent / "shared/data")).resolve()
ON_PATH = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
LIABILITY = [sys.executable, "-m", "liability_jobs"]
DASK = [sys.executable, "-m", "dask"]
POSTGRES_RELEASES = list(Path("/usr/lib/postgresql").glob("*/bin"))
EVENT = ["network_id", "scenario_id", "source", "rule"]
BY_EVENT = " ".join(EVENT)
DEMO = [f"--{table}={EXAMPLES / table}.csv" for table in ("networks", "scenarios", "shocks")]

TRIANGLE = {"from_agent": ["s", "s", "i"], "to_agent": ["i", "t", "t"], "loss": [1.0, 4.0, 2.0]}


def save(name, columns, **more):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({**columns, **more}, strict=False).write_parquet(name)
    return name


def manifest(out):
    return json.loads(Path(out, "_manifest.json").read_text())


def table(out, name):
    frame = pl.read_parquet(sorted(Path(out, name).iterdir()), glob=False).drop("run_id")
    return frame.sort(frame.columns)


def first_file(name, out="o"):
    return min(Path(out, name).iterdir())


def forge(name, change, out="o"):
    """Rewrite a table and its entry in the manifest, as a bug in the job would have."""
    path, recorded = first_file(name, out), manifest(out)
    pq.write_table(change(pq.read_table(path)), path)
    entry = next(file for file in recorded["files"] if file["path"] == f"{name}/{path.name}")
    entry.update(bytes=path.stat().st_size, sha256=hashlib.sha256(path.read_bytes()).hexdigest())
    Path(out, "_manifest.json").write_text(json.dumps(recorded))


def assert_same_rows(one, other):
    assert manifest(one)["tables"].keys() == manifest(other)["tables"].keys()
    for name in manifest(one)["tables"]:
        assert table(one, name).equals(table(other, name)), name


def snapshot(folder):
    """Every file's bytes and time, and every folder."""
    return {
        str(path): path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
    }


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


def program(name):
    """One that `make test-integration` has installed, or else one on the PATH."""
    folders = f"{sys.prefix}/servers/bin", f"{sys.prefix}/airflow/bin", os.environ["PATH"]
    path = shutil.which(name, path=os.pathsep.join(folders))
    assert path, f"{name} is not installed; `make test-integration` installs it"
    return path


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def started(*command, **options):
    """A process that is ended, with its children, when the block is left."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with psutil.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.Error):
                for each in (*process.children(recursive=True), process):
                    with suppress(psutil.Error):
                        each.kill()


def client(*arguments, **options):
    """`liability` as a process of its own, with its log captured."""
    return started(*LIABILITY, *arguments, stderr=subprocess.PIPE, text=True, **options)


def finish(process, code):
    log = process.communicate(timeout=180)[1]
    assert process.returncode == code, log
    assert "Traceback" not in log, log
    return log


@contextmanager
def scheduler(protocol="tcp", **options):
    port = free_port()
    flags = (
        "--host=127.0.0.1",
        f"--port={port}",
        "--dashboard-address=127.0.0.1:0",
        "--no-dashboard",
    )
    with started(*DASK, "scheduler", *flags, f"--protocol={protocol}", **options) as process:
        wait_until(lambda: is_listening(port))
        process.address = f"{protocol}://127.0.0.1:{port}"
        yield process


def worker(address, *prefix, memory="2GB", **options):
    flags = "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"
    sizes = "--nthreads=1", f"--memory-limit={memory}"
    return started(*prefix, *DASK, "worker", address, *flags, *sizes, **options)


def stream_of(amounts, probability, portion):
    """A stream of bills. `amounts` has the shape (scenarios, agents), with one event a scenario."""

    def portions():
        for start in range(0, len(amounts), portion):
            rows = amounts[start : start + portion]
            count, width = rows.shape
            agents = np.tile(np.arange(width, dtype=np.int32), count)
            shares = LedgerRows(np.arange(count + 1) * width, agents, rows.ravel())
            scenario = np.arange(count, dtype=np.int32)
            yield Portion(count, [Bills(scenario, probability[start : start + portion], shares)])

    return portions


def shrink_tasks(monkeypatch, share):
    """Plan as if workers had this share of their memory, and so make many small tasks."""
    monkeypatch.setattr(job, "_steady_budget", lambda *_: Budget(share, 2))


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
        for name in manifest(folder)["tables"]:
            stored = table(folder, name)
            columns = ", ".join(f'"{column}"' for column in stored.columns)
            where = f"run_id = '{manifest(folder)['run_id']}'"
            loaded = self.sql(f'SELECT {columns} FROM "{name}" WHERE {where}')
            assert Counter(loaded) == Counter(stored.rows()), name


@contextmanager
def postgres():
    """PostgreSQL on loopback. It refuses to run as root."""
    programs, port = max(POSTGRES_RELEASES), free_port()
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

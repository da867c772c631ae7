"""Kills and an outage on a real S3 server, and lakehouse tables there."""

import json
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from liability_jobs.steps.publish.folder import OutputFolder
from tests.databases import Warehouse
from tests.jobs.gated_job import Gated
from tests.lakes import Lakehouse, set_up_catalog
from tests.object_store import SECRET, USER
from tests.processes import (
    LIABILITY,
    ON_PATH,
    client,
    finish,
    scheduler,
    started,
    wait_until,
    worker,
)
from tests.support import DEMO, DEPLOY, EXAMPLES, assert_same_rows

pytestmark = [pytest.mark.integration, pytest.mark.servers]

OUT = "s3://books/o"


def wait_for_the_gate(minio):
    """The process that waits there, once some other task is done."""
    wait_until(lambda: minio.fs.glob("books/o/*/*/solve-*.json"))
    (waiting,) = wait_until(lambda: list(Path().glob("waiting-*")))
    waiting.unlink()
    return int(waiting.name.removeprefix("waiting-"))


def test_a_run_survives_a_killed_worker_a_killed_client_and_an_outage(cli, minio, tmp_path):
    job = Gated(cli, tmp_path, on_store=True)
    with ExitStack() as stack:
        cluster = stack.enter_context(scheduler())
        workers = [stack.enter_context(worker(cluster.address)) for _ in range(2)]
        with job.start(f"--out={OUT}", f"--scheduler={cluster.address}"):
            blocked = wait_for_the_gate(minio)
            (victim,) = (each for each in workers if each.pid == blocked)
            victim.kill()
            assert wait_for_the_gate(minio) != blocked
    assert not minio.fs.exists("books/o/_SUCCESS")

    with job.start(f"--out={OUT}", "--workers=1", "--memory-limit=2GB") as running:
        wait_for_the_gate(minio)
        minio.kill()
        job.open()
        assert "the store does not answer" in finish(running, 1)
    minio.start()
    assert not minio.fs.exists("books/o/_SUCCESS")

    assert "resumed:" in cli(*job.flags, f"--out={OUT}")
    minio.fs.get("books/o", "o", recursive=True)
    job.assert_right()


def test_a_ledger_of_several_parts_is_unseen_until_another_client_publishes_it(cli, minio):
    cli("generate", "hourglass", "--out=in")
    flags = "run", "--networks=in/networks.parquet", "--draws=2500", "--distribution=lognormal:1"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OutputFolder, "publish", lambda *_: None)
        cli(*flags, f"--out={OUT}")
    assert all("/_liability_work/" in path for path in minio.fs.find("books/o"))
    assert not minio.fs.glob("books/o/*/*/*.ledger")
    minio.kill()
    minio.start()
    with client(*flags, f"--out={OUT}") as resumed:
        assert "resumed: 1 of 1" in finish(resumed, 0)
    cli(*flags, "--out=local/o")
    minio.fs.get("books/o", "o", recursive=True)
    assert_same_rows("o", "local/o")
    cli("verify", OUT)


def test_the_nightly_script_outlasts_an_outage_during_verify(minio, tmp_path):
    """The script's `liability` is one that holds the first `verify` until the server is dead."""
    hold = '[ "$1" = verify ] && [ ! -e held ] && touch held && until [ -e go ]; do sleep 0.1; done'
    Path("liability").write_text(f'#!/bin/sh\n{hold}\nexec {" ".join(LIABILITY)} "$@"\n')
    Path("liability").chmod(0o755)
    Path("examples").symlink_to(EXAMPLES)
    command = DEPLOY / "nightly.sh", DEPLOY / "nightly.toml", "s3://books/nights", "2026-01-31"
    settings = f"PATH={tmp_path}:{ON_PATH['PATH']}", "LIABILITY_INTO=w.duckdb"
    with started("env", *settings, *command, stderr=subprocess.PIPE) as script:
        wait_until(Path("held").exists)
        minio.kill()
        Path("go").touch()
        error = next(line for line in map(json.loads, script.stderr) if line["level"] == "error")
        minio.start()
        script.communicate(timeout=180)
    assert (error["cause"], script.returncode) == ("storage", 0)
    assert "no sign of damage" in error["message"]
    assert Warehouse("w.duckdb").sql("SELECT run_id FROM runs") == [("2026-01-31",)]


def test_wrong_credentials_are_named(minio, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with client("verify", OUT) as refused:
        assert "access was refused" in finish(refused, 1)


@pytest.fixture(params=["delta", "iceberg"])
def remote_lake(request, minio, monkeypatch):
    if request.param == "delta":
        yield Lakehouse("delta:s3://books/lake")
        return
    store = {
        "s3__endpoint": f"http://127.0.0.1:{minio.port}",
        "s3__access_key_id": USER,
        "s3__secret_access_key": SECRET,
        "s3__region": "us-east-1",
    }
    with set_up_catalog(monkeypatch, warehouse="s3://books/lake", **store):
        yield Lakehouse("iceberg:lake/books")


def test_loads_at_once_and_a_correction(cli, remote_lake, minio, monkeypatch):
    for name in ("a", "b"):
        cli("run", *DEMO, "--decimals=2", "--tables=ledger", f"--out=s3://books/{name}")
    with ExitStack() as stack:
        loads = [client("load", f"s3://books/{name}", remote_lake.into) for name in ("a", "b")]
        for process in list(map(stack.enter_context, loads)):
            finish(process, 0)
    cli("run", DEMO[0], "--decimals=2", "--tables=ledger", "--run-id=a", "--out=corrected")
    cli("load", "corrected", remote_lake.into, "--overwrite")
    minio.fs.get("books/b", "b", recursive=True)
    minio.fs.rm("books/b", recursive=True)
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")  # For Polars.
    remote_lake.assert_holds("corrected")
    remote_lake.assert_holds("b")


def test_a_table_there_is_an_input(cli, remote_lake):
    """A night's cancellations, once loaded, are settled from the warehouse."""
    given = DEMO[0], "--decimals=2", "--tables=ledger,cancellations"
    cli("settle", *given, f"--cancellations={EXAMPLES}/cancellations.csv", "--out=o")
    cli("load", "o", remote_lake.into)
    is_delta = remote_lake.target.startswith("delta:")
    path = "s3://books/lake/cancellations" if is_delta else "iceberg:lake/books.cancellations"
    cli("settle", *given, f"--cancellations={path}", "--out=again", "--workers=1")
    assert_same_rows("o", "again")

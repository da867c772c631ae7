"""The nightly script's waits and retries."""

import json
import os
import subprocess
from pathlib import Path

import duckdb
import pytest

from tests.databases import Warehouse
from tests.jobs.warehouse.days import JANUARY
from tests.processes import ON_PATH, started
from tests.support import ROOT

NIGHTLY = ROOT / "deploy/nightly.sh"


def test_the_nightly_script_waits_for_a_locked_warehouse_and_writes_only_json(tmp_path):
    command = NIGHTLY, NIGHTLY.with_suffix(".toml"), tmp_path, JANUARY
    env = ON_PATH | {"LIABILITY_INTO": f"{tmp_path}/w.duckdb", "RETRY_PAUSES": "0 1 5"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with duckdb.connect("w.duckdb") as lock, started(*command, cwd=ROOT, env=env, **pipes) as job:
        errors = []
        for record in map(json.loads, job.stdout):
            if record.get("level") == "error":
                errors.append(record["message"])
                lock.close()
        assert job.wait() == 0
    (error,) = errors
    assert "lock" in error
    assert Warehouse("w.duckdb").sql("SELECT booked_on FROM runs") == [(JANUARY,)]


@pytest.mark.parametrize(("code", "tries"), [(1, 3), (2, 1)])
def test_the_nightly_script_retries_a_failure_after_each_pause_but_never_bad_input(code, tries):
    stub = Path("liability").resolve()
    stub.write_text(f'#!/bin/sh\necho "$1"\n[ "$1" != load ] || exit {code}\n')
    stub.chmod(0o755)
    env = {"PATH": f"{stub.parent}{os.pathsep}{os.environ['PATH']}", "RETRY_PAUSES": "0 0"}
    done = subprocess.run([NIGHTLY, "c.toml", "books"], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (code, ["run", "verify", *["load"] * tries])

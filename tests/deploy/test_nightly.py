"""The nightly script's waits and retries."""

import json
import os
import subprocess
from pathlib import Path

import duckdb
import polars as pl
import pytest

from liability_jobs import settle_tables
from tests.databases import Warehouse
from tests.jobs.input_files import write_lines
from tests.jobs.steps.register.quarry import FROST, HEADER, write_quarry_agreement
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


@pytest.mark.slow
def test_the_nightly_script_settles_a_delta_table_and_may_be_repeated():
    agreement = write_quarry_agreement()
    Path("c.toml").write_text(f'agreement = "{agreement}"\ncancellations = "delta:claims"')
    env = ON_PATH | {"LIABILITY_INTO": "w.duckdb", "NIGHTLY_JOB": "settle"}
    pl.read_csv(write_lines("c.csv", HEADER, *FROST)).write_delta("claims")
    settle_tables(None, "claims", agreement=agreement, nightly=True, out="settled/2026-01-30")
    late = pl.read_csv(write_lines("c.csv", HEADER, "frost,Kiln,Yard,300,A3,"))
    late.write_delta("claims", mode="append")
    subprocess.run([NIGHTLY, "c.toml", "settled", "2026-01-31"], env=env, check=True)
    late.with_columns(claim_id=pl.lit("A4")).write_delta("claims", mode="append")
    subprocess.run([NIGHTLY, "c.toml", "settled", "2026-01-31"], env=env, check=True)
    query = "SELECT run_id, booked_on::TEXT, sum(liability) FROM runs JOIN ledger USING (run_id)"
    assert Warehouse("w.duckdb").sql(f"{query} GROUP BY 1, 2 ORDER BY 2") == [
        ("2026-01-30", "2026-01-30", 2700),
        ("settled-2026-01-31", "2026-01-31", 3000),
    ]


@pytest.mark.parametrize(("code", "tries"), [(1, 3), (2, 1)])
def test_the_nightly_script_retries_a_failure_after_each_pause_but_never_bad_input(code, tries):
    stub = Path("liability").resolve()
    stub.write_text(f'#!/bin/sh\necho "$1"\n[ "$1" != load ] || exit {code}\n')
    stub.chmod(0o755)
    env = {"PATH": f"{stub.parent}{os.pathsep}{os.environ['PATH']}", "RETRY_PAUSES": "0 0"}
    done = subprocess.run([NIGHTLY, "c.toml", "books"], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (code, ["run", "verify", *["load"] * tries])

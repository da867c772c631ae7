"""What an operator reads in the log: causes of failure, seconds and progress."""

import errno
import json
import os
from pathlib import Path

import pytest

from liability_jobs import run_tables
from liability_jobs.steps.publish import lease
from liability_jobs.storage.location import Location
from tests.support import DEMO, EXAMPLES, first_file, manifest

AS_JSON = "--log-format=json"


def lines(said):
    return [json.loads(line) for line in said.splitlines()]


def error_in(said):
    (error,) = (line for line in lines(said) if line.get("level") == "error")
    return error


def test_the_final_line_has_each_steps_seconds(cli):
    *log, final = lines(cli("run", *DEMO, "--out=o", AS_JSON))
    ended = [line for line in log if "seconds" in line]
    assert {"fingerprinting", "solving"} <= final["step_seconds"].keys()
    for step, seconds in final["step_seconds"].items():
        assert seconds == pytest.approx(sum(e["seconds"] for e in ended if e["step"] == step))
    assert final["seconds"] >= max(final["step_seconds"].values())


def test_python_shows_progress_only_when_asked(capsys):
    run_tables(EXAMPLES / "networks.csv")
    assert "solving" not in capsys.readouterr().err
    run_tables(EXAMPLES / "networks.csv", progress=True)
    assert "solving: 1 task done" in capsys.readouterr().err


def test_a_partition_folder_is_named_as_the_run_id(cli):
    assert "the run_id is 'date=2026-01-31'" in cli("run", DEMO[0], "--out=date=2026-01-31")
    assert manifest("date=2026-01-31")["run_id"] == "date=2026-01-31"
    assert "run_id" not in cli("run", DEMO[0], "--out=date=2026-02-01", "--run-id=2026-02-01")


def test_verify_tells_a_failing_disk_from_damage(cli):
    cli("run", DEMO[0], "--out=o")

    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    for reader in ("pyarrow.parquet.ParquetFile", "liability_jobs.storage.atomic.checksum"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(reader, fail)
            error = error_in(cli("verify", "o", AS_JSON, code=1))
        assert error["cause"] == "storage"
        assert "no sign of damage" in error["message"]
    first_file("ledger").write_bytes(b"")
    error = error_in(cli("verify", "o", AS_JSON, code=1))
    assert (error["cause"], error["exit_code"]) == ("damage", 1)


def test_a_held_lease_names_its_holder_and_promises_no_resumption(cli):
    with lease.hold(Location.of("o/_liability_work")):
        error = error_in(cli("run", DEMO[0], "--out=o", AS_JSON, code=1))
    assert error["cause"] == "busy"
    assert f"(process {os.getpid()}) is writing this folder, o," in error["message"]
    assert "resumes" not in error["message"]


def test_a_lease_that_an_outage_left_does_not_bar_its_own_process(cli):
    def fail(_):
        raise ConnectionError

    with pytest.MonkeyPatch.context() as patch, lease.hold(Location.of("o/_liability_work")):
        patch.setattr(Location, "remove", fail)
    assert Path("o/_liability_work/lease-1").exists()
    cli("run", DEMO[0], "--out=o")

"""What may replace a result, and the switch from one result to the next."""

import json
import os
import shutil
import threading
import time
from itertools import count
from pathlib import Path

import pytest

from liability_jobs.driver import preparation
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.storage.location import Location
from tests.support import DEMO, TRIANGLE, assert_same_rows, manifest, save, snapshot


def test_repeating_a_finished_run_changes_nothing(cli):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--rule=local", "--rule=equal", "--out=o")
    before = snapshot("o"), Path("o").stat().st_mtime_ns
    shutil.copy("n", "moved")
    for more in ([], ["--overwrite"]):
        log = cli("run", "--networks=moved", "--rule=equal", "--rule=local", "--out=o", *more)
        assert "already complete" in log
    assert (snapshot("o"), Path("o").stat().st_mtime_ns) == before


def test_another_run_needs_overwrite_even_if_only_a_byte_differs(cli):
    Path("n.csv").write_text("from,to,loss\na,b,1\n")
    cli("run", "--networks=n.csv", "--out=o")
    before = snapshot("o")
    stamp = os.stat("n.csv")
    Path("n.csv").write_text("from,to,loss\na,b,2\n")
    os.utime("n.csv", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert "add --overwrite" in cli("run", "--networks=n.csv", "--out=o", code=2)
    cli("run", "--networks=n.csv", "--shocks=n.csv", "--out=o", "--overwrite", code=2)
    assert snapshot("o") == before
    cli("run", "--networks=n.csv", "--tables=ledger", "--out=o", "--overwrite")
    assert sorted(os.listdir("o")) == ["_SUCCESS", "_manifest.json", "ledger"]
    cli("verify", "o")


@pytest.mark.parametrize("mine", ["notes.txt", "ledger/part-00007-00000000.parquet"])
def test_files_that_the_job_did_not_write_are_never_deleted(cli, mine):
    cli("run", *DEMO, "--out=o")
    Path("o", mine).write_text("mine")
    before = snapshot("o")
    assert mine in cli("run", *DEMO, "--decimals=1", "--out=o", "--overwrite", code=2)
    assert snapshot("o") == before


def test_a_manifest_cannot_point_outside_its_folder(cli):
    cli("run", *DEMO, "--out=o")
    forged = manifest("o")
    forged["files"].append(forged["files"][0] | {"path": "../precious"})
    Path("o/_manifest.json").write_text(json.dumps(forged))
    Path("precious").touch()
    assert "is damaged" in cli("run", *DEMO, "--decimals=1", "--out=o", "--overwrite", code=2)
    assert Path("precious").exists()


def test_a_damaged_result_is_not_taken_for_finished(cli):
    cli("run", *DEMO, "--out=o")
    next(Path("o/ledger").iterdir()).unlink()
    assert "is missing; add --overwrite" in cli("run", *DEMO, "--out=o", code=2)
    cli("run", *DEMO, "--out=o", "--overwrite")
    cli("verify", "o")


class Crash(BaseException):
    """Stands for a killed process, so nothing in the job may catch it."""


def crashes_in_publishing(command, monkeypatch, allowed):
    """Whether `command` was cut off, when publishing may move or remove only so many files."""
    steps = count()

    def failing(original):
        def step(*arguments):
            if next(steps) >= allowed:
                raise Crash
            return original(*arguments)

        return step

    def publish(*arguments, original=OutputFolder.publish):
        for name in ("move_to", "remove"):
            patch.setattr(Location, name, failing(getattr(Location, name)))
        original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(OutputFolder, "publish", publish)
        try:
            command()
        except Crash:
            for stale in Path("o").glob("_liability_work/lease-*"):
                stale.unlink()  # It names this process, which a real crash would have ended.
            return True
    return False


def test_an_overwrite_cut_off_at_any_step_leaves_one_whole_result_or_no_success(cli, monkeypatch):
    new = "run", *DEMO, "--decimals=1", "--tables=ledger,outcomes", "--run-id=x", "--overwrite"
    cli("run", *DEMO, "--tables=ledger,weights", "--run-id=x", "--out=old")
    cli(*new, "--out=new")
    states = set()
    for allowed in range(100):
        shutil.rmtree("o", ignore_errors=True)
        shutil.copytree("old", "o")
        if not crashes_in_publishing(lambda: cli(*new, "--out=o"), monkeypatch, allowed):
            break
        state = "unfinished"
        if Path("o/_SUCCESS").exists():
            state = "new" if manifest("o")["settings"]["decimals"] else "old"
            cli("verify", "o")
            assert_same_rows("o", state)
        states.add(state)
        cli(*new, "--out=o")
        cli("verify", "o")
        assert_same_rows("o", "new")
    assert states == {"old", "unfinished", "new"}


def test_an_input_that_changes_while_it_is_read_is_not_booked(cli, monkeypatch):
    def regroup(*arguments, original=preparation.Preparation._regroup):
        save("n", TRIANGLE, loss=[5, 6, 7])
        return original(*arguments)

    monkeypatch.setattr(preparation.Preparation, "_regroup", regroup)
    log = cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o", code=1)
    assert "changed while it was being read" in log
    assert not Path("o").exists()


def test_load_waits_for_success(cli):
    cli("run", *DEMO, "--out=o")
    Path("o/_SUCCESS").unlink()
    assert "no _SUCCESS" in cli("load", "o", "--into=w.duckdb", "--wait=0", code=1)
    assert not Path("w.duckdb").exists()
    later = threading.Thread(target=lambda: (time.sleep(1), Path("o/_SUCCESS").touch()))
    later.start()
    assert "loaded" in cli("load", "o", "--into=w.duckdb")
    later.join()


def test_bytes_that_were_not_fingerprinted_leave_no_trace(cli, monkeypatch):
    def check(self, original=preparation.Preparation.check):
        save("n", TRIANGLE, loss=[999, 999, 999])
        return original(self)

    with monkeypatch.context() as patch:
        patch.setattr(preparation.Preparation, "check", check)
        patch.setattr(OutputFolder, "discard_work", lambda *_, **__: None)  # As after a kill.
        cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o", code=1)
    cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o")
    assert manifest("o")["totals"]["rules"]["shapley"]["loss"] == 3


@pytest.mark.parametrize("scheme", ["hdfs", "abfs", "az"])
def test_a_store_that_cannot_publish_safely_is_refused(cli, scheme):
    given = f"--networks={save('n', TRIANGLE)}", f"--out={scheme}://127.0.0.1/books"
    assert f"--out cannot be on {scheme}://" in cli("run", *given, code=2)

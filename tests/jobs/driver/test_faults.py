"""Faults, with real processes."""

import resource
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

from tests.jobs.gated_job import Gated
from tests.processes import LIABILITY, client, finish, scheduler, wait_until, worker
from tests.support import DEMO, assert_same_rows, manifest

# The rule stops at a gate on one network, which holds a run open at a known point.


@pytest.fixture
def job(cli, tmp_path):
    return Gated(cli, tmp_path)


EMBEDDED = "--workers=2", "--memory-limit=2GB"


def test_a_killed_worker_changes_no_row(job):
    with job.start(*EMBEDDED) as running:
        job.blocked().kill()
        job.open()
        finish(running, 0)
    job.assert_right()


@pytest.mark.slow
def test_a_killed_client_resumes_and_a_living_one_keeps_others_out(job):
    with job.start(*EMBEDDED) as running:
        job.blocked()
        assert f"(process {running.pid}) is writing" in job.cli(*job.flags, "--out=o", code=1)
        job.cli("run", *DEMO, "--out=o", "--overwrite", code=1)
    job.open()
    assert "unfinished work of a run with other" in job.cli(
        *job.flags, "--seed=1", "--out=o", code=2
    )
    job.assert_resumes()


@pytest.mark.slow
def test_damaged_work_and_work_of_other_settings_are_not_reused(job):
    with job.start(*EMBEDDED):
        job.blocked()
    job.open()
    ledger = job.receipts()[0].with_suffix(".ledger")
    ledger.write_bytes(bytes(ledger.stat().st_size))
    subprocess.run(["cp", "-r", "o", "other"], check=True)
    job.cli(*job.flags, "--out=o")
    job.assert_right()
    assert "resumed" not in job.cli(
        *job.flags, "--seed=1", "--run-id=o", "--out=other", "--overwrite"
    )


@pytest.mark.slow
def test_a_killed_scheduler_is_a_clear_failure_and_resumes(job):
    with (
        scheduler() as cluster,
        worker(cluster.address),
        job.start(f"--scheduler={cluster.address}") as running,
        worker(cluster.address),
    ):
        wait_until(lambda: list(Path().glob("waiting-*")))
        cluster.kill()
        assert "connection to the scheduler was lost" in finish(running, 1)
    job.open()
    assert not Path("o/_SUCCESS").exists()
    job.cli(*job.flags, "--out=o")
    job.assert_right()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("cluster", [EMBEDDED, ()], ids=["processes", "threads"])
@pytest.mark.slow
def test_a_signal_stops_cleanly(job, number, cluster):
    with job.start(*cluster, start_new_session=True) as running:
        job.blocked()
        children = running.children(recursive=True)
        running.send_signal(number)
        if number == signal.SIGINT:
            # A terminal sends Ctrl-C to the children too.
            for child in children:
                child.send_signal(number)
        wait_until(lambda: not list(Path("o").glob("_liability_work/lease-*")))
        job.open()
        assert f"stopped by {number.name}" in finish(running, 1)
        wait_until(lambda: not any(c.is_running() and c.status() != "zombie" for c in children))
    assert not Path("o/_SUCCESS").exists()
    assert "resumed:" in job.cli(*job.flags, "--out=o")


@pytest.mark.slow
def test_a_signal_cancels_the_tasks_on_a_shared_cluster(job):
    with (
        scheduler() as cluster,
        worker(cluster.address),
        Client(cluster.address, set_as_default=False) as spy,
    ):
        with job.start(f"--scheduler={cluster.address}") as running:
            wait_until(lambda: list(Path().glob("waiting-*")))
            running.terminate()
            finish(running, 1)
        wait_until(lambda: not any(spy.processing().values()))
        job.open()
        job.cli("run", *DEMO, f"--scheduler={cluster.address}", "--out=next")


def test_a_full_disk_publishes_nothing_and_resumes(cli):
    cli("generate", "hourglass", "--out=in")
    given = "run", "--networks=in", "--draws=200", "--distribution=uniform:0,1", "--out=o"
    cli(*given, "--out=whole")  # Also compiles the kernels, whose cache files are large.

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    with client(*given, preexec_fn=limit) as running:
        assert "storage failed" in finish(running, 1)
    assert not Path("o/_SUCCESS").exists()
    assert not list(Path("o").rglob("tmp-*"))
    cli(*given)
    assert_same_rows("o", "whole")


@pytest.mark.slow
def test_a_late_worker_with_another_version_stops_the_run(job):
    Path("old.py").write_text("import liability_jobs.version as v\nv.__version__ = '0.9'\n")
    with scheduler() as cluster, ExitStack() as stack:
        first = stack.enter_context(worker(cluster.address))
        running = stack.enter_context(job.start(f"--scheduler={cluster.address}"))
        wait_until(lambda: list(Path().glob("waiting-*")))
        first.kill()
        stack.enter_context(
            worker(
                cluster.address,
                "env",
                f"DASK_DISTRIBUTED__WORKER__PRELOAD={[str(Path('old.py').resolve())]}",
            )
        )
        assert "has liability 0.9, but this client has" in finish(running, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="uses /proc")
@pytest.mark.slow
def test_workers_that_cannot_see_the_paths(cli):
    """/proc/self/cwd is a different folder for a process that was started elsewhere."""
    Path("elsewhere").mkdir()
    Path("n.csv").write_text("from,to,loss\na,b,1\n")
    with scheduler() as cluster, worker(cluster.address, cwd="elsewhere"):
        for paths in (
            ("--networks=/proc/self/cwd/n.csv", "--out=o"),
            ("--networks=n.csv", "--out=/proc/self/cwd/o"),
        ):
            assert "a worker cannot see" in cli(
                "run", *paths, f"--scheduler={cluster.address}", code=1
            )
    assert not Path("o/_SUCCESS").exists()


@pytest.mark.parametrize("cluster", [EMBEDDED, ()], ids=["processes", "threads"])
@pytest.mark.slow
def test_the_embedded_cluster_is_spawned_capped_and_on_loopback(job, cluster):
    with job.start(*cluster) as running:
        solver = job.blocked()
        everyone = [running, *running.children(recursive=True)]
        sockets = [c for process in everyone for c in process.net_connections()]
        assert any(c.status == "LISTEN" for c in sockets)
        assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}
        if cluster:
            assert "spawn_main" in " ".join(solver.cmdline())
            assert solver.environ()["OMP_NUM_THREADS"] == "1"


def test_two_runs_started_together_cannot_mix(cli):
    commands = [[*LIABILITY, "run", *DEMO, f"--decimals={n}", "--out=o"] for n in (1, 2)]
    runs = [
        subprocess.Popen(c, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for c in commands
    ]
    codes = [run.wait() for run in runs]
    assert codes.count(0) == 1
    assert manifest("o")["settings"]["decimals"] == codes.index(0) + 1
    cli("verify", "o")

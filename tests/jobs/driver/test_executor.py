"""The driver waits for a task only while it can still finish, and says why it cannot."""

import json
import os
import signal
import threading
from contextlib import contextmanager
from pathlib import Path

import dask.config
import pytest
from distributed import Client, LocalCluster

from liability_jobs.driver.executor import Executor, silent
from liability_jobs.errors import JobError
from tests.processes import client, finish, wait_until
from tests.support import TRIANGLE, save


@contextmanager
def cluster_of(workers, pause=False):
    """Workers of one thread each, in this process."""
    memory = {"pause": pause, "spill": False, "target": False}
    with (
        dask.config.set({f"distributed.worker.memory.{key}": memory[key] for key in memory}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit="2GB",
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
    ):
        yield cluster


def test_a_worker_that_dask_has_paused_is_named_and_not_waited_for():
    with cluster_of(1, pause=0.001) as cluster, Client(cluster, set_as_default=False) as connected:
        (worker,) = cluster.scheduler.workers.values()
        wait_until(lambda: worker.status.name == "paused")
        with pytest.raises(JobError, match=r"paused 1 worker.*larger --memory-limit"):
            Executor(connected, 0.1, silent).map("solving", abs, [(-1,)])


def test_a_result_that_is_lost_with_the_last_worker_is_not_waited_for():
    with cluster_of(1) as cluster, Client(cluster, set_as_default=False) as connected:
        executor = Executor(connected, 0.5, silent)
        with executor.step("measuring risk", abs) as step:
            step.add([(-1,)])
            wait_until(lambda: not step.finished.empty())
            cluster.scale(0)
            (future,) = step.pending.values()
            wait_until(lambda: future.status == "lost")
            with pytest.raises(JobError, match="has had no workers"):
                list(executor.results(step))
            cluster.scale(1)
            connected.wait_for_workers(1)
            step.finished.put(future)
            assert list(executor.results(step)) == [(0, 1)]


def test_a_worker_that_is_lost_just_before_its_result_is_fetched_is_not_waited_for(monkeypatch):
    with cluster_of(1) as cluster, Client(cluster, set_as_default=False) as connected:
        executor = Executor(connected, 0.5, silent)
        next_finished = executor._next

        def then_lose_the_worker(step):
            future = next_finished(step)
            cluster.scale(0)
            wait_until(lambda: future.status == "lost")
            return future

        monkeypatch.setattr(executor, "_next", then_lose_the_worker)
        monkeypatch.setattr("liability_jobs.driver.executor._LEAST_ANSWER_SECONDS", 1)
        with pytest.raises(JobError, match="has had no workers"):
            executor.map("measuring risk", abs, [(-1,)])


def test_a_task_that_kills_each_worker_ends_the_run_with_its_likely_cause(cli):
    Path("rule.py").write_text(
        "import os\n"
        "def fatal(cascade):\n"
        f"    assert os.getpid() != {os.getpid()}\n"
        "    os._exit(1)\n"
    )
    given = f"--networks={save('n', TRIANGLE)}", "--rule=rule.py:fatal", "--workers=1"
    with dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        said = cli("run", *given, "--cluster-timeout=120", "--out=o", code=1)
    assert "workers keep dying" in said
    assert not Path("o/_SUCCESS").exists()


def test_the_plan_waits_for_a_worker_and_leaves_tasks_for_those_that_join_later(cli, monkeypatch):
    cli("generate", "hourglass", "--out=in")
    given = "--networks=in/networks.parquet", "--draws=200000", "--distribution=uniform:0,1"

    def tasks(*flags):
        said = cli("run", *given, *flags, "--out=o", "--dry-run", "--log-format=json")
        return json.loads(said.splitlines()[-1])["tasks"]

    with cluster_of(0) as cluster:
        joining = threading.Timer(0.5, cluster.scale, [1])
        joining.start()
        shared = tasks(f"--scheduler={cluster.scheduler_address}")
        joining.join()
    monkeypatch.setattr("liability_jobs.driver.connect.CPU_COUNT", 1)
    assert tasks() < 32 < shared <= 64


def test_a_signal_does_not_wait_for_a_task_that_never_returns():
    Path("rule.py").write_text(
        "import pathlib, threading\n"
        "def endless(cascade):\n"
        "    pathlib.Path('begun').touch()\n"
        "    threading.Event().wait()\n"
    )
    given = f"--networks={save('n', TRIANGLE)}", "--rule=rule.py:endless", "--out=o"
    with client("run", *given) as process:
        wait_until(Path("begun").exists)
        process.send_signal(signal.SIGTERM)
        finish(process, 1)
    assert not Path("o/_SUCCESS").exists()

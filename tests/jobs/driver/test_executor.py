"""A job finishes in bounded memory, or says why it cannot."""

import gzip
import json
import os
import signal
import threading
import zipfile
from contextlib import contextmanager, suppress
from pathlib import Path

import dask.config
import openpyxl
import psutil
import pytest
from distributed import Client, LocalCluster

from liability_jobs.driver.executor import Executor, silent
from liability_jobs.errors import JobError
from tests.processes import client, finish, wait_until
from tests.support import TRIANGLE, save

MOST_BYTES = 550_000_000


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


def validate_in_bounded_memory(name, code):
    """What `validate` says. Its process is ended as soon as it grows too large."""
    with (
        open("said", "w") as said,
        client("validate", f"--networks={name}", stdout=said) as process,
    ):

        def has_ended():
            with suppress(psutil.NoSuchProcess):
                assert process.memory_info().rss < MOST_BYTES
            return process.poll() is not None

        wait_until(has_ended)
        return finish(process, code) + Path("said").read_text()


def write_bomb(header, starts, ending):
    """A small gzip file in which every row has the same long ending."""
    packed = gzip.compress(ending)
    rows = (gzip.compress(start.encode()) + packed for start in starts)
    Path("n.csv.gz").write_bytes(gzip.compress(header) + b"".join(rows))
    return "n.csv.gz"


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


def test_200_000_suppliers_of_one_buyer_validate(cli):
    count = 200_000
    suppliers = [f"s{k}" for k in range(count)]
    save("n", {"from_agent": suppliers, "to_agent": ["buyer"] * count, "loss": [1.0] * count})
    assert "valid: 1 network, 200,000 events" in cli("validate", "--networks=n")


def test_rows_padded_to_16_000_columns_are_read_in_bounded_memory():
    padding = b"," * 16_000 + b"\n"
    name = write_bomb(b"from,to,loss" + padding, (f"s{k},buyer,1" for k in range(4_000)), padding)
    assert "4,000 events" in validate_in_bounded_memory(name, 0)


def test_ids_of_100_kb_are_refused_in_bounded_memory():
    starts = (f"1,buyer,s{k}" for k in range(2_000))
    name = write_bomb(b"loss,to,from\n", starts, b"x" * 100_000 + b"\n")
    assert "over 1,024 bytes long" in validate_in_bounded_memory(name, 2)


def test_whole_columns_that_are_merged_are_read_in_bounded_memory():
    book = openpyxl.Workbook()
    book.active.append(list(TRIANGLE))
    for row in zip(*TRIANGLE.values(), strict=True):
        book.active.append(row)
    book.save("plain.xlsx")
    columns = map(openpyxl.utils.get_column_letter, range(5, 85))
    merges = "".join(f'<mergeCell ref="{column}1:{column}1048576"/>' for column in columns)
    ending = f"</sheetData><mergeCells>{merges}</mergeCells>".encode()
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("n.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", ending))
    assert "valid: 1 network, 1 event" in validate_in_bounded_memory("n.xlsx", 0)


def test_many_long_paths_are_refused_before_the_solver_starts(cli):
    forks = [(f"j{k}", f"{side}{k}") for k in range(15) for side in "ab"]
    joins = [(f"{side}{k}", f"j{k + 1}") for k in range(15) for side in "ab"]
    chain = [(f"j{k}", f"j{k + 1}") for k in range(15, 1_985)]
    tails, heads = zip(*forks, *joins, *chain, strict=True)
    save("n", {"from_agent": tails, "to_agent": heads, "loss": [1.0] * len(tails)})
    said = cli("run", "--networks=n", "--rule=source-pays", "--out=o", "--dry-run", code=2)
    assert f"{2**15 * 2_000:,} edges in all" in said


@pytest.mark.parametrize("scheme", ["hdfs", "abfs", "az"])
def test_a_store_that_cannot_publish_safely_is_refused(cli, scheme):
    given = f"--networks={save('n', TRIANGLE)}", f"--out={scheme}://127.0.0.1/books"
    assert f"--out cannot be on {scheme}://" in cli("run", *given, code=2)

"""A job across nine hosts, of which one is cut off in the middle of a task and comes back."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.integration.hosts import hosts
from tests.jobs.gated_job import Gated
from tests.object_store import Minio, use_s3_at
from tests.processes import DASK, LIABILITY, finish, started, wait_until

pytestmark = pytest.mark.integration

WORKERS = 8
SCHEDULER_PORT = 8786
OUT = "s3://books/o"
NO_DASHBOARD = "--no-dashboard", "--dashboard-address=127.0.0.1:0"


def s3fs_on(host, call):
    """Make one call of s3fs on a host, and say whether it succeeded."""
    code = f"import s3fs; s3fs.S3FileSystem().{call}"
    return subprocess.run([*host.prefix, sys.executable, "-c", code]).returncode == 0


def scheduler_log():
    return Path("scheduler.log").read_text()


def has_ended(pid):
    return os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None


def start_cluster(stack, head, others):
    """Start a scheduler and a worker on each other host. Return its address, and hosts by pid."""
    address = f"tcp://{head.address}:{SCHEDULER_PORT}"
    flags = f"--host={head.address}", f"--port={SCHEDULER_PORT}", *NO_DASHBOARD
    impatient = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "30s"}
    with Path("scheduler.log").open("w") as log:
        command = *head.prefix, *DASK, "scheduler", *flags
        stack.enter_context(started(*command, env=impatient, stderr=log))
    host_of = {}
    for host in others:
        flags = f"--host={host.address}", "--nthreads=1", "--memory-limit=2GB", "--no-nanny"
        command = *host.prefix, *DASK, "worker", address, *flags, *NO_DASHBOARD
        host_of[stack.enter_context(started(*command)).pid] = host
    wait_until(lambda: scheduler_log().count("Register worker") == len(others))
    return address, host_of


def at_the_gate():
    return {int(path.name.removeprefix("waiting-")) for path in Path().glob("waiting-*")}


@pytest.mark.parametrize("comes_back", ["during the run", "after the run"])
def test_a_worker_that_is_cut_off_and_comes_back_changes_nothing(
    cli, tmp_path, monkeypatch, comes_back
):
    job = Gated(cli, tmp_path, on_store=True)
    minio = Minio(tmp_path / "minio")
    with ExitStack() as stack:
        head, *others = stack.enter_context(hosts(1 + WORKERS))
        use_s3_at(minio.port, monkeypatch, head.address)
        stack.callback(minio.kill)
        minio.launch(head.address, head.prefix)
        wait_until(lambda: s3fs_on(head, "mkdir('books')"))
        address, host_of = start_cluster(stack, head, others)

        job.gate.touch()
        command = *head.prefix, *LIABILITY, *job.flags, f"--out={OUT}", f"--scheduler={address}"
        client = stack.enter_context(started(*command, stderr=subprocess.PIPE, text=True))
        blocked = min(wait_until(at_the_gate))
        victim = host_of[blocked]
        victim.plug(False)
        wait_until(lambda: f"Remove worker addr: tcp://{victim.address}:" in scheduler_log())

        # The victim now goes on with its task, as does the worker that has taken it over.
        job.open()
        if comes_back == "during the run":
            victim.plug(True)
        finish(client, 0)
        victim.plug(True)
        assert s3fs_on(victim, "ls('books')")
        # It learns that it was given up, and ends once its task has.
        wait_until(lambda: has_ended(blocked))
        assert s3fs_on(head, "get('books/o', 'o', recursive=True)")
    job.assert_right()

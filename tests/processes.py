"""Start servers, clusters and the command line as processes, on loopback, and wait for them."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ON_PATH = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
LIABILITY = [sys.executable, "-m", "liability_jobs"]
DASK = [sys.executable, "-m", "dask"]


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
    """Return the path of a program that `make test-integration` installed, or of one on PATH."""
    folders = f"{sys.prefix}/servers/bin", os.environ["PATH"]
    path = shutil.which(name, path=os.pathsep.join(folders))
    assert path, f"{name} is not installed; `make test-integration` installs it"
    return path


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def started(*command, **options):
    """Start a process, and end it and its children when the block is left."""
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
    """Start `liability` as a process of its own, with its log captured."""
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

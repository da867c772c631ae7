"""A Dask client, to an embedded cluster or to a scheduler."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Client, LocalCluster, Worker
from distributed import core as dask_core
from distributed.comm import inproc
from distributed.system import MEMORY_LIMIT

from liability_jobs.driver.executor import Executor, Progress, silent
from liability_jobs.driver.process import THREAD_POOLS
from liability_jobs.errors import InputError, JobError
from liability_jobs.spec.settings import Resources
from liability_jobs.steps.plan.budget import Budget

_log = logging.getLogger("liability")
_DASK_LOG = logging.getLogger("distributed")

_LOOPBACK = "127.0.0.1"
_CLOSE_SECONDS = 10
_EMBEDDED = {
    "distributed.worker.multiprocessing-method": "spawn",
    # Tasks hold their data outside Dask's view, so spilling frees nothing and a pause never ends.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Nobody watches this cluster's dashboard, and feeding it would slow the tasks.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "5s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.gil.enabled": False,
}


class _WorkerWithoutDashboard(Worker):
    """A worker with no dashboard, whose status port is on loopback.

    Giving `LocalCluster` that address instead would start Bokeh.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options |= {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
        super().__init__(*arguments, **options)


class _EmbeddedSettings:
    """Dask's settings for embedded clusters.

    They are global, so the first cluster sets them and the last restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._clusters = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._clusters == 0:
                self._apply()
            self._clusters += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._clusters -= 1
            if self._clusters == 0:
                self._undo.close()

    def _apply(self) -> None:
        self._undo.enter_context(dask.config.set(_EMBEDDED))
        # Dask turns its own logger up to INFO, which would flood the log of a Python caller.
        if _DASK_LOG.level == logging.INFO and not _log.isEnabledFor(logging.DEBUG):
            self._undo.callback(_DASK_LOG.setLevel, logging.INFO)
            _DASK_LOG.setLevel(logging.CRITICAL)


_EMBEDDED_SETTINGS = _EmbeddedSettings()


@contextmanager
def executor_for(resources: Resources, progress: Progress = silent) -> Iterator[Executor]:
    is_embedded = resources.client is None and not resources.scheduler
    with connect(resources) as client:
        yield Executor(client, resources.timeout, progress, may_grow=not is_embedded)


@contextmanager
def connect(resources: Resources) -> Iterator[Any]:
    if isinstance(resources.client, str):
        raise InputError(f"client is an address; pass distributed.Client({resources.client!r})")
    if resources.client is not None:
        yield resources.client
        return
    with ExitStack() as stack:
        if resources.scheduler:
            client = _reach(resources.scheduler, resources.timeout)
        else:
            stack.enter_context(_EMBEDDED_SETTINGS)
            stack.callback(_forget_closed_servers)
            cluster = _embedded(resources)
            stack.callback(_close, cluster)
            stack.callback(_abandon_threads, cluster)
            client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        yield client


def _reach(address: str, timeout: float) -> Any:
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:8786") from error
    except Exception as error:
        cause = str(error.__cause__ or error) or "no answer came in time"
        raise JobError(
            f"cannot reach the scheduler at {address} ({cause}); check the address, that "
            "`dask scheduler` runs there, and Dask's TLS settings"
        ) from error


def _embedded(resources: Resources) -> Any:
    """Start a cluster on this machine.

    By default it is threads in this process, which start at once. With --workers or --memory-limit,
    each worker is a process.
    """
    options: dict[str, Any] = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        "silence_logs": logging.CRITICAL,
    }
    if not resources.workers and not resources.memory_limit:
        # Dask would name its queues by this machine's address, and ask the network for that.
        if not getattr(inproc.global_manager, "_ip", None):
            inproc.global_manager._ip = _LOOPBACK
        options |= {"worker_class": _WorkerWithoutDashboard, "protocol": "inproc://"}
        return LocalCluster(n_workers=1, threads_per_worker=CPU_COUNT, processes=False, **options)
    options |= {"host": _LOOPBACK, "scheduler_port": 0, "worker_dashboard_address": None}
    workers = resources.workers or CPU_COUNT
    try:
        memory = parse_bytes(resources.memory_limit or MEMORY_LIMIT // workers)
    except (ValueError, IndexError) as error:
        raise InputError(f"--memory-limit {resources.memory_limit}: write it like 2GB") from error
    Budget.for_workers(memory, 1, workers)  # Refuses before a starved worker fails to start.
    capped = {name: os.environ.get(name, "1") for name in THREAD_POOLS}
    with _children_deaf_to_interrupts():
        return LocalCluster(
            n_workers=workers, threads_per_worker=1, memory_limit=memory, env=capped, **options
        )


@contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Make the processes that are started within the block ignore Ctrl-C.

    A terminal sends it to every process, but it is for the client to stop the workers. Threads
    started here inherit the signal mask, and so do the processes that they spawn.
    """
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _abandon_threads(cluster: Any) -> None:
    """Close the busy workers in this process without waiting for their threads.

    An ordinary close would wait for them, and a kernel cannot be interrupted.
    """
    for worker in cluster.workers.values():
        if isinstance(worker, Worker) and worker.state.executing_count + len(worker.active_threads):
            with suppress(Exception):
                cluster.sync(worker.close, executor_wait=False, callback_timeout=_CLOSE_SECONDS)


def _forget_closed_servers() -> None:
    """Clear Dask's memos about handlers, which would keep a closed scheduler or worker alive."""
    for name in ("_expects_comm", "has_keyword"):
        memoised: Any = getattr(dask_core, name, None)
        if hasattr(memoised, "cache_clear"):
            memoised.cache_clear()


def _close(closable: Any) -> None:
    with suppress(Exception):  # What is already dead cannot be closed, and need not be.
        closable.close(timeout=_CLOSE_SECONDS)

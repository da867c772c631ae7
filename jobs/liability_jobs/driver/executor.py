"""Run a function over many items on the cluster, and turn Dask's failures into clear ones."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distributed import KilledWorker
from distributed.system import MEMORY_LIMIT

from liability_jobs.driver.step import Outcome, Step
from liability_jobs.errors import InputError, JobError
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.version import __version__

# A function that is called with a step's name, how many of its tasks are done, and their total.
Progress = Callable[[str, int, int], None]

_log = logging.getLogger("liability")
_POLL_SECONDS = 1.0
_SHORT_WAIT_SECONDS = 0.1
# The scheduler has at least this long to answer, however short --cluster-timeout is.
_LEAST_ANSWER_SECONDS = 30
# Slurm and Kubernetes start the client beside its workers, so the first to join says nothing of
# how many will. Work on such a cluster is divided for at least this many threads.
_THREADS_TO_COME = 64


def silent(step: str, done: int, total: int) -> None:
    """Show no progress."""


class Executor:
    """Runs the steps of a job on one Dask cluster."""

    def __init__(
        self, client: Any, timeout: float, progress: Progress, may_grow: bool = False
    ) -> None:
        """Wait until the cluster has a worker.

        `may_grow` says that the cluster is not ours, so that workers may still be joining.
        """
        self._client = client
        self._timeout = timeout
        self._progress = progress
        self._may_grow = may_grow
        self._topic = f"liability-{uuid.uuid4().hex}"
        self._told_of_compiling = False
        self._last_staffed = self._last_working = time.monotonic()
        self.budget()  # Waits for a worker, and refuses one that is too small.

    def budget(self) -> Budget:
        """Return what a task may hold on the workers that are there now."""
        while not (workers := self._workers()):
            time.sleep(_SHORT_WAIT_SECONDS)
        threads = sum(worker["nthreads"] for worker in workers)
        if self._may_grow:
            threads = max(threads, _THREADS_TO_COME)
        budgets = [
            Budget.for_workers(worker["memory_limit"] or MEMORY_LIMIT, worker["nthreads"], threads)
            for worker in workers
        ]
        return min(budgets, key=lambda budget: budget.share)

    def threads(self) -> int:
        """Count the workers' threads that are there now."""
        return max(sum(worker["nthreads"] for worker in self._workers()), 1)

    def map(
        self,
        name: str,
        function: Callable[..., Outcome],
        calls: Sequence[tuple[Any, ...]],
        on_result: Callable[[Outcome], None] = lambda _: None,
    ) -> list[Outcome]:
        """Run `function(*call)` for each call as one step, and return the results in order."""
        results = {}
        with self.step(name, function) as step:
            step.add(calls)
            for number, result in self.results(step):
                results[number] = result
                on_result(result)
        return [results[number] for number in range(len(calls))]

    @contextmanager
    def step(self, name: str, function: Callable[..., Outcome]) -> Iterator[Step[Outcome]]:
        """Open a step with no tasks yet. Its tasks are cancelled if the block fails."""
        step = Step(self._client, self._topic, name, function)
        try:
            yield step
        except BaseException:
            step.cancel()
            self._check_connected()
            raise

    def results(self, step: Step[Outcome]) -> Iterator[tuple[int, Outcome]]:
        """Wait for all of a step's tasks, and give each one's number and result as it ends."""
        if not step.count:
            return
        self._progress(step.name, 0, step.count)
        self._last_working = time.monotonic()
        while step.pending:
            future = self._next(step)
            result = self._result(future, step.name)
            # Until it is released, Dask redoes the task if its worker is lost.
            step.pending.pop(future.key).release()
            self._last_working = time.monotonic()
            _, number = future.key
            yield number, result
            self._progress(step.name, step.count - len(step.pending), step.count)

    def wait(self, step: Step[Any]) -> None:
        """Wait for all of a step's tasks, whose results lie in the workspace."""
        for _ in self.results(step):
            pass

    def _next(self, step: Step[Any]) -> Any:
        """Wait for a task to end while watching over the cluster, and return its future."""
        future = None
        while future is None:
            try:
                future = step.finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._check_not_paused(self._workers())
                self._tell_of_compiling()
        while not future.done():  # Its worker has been lost since, and Dask is redoing it.
            time.sleep(_SHORT_WAIT_SECONDS)
            self._check_not_paused(self._workers())
        return future

    def _tell_of_compiling(self) -> None:
        if not self._told_of_compiling and self._client.get_events(self._topic):
            self._told_of_compiling = True
            _log.info("compiling kernels for this machine; later runs will reuse them")

    def _check_not_paused(self, workers: list[dict[str, Any]]) -> None:
        """Raise if workers are paused, and no task has run for too long.

        Dask pauses a worker that nears its memory limit, until it has spilled some results. Our
        tasks leave none to spill, so such a worker never resumes.
        """
        paused = [worker for worker in workers if worker.get("status") == "paused"]
        is_busy = any(
            worker["metrics"].get("task_counts", {}).get("executing") for worker in workers
        )
        if is_busy or not paused:
            self._last_working = time.monotonic()
        elif time.monotonic() - self._last_working > self._timeout:
            raise JobError(
                f"no task has run for {self._timeout:g} s, as Dask has paused {len(paused)} "
                f"worker(s) near their memory limit of {paused[0]['memory_limit'] / 1e6:,.0f} MB; "
                "restart them with a larger --memory-limit, or with "
                "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"
            )

    def _result(self, future: Any, step: str) -> Any:
        try:
            status, value = self._fetch(future)
        except KilledWorker as error:
            raise JobError(
                f"workers keep dying while {step}, most likely for lack of memory; "
                "give each more with --memory-limit"
            ) from error
        except (InputError, JobError, OSError):
            raise
        except BaseException as error:
            if future.status in ("cancelled", "lost"):
                raise self._lost() from error
            raise
        if status == "refused":
            raise JobError(f"{value}, but this client has {__version__}; install the same on all")
        return value

    def _fetch(self, future: Any) -> Any:
        """Return a finished task's result, and watch over the cluster if that takes long.

        If the task's worker is lost just now, the result must wait for another worker.
        """
        seconds = _LEAST_ANSWER_SECONDS
        while True:
            try:
                return future.result(timeout=seconds)
            except TimeoutError:
                if future.status == "error":  # The task itself has timed out.
                    raise
                self._check_not_paused(self._workers())
                seconds *= 2

    def _workers(self) -> list[dict[str, Any]]:
        """Return the workers, or raise if the scheduler is gone or has had none for too long."""
        self._check_connected()
        try:
            identity = self._client.sync(
                self._client.scheduler.identity,
                n_workers=-1,
                callback_timeout=max(self._timeout, _LEAST_ANSWER_SECONDS),
            )
        except (OSError, AttributeError, RuntimeError) as error:
            raise self._lost() from error
        if workers := list(identity["workers"].values()):
            self._last_staffed = time.monotonic()
        elif time.monotonic() - self._last_staffed > self._timeout:
            raise JobError(
                f"the scheduler has had no workers for {self._timeout:g} s; start some with "
                f"`dask worker {identity['address']}`, or raise --cluster-timeout"
            )
        return workers

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> JobError:
        return JobError("the connection to the scheduler was lost")

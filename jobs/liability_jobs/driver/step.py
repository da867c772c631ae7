"""The tasks of one step, from when they are handed to Dask until their results are taken."""

import os
import pickle
import queue
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Generic, TypeVar

from liability_jobs.version import __version__

Outcome = TypeVar("Outcome")


class Step(Generic[Outcome]):
    """Calls of one function, numbered as they are added. A task's key ends in its number."""

    def __init__(
        self, client: Any, topic: str, name: str, function: Callable[..., Outcome]
    ) -> None:
        self.name = name
        self.count = 0
        # The futures that have not been released, by key.
        self.pending: dict[Any, Any] = {}
        # Each future is put here when its task ends.
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._client = client
        self._topic = topic
        self._function = function
        self._prefix = f"{name.replace(' ', '_')}-{uuid.uuid4().hex}"

    def add(self, calls: Sequence[tuple[Any, ...]]) -> None:
        """Start `function(*call)` for each call."""
        if not calls:
            return
        packed = [pickle.dumps((self._function, call)) for call in calls]
        keys = [(self._prefix, self.count + k) for k in range(len(calls))]
        futures = self._client.map(
            _guard(self._topic), [__version__] * len(calls), packed, key=keys, pure=False
        )
        self.count += len(calls)
        self.pending |= {future.key: future for future in futures}
        for future in futures:
            future.add_done_callback(self.finished.put)

    def cancel(self) -> None:
        with suppress(Exception):
            for future in self.pending.values():
                future.release()


def _guard(topic: str) -> Callable[[str, bytes], tuple[str, Any]]:
    """Return the function that every task runs through, which checks its worker's release.

    In this way workers that join late are checked too. The function is nested, and so is sent by
    value: neither the scheduler nor a wrong worker has to import this release to get as far as the
    check. A worker that compiles says so in `topic`.
    """
    client = os.getpid()

    def guarded(version: str, call: bytes) -> tuple[str, Any]:
        from distributed import get_worker

        try:
            from liability_jobs.version import __version__ as installed
        except ImportError:
            installed = "not installed"
        if installed != version:
            return "refused", f"worker {get_worker().address} has liability {installed}"
        from liability_jobs.driver.process import prepare_worker, reporting_compilation

        if os.getpid() != client:  # A worker inside the client leaves its process alone.
            prepare_worker()
        function, arguments = pickle.loads(call)
        with reporting_compilation(lambda: get_worker().log_event(topic, True)):
            return "done", function(*arguments)

    return guarded

"""How the client of S3 is set up: its connections, and how long it bears with an outage.

botocore tries a request five times, and s3fs repeats all of that up to 25 times. Neither says a
word meanwhile. So we watch each attempt, warn early, and end the retries.
"""

import logging
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import fsspec.config

from liability_jobs.errors import StorageError

CONNECTIONS = 64
WARN_AFTER_SECONDS = 5.0
GIVE_UP_AFTER_SECONDS = 45.0
# Retries are never this far apart, so a failure after such a pause starts a new outage.
_PAUSE_SECONDS = 30.0

_log = logging.getLogger("liability")


def options() -> dict[str, Any]:
    """Return the arguments for s3fs, which leave those of the user's fsspec settings in force."""
    configured: dict[str, Any] = {}
    for protocol in ("s3", "s3a"):
        configured |= fsspec.config.conf.get(protocol, {}).get("config_kwargs", {})
    return {"config_kwargs": {"max_pool_connections": CONNECTIONS} | configured}


def watch(fs: Any) -> None:
    """Have the attempts of this file system watched, unless it has a session already."""
    if fs.session is None:
        from aiobotocore.session import AioSession

        session = AioSession(**fs.kwargs)
        session.register("needs-retry.s3", _note_attempt)
        fs.session = session


@dataclass
class _Failures:
    """When an unbroken series of failed attempts began, and when its latest came."""

    first: float
    latest: float


class Outages:
    """Follows the attempts at one store. All of them come from fsspec's one event loop."""

    def __init__(self) -> None:
        # Each kind of request is followed apart, as a store may still answer the other kinds.
        self._failing: dict[str, _Failures] = {}
        self._has_warned = False

    def note_attempt(self, operation: Any, caught_exception: Exception | None) -> None:
        """Take botocore's news of one attempt. Raise if the store has failed for too long."""
        now = time.monotonic()
        self._failing = {
            kind: failures
            for kind, failures in self._failing.items()
            if now - failures.latest < _PAUSE_SECONDS
        }
        if not self._failing:
            self._has_warned = False
        if caught_exception is None:
            self._failing.pop(operation.name, None)
            return
        self._failing.setdefault(operation.name, _Failures(now, now)).latest = now

        # The longest series counts for all, so that tidying up does not wait all over again.
        seconds = now - min(failures.first for failures in self._failing.values())
        problem = f"the store does not answer ({caught_exception})"
        if seconds >= GIVE_UP_AFTER_SECONDS:
            raise StorageError(
                f"{problem}, and has not for {seconds:.0f} s; try again later, or check "
                "AWS_ENDPOINT_URL"
            )
        has_timed_out = "Timeout" in type(caught_exception).__name__
        if not self._has_warned and (seconds >= WARN_AFTER_SECONDS or has_timed_out):
            self._has_warned = True
            _log.warning("%s; trying again for up to %.0f s", problem, GIVE_UP_AFTER_SECONDS)


# By the store's address. A process may have a client for each thread, and they must not each warn,
# and each wait, for the same outage.
_OUTAGES: defaultdict[str, Outages] = defaultdict(Outages)


def _note_attempt(
    endpoint: Any, operation: Any, caught_exception: Exception | None, **_: Any
) -> None:
    _OUTAGES[endpoint.host].note_attempt(operation, caught_exception)

"""A job's progress as lines of text, and the time that each step took."""

import sys
import time
from collections.abc import Callable
from typing import Any

from liability_jobs.display import counted

_SECONDS_BETWEEN_LINES = 10


def _print(line: str, fields: dict[str, Any]) -> None:
    print(line, file=sys.stderr, flush=True)


class StepLog:
    """A `Progress` that says a line, with its facts as fields, when a step ends."""

    def __init__(
        self,
        say: Callable[[str, dict[str, Any]], None] = _print,
        *,
        along_the_way: bool = True,
        at_start: bool = True,
    ) -> None:
        """Log through `say`. The flags add a line when a step starts, and some while it runs."""
        self._say = say
        self._along_the_way = along_the_way
        self._at_start = at_start
        self._started = self._said = 0.0
        # By step, how long the client waited for it. A step may come more than once.
        self.seconds: dict[str, float] = {}

    def __call__(self, step: str, done: int, total: int) -> None:
        now = time.monotonic()
        fields: dict[str, Any] = {"step": step, "done": done, "total": total}
        if not done:
            self._started = self._said = now
            if self._at_start:
                self._say(f"{step}: started", fields)
        elif done == total:
            taken = round(now - self._started, 3)
            self.seconds[step] = round(self.seconds.get(step, 0) + taken, 3)
            line = f"{step}: {counted(total, 'task')} done in {taken:.1f} s"
            self._say(line, fields | {"seconds": taken})
        elif self._along_the_way and now - self._said > _SECONDS_BETWEEN_LINES:
            self._said = now
            self._say(f"{step}: {done} of {total} tasks done", fields)

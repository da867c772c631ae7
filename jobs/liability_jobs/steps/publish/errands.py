"""Hand the small requests of publishing to the workers.

A request to S3 costs its sender some milliseconds of processor time, so one client cannot make
thousands quickly, however many it has under way. An errand may be run twice, or late, without harm.
The client follows up on each one that did not plainly succeed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass

from liability_jobs.errors import JobError

# An errand has failed if it raises, or returns `False`.
Errand = Callable[[], bool | None]

_AT_ONCE = 8
# A task has at least this many errands, and with fewer than two tasks the client needs no help.
_LEAST_IN_A_TASK = 32
# After so long without an answer, a worker leaves its errands to the client, which can warn.
_PATIENCE_SECONDS = 10.0


@dataclass(frozen=True)
class Helpers:
    """The workers of a cluster. `run` is given a call of `attempt` for each task."""

    run: Callable[[list[tuple[list[Errand]]]], list[list[bool]]]
    threads: Callable[[], int]

    def left_over(self, errands: Mapping[str, Errand]) -> list[str]:
        """Have the workers run these errands, and return the names of those that are not done."""
        most_tasks = len(errands) // _LEAST_IN_A_TASK
        if most_tasks < 2:
            return list(errands)
        work = list(errands.values())
        try:
            size = math.ceil(len(work) / min(most_tasks, self.threads()))
            tasks = self.run([(work[start : start + size],) for start in range(0, len(work), size)])
        except JobError:  # The client can finish without its cluster.
            return list(errands)
        successes = (is_done for task in tasks for is_done in task)
        return [name for name, is_done in zip(errands, successes, strict=True) if not is_done]


def attempt(errands: Sequence[Errand]) -> list[bool]:
    """Run some errands on a worker, and say which have succeeded."""
    pool = ThreadPoolExecutor(_AT_ONCE)
    futures = [pool.submit(errand) for errand in errands]
    pending = set(futures)
    succeeded = set()
    while pending:
        done, pending = wait(pending, _PATIENCE_SECONDS, FIRST_COMPLETED)
        if not done:
            break
        succeeded |= {each for each in done if not each.exception() and each.result() is not False}
    pool.shutdown(wait=False, cancel_futures=True)
    return [future in succeeded for future in futures]

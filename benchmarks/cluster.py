"""Jobs on workers that are already running, timed step by step."""

import shutil
import time
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.measure import each_round, flush_disks, warm_up
from liability_jobs.driver.connect import connect
from liability_jobs.driver.executor import Executor
from liability_jobs.driver.inputs import Inputs
from liability_jobs.driver.job import Driver
from liability_jobs.driver.request import make_job
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location

_TIMEOUT_SECONDS = 20
# The name under which the time between two steps is shown.
_BETWEEN_STEPS = "client"


@dataclass
class JobTimes:
    """A job's seconds, in all and by step. Each is a number for one round, or an array for many."""

    total: float | np.ndarray
    steps: dict[str, float | np.ndarray]


@contextmanager
def warm_cluster(workers=None):
    """Start a cluster, and yield a function that runs one job on it and returns its `JobTimes`.

    With no `workers`, it is the default cluster: a thread for each core, in this process.
    """
    resources = Resources(workers=workers, memory_limit="2GB") if workers else Resources()
    with connect(resources) as client:
        yield partial(_time_job, client)


def _time_job(client, inputs, out, **options):
    shutil.rmtree(out, ignore_errors=True)
    flush_disks()
    start = time.perf_counter()
    beginnings = []

    def on_progress(step, done, total):
        if not done:
            beginnings.append((step, time.perf_counter()))
        if done == total:
            beginnings.append((_BETWEEN_STEPS, time.perf_counter()))

    paths = {table: str(path) for table, path in inputs.items()}
    files = Inputs.find(make_job("run", "bench", paths | options))
    executor = Executor(client, _TIMEOUT_SECONDS, on_progress)
    files.fingerprint(executor)
    Driver(files, executor).run(Location.of(Path(out)))
    end = time.perf_counter()

    steps = {}
    for (step, began), (_, ended) in pairwise([*beginnings, (None, end)]):
        steps[step] = steps.get(step, 0) + ended - began
    return JobTimes(end - start, steps)


def over_rounds(rounds):
    """Join the `JobTimes` of several rounds into one that holds arrays."""
    steps = {}
    for step in rounds[0].steps:
        steps[step] = np.array([times.steps.get(step, 0) for times in rounds])
    return JobTimes(np.array([times.total for times in rounds]), steps)


def race_by_step(*runs, rounds=5):
    """Return the `JobTimes` of each of `runs` over the rounds, in which they take turns.

    One more round comes first, which only warms the workers.
    """
    for run in runs:
        warm_up(run)
    times = [[run() for run in runs] for _ in each_round(rounds)]
    return [over_rounds(of_one_run) for of_one_run in zip(*times, strict=True)]


def show_steps(times):
    """Print the median seconds of each step."""
    medians = (f"{step} {np.median(seconds):.2f}" for step, seconds in times.steps.items())
    print("    " + ", ".join(medians))

"""Jobs on workers that are already running, timed step by step."""

import shutil
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.measure import (
    each_round,
    flush_disks,
    warm_up,
)
from liability_jobs.driver.connect import connect
from liability_jobs.driver.executor import Executor
from liability_jobs.driver.inputs import Inputs
from liability_jobs.driver.job import Driver
from liability_jobs.driver.request import make_job
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location


@contextmanager
def warm_cluster(workers=None):
    """A function that times one job on running workers, and returns the seconds of each step.

    With no `workers`, it is the default cluster: a thread for each core, in this process.
    """
    resources = Resources(workers=workers, memory_limit="2GB") if workers else Resources()
    with connect(resources) as client:

        def run(inputs, out, **options):
            shutil.rmtree(out, ignore_errors=True)
            flush_disks()
            marks = [("start", time.perf_counter())]

            def mark(step, done, total):
                if not done:
                    marks.append((step, time.perf_counter()))
                if done == total:
                    marks.append(("client", time.perf_counter()))

            job = make_job("run", "bench", {k: str(v) for k, v in inputs.items()} | options)
            files, executor = Inputs.find(job), Executor(client, 20, mark)
            files.fingerprint(executor)
            Driver(files, executor).run(Location.of(Path(out)))
            marks.append(("end", time.perf_counter()))
            steps = {"all": marks[-1][1] - marks[0][1]}
            for (step, start), (_, end) in pairwise(marks[1:]):
                steps[step] = steps.get(step, 0) + end - start
            return steps

        yield run


def by_step(rounds):
    """From each round's seconds by step, each step's seconds in every round."""
    return {step: np.array([steps.get(step, 0) for steps in rounds]) for step in rounds[0]}


def race_by_step(*runs, rounds=5):
    """As `race`, for jobs that time their own steps. A first round only warms the workers."""
    for run in runs:
        warm_up(run)
    every = [[run() for run in runs] for _ in each_round(rounds)]
    return [by_step(of_one_run) for of_one_run in zip(*every, strict=True)]


def show_steps(steps):
    medians = (f"{step} {np.median(times):.2f}" for step, times in steps.items() if step != "all")
    print("    " + ", ".join(medians))

"""Timing, and the line that each benchmark prints."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from liability_jobs.driver.connect import connect
from liability_jobs.driver.executor import Executor
from liability_jobs.driver.inputs import Inputs
from liability_jobs.driver.job import Driver
from liability_jobs.driver.request import make_job
from liability_jobs.spec.settings import Resources
from liability_jobs.storage.location import Location

ROOT = Path(__file__).parents[1]
RULES = ("shapley", "local")
RULE_FLAGS = [f"--rule={rule}" for rule in RULES]
DEMO = [f"--{table}={ROOT}/examples/{table}.csv" for table in ("networks", "scenarios", "shocks")]
DEMO += [*RULE_FLAGS, "--decimals=2"]


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(*works, rounds):
    """For each, an array of its time in every round. They take turns, so a busy spell hits all."""
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return list(np.transpose(times))


def median_and_range(times):
    if np.size(times) == 1:
        return f"{np.median(times):.4g} s (one round)"
    return f"{np.median(times):.4g} s ({np.min(times):.3g} to {np.max(times):.3g})"


def report(name, our_times, their_times, *, at_least=None, at_most=None):
    """Compare the medians of two sides' rounds.

    `at_least` is a target for the speed-up, and `at_most` one for our time ÷ theirs.
    """
    ours, theirs = np.median(our_times), np.median(their_times)
    faster = at_least or (not at_most and ours < theirs)
    ratio, verdict = (theirs / ours, "as fast") if faster else (ours / theirs, "the time")
    if target := at_least or at_most:
        met = ratio >= target if at_least else ratio <= target
        verdict += f" (target {target:,}) {'met' if met else 'MISSED'}"
    sides = f"{median_and_range(our_times):>34} {median_and_range(their_times):>34}"
    print(f"{name:<52} {sides} {ratio:>8.2f}x {verdict}", flush=True)


def by_step(rounds):
    """From each round's seconds by step, each step's seconds in every round."""
    return {step: np.array([steps.get(step, 0) for steps in rounds]) for step in rounds[0]}


def require_disk(folder, gigabytes):
    if (free := shutil.disk_usage(folder).free / 1e9) < gigabytes:
        raise SystemExit(f"this needs {gigabytes} GB free in {folder}, which has {free:.0f} GB")


@contextmanager
def warm_cluster(workers=None):
    """A function that times one job on running workers, and returns the seconds of each step.

    With no `workers`, it is the default cluster: a thread for each core, in this process.
    """
    resources = Resources(workers=workers, memory_limit="2GB") if workers else Resources()
    with connect(resources) as client:

        def run(inputs, out, **options):
            shutil.rmtree(out, ignore_errors=True)
            os.sync()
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


def liability(*arguments, **options):
    """Run a whole command. Returns its peak memory in bytes."""
    return python("-m", "liability_jobs", *arguments, **options)


def python(*arguments, **environment):
    """Run Python with the installed packages. Returns its peak memory in bytes."""
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-P", *map(str, arguments)]
        process = subprocess.Popen(command, env=os.environ | environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        log.seek(0)
        assert status == 0, log.read().decode()
    return usage.ru_maxrss * 1024


def fresh_run(out, *arguments, **options):
    """A function that runs the command into an empty `out`."""

    def run():
        shutil.rmtree(out, ignore_errors=True)
        liability("run", *arguments, "--out", out, **options)

    return run

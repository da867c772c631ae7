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
from click.testing import CliRunner

from benchmarks.sizes import is_tiny, size
from liability_jobs.cli import main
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


def each_round(rounds):
    """Return the numbers of the rounds to run. A tiny benchmark has only one."""
    return range(size(rounds, tiny=1))


def warm_up(work):
    """Do `work` once without timing it, unless the benchmark is tiny."""
    if not is_tiny():
        work()


def flush_disks():
    """Finish earlier writes, so that they do not slow what is timed next."""
    if not is_tiny():
        os.sync()


def race(*works, rounds):
    """For each, an array of its time in every round. They take turns, so a busy spell hits all."""
    times = [[seconds(work) for work in works] for _ in each_round(rounds)]
    return list(np.transpose(times))


def median_and_range(times):
    if np.size(times) == 1:
        return f"{np.median(times):.4g} s (one round)"
    return f"{np.median(times):.4g} s ({np.min(times):.3g} to {np.max(times):.3g})"


def millions(count, places=0):
    """Return a count as text: in millions, or in full if the benchmark is tiny."""
    return size(f"{count / 1e6:.{places}f}M", tiny=f"{count:,}")


def judged(target, is_met):
    """Return the end of a line that says whether a target is met. A tiny benchmark has none."""
    if is_tiny():
        return ""
    return f" (target {target:,}) {'met' if is_met else 'MISSED'}"


def report(name, our_times, their_times, *, at_least=None, at_most=None):
    """Compare the medians of two sides' rounds.

    `at_least` is a target for the speed-up, and `at_most` one for our time ÷ theirs.
    """
    ours, theirs = np.median(our_times), np.median(their_times)
    faster = at_least or (not at_most and ours < theirs)
    ratio, verdict = (theirs / ours, "as fast") if faster else (ours / theirs, "the time")
    if target := at_least or at_most:
        met = ratio >= target if at_least else ratio <= target
        verdict += judged(target, met)
    sides = f"{median_and_range(our_times):>34} {median_and_range(their_times):>34}"
    print(f"{name:<52} {sides} {ratio:>8.2f}x {verdict}", flush=True)


def by_step(rounds):
    """From each round's seconds by step, each step's seconds in every round."""
    return {step: np.array([steps.get(step, 0) for steps in rounds]) for step in rounds[0]}


def require_disk(folder, gigabytes):
    free = shutil.disk_usage(folder).free / 1e9
    if free < gigabytes and not is_tiny():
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


def liability(*arguments, **options):
    """Run a whole command. Returns its peak memory in bytes."""
    return python("-m", "liability_jobs", *arguments, **options)


def untimed(*arguments):
    """Run a command that only prepares or checks. When tiny, it runs in this process."""
    if is_tiny():
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    else:
        liability(*arguments)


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

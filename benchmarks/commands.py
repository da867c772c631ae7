"""Whole commands, each in a process of its own."""

import os
import shutil
import subprocess
import sys
from typing import NamedTuple

from click.testing import CliRunner

from benchmarks.samples import RULE_FLAGS, UNIFORM
from benchmarks.sizes import is_tiny
from liability_jobs.cli import main

# A child's peak memory starts from its parent's, so a small process stands between us and it.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)
"""


class Cost(NamedTuple):
    """What a whole command took."""

    seconds: float
    processor_seconds: float
    peak_bytes: float


def liability(*arguments, **environment):
    """Run a whole command, and return its `Cost`."""
    return python("-m", "liability_jobs", *arguments, **environment)


def untimed(*arguments):
    """Run a command that only prepares or checks. When tiny, it runs in this process."""
    if is_tiny():
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    else:
        liability(*arguments)


def python(*arguments, **environment):
    """Run Python with the installed packages, and return its `Cost`."""
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, "-P", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return Cost(*map(float, done.stdout.split()))


def fresh_run(out, *arguments, **environment):
    """Return a function that calls `liability run` into an empty `out`."""

    def run():
        shutil.rmtree(out, ignore_errors=True)
        liability("run", *arguments, "--out", out, **environment)

    return run


def prepare_result(networks, out, draws):
    """Write a result into an empty `out`, with both rules played on uniform draws."""
    shutil.rmtree(out, ignore_errors=True)
    drawn = f"--distribution={UNIFORM}", f"--draws={draws}"
    untimed("run", "--networks", networks, *RULE_FLAGS, *drawn, "--out", out)

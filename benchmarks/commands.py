"""Whole commands, each in a process of its own."""

import os
import shutil
import subprocess
import sys
import tempfile

from click.testing import CliRunner

from benchmarks.samples import RULE_FLAGS, UNIFORM
from benchmarks.sizes import is_tiny
from liability_jobs.cli import main


def liability(*arguments, **environment):
    """Run a whole command, and return its peak memory in bytes."""
    return python("-m", "liability_jobs", *arguments, **environment)


def untimed(*arguments):
    """Run a command that only prepares or checks. When tiny, it runs in this process."""
    if is_tiny():
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    else:
        liability(*arguments)


def python(*arguments, **environment):
    """Run Python with the installed packages, and return its peak memory in bytes."""
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-P", *map(str, arguments)]
        process = subprocess.Popen(command, env=os.environ | environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        log.seek(0)
        assert status == 0, log.read().decode()
    return usage.ru_maxrss * 1024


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

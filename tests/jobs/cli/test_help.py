"""The help of the commands, and the list of rules."""

import subprocess
import sys

import pytest

from liability_core import RULES
from liability_jobs.cli import main
from tests.processes import LIABILITY


def test_help_imports_no_heavy_library():
    for arguments in (["--help"], ["run", "--help"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *LIABILITY[1:], *arguments],
            capture_output=True,
            text=True,
        )
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "click" in imported
        assert not imported & {"distributed", "dask", "polars", "pyarrow", "numba", "numpy"}


@pytest.mark.parametrize("command", main.commands)
def test_each_help_has_an_example(cli, command):
    assert f"liability {command}" in cli(command, "--help").partition("Example:")[2]


def test_rules_lists_every_rule(cli):
    listed = {
        line.split()[0]: line.split()[1:5] for line in cli("rules").splitlines() if line.strip()
    }
    assert set(listed) > {*RULES, "custom"}
    assert listed["max-loss"] == ["yes", "no", "yes", "no"]

"""On a first run, other processes compile the kernels that the job comes to later."""

import os
import subprocess
import sys
from pathlib import Path

import dask.system
import pytest

from liability_jobs.driver import rehearsal
from liability_jobs.driver.request import make_job
from liability_jobs.spec.settings import Resources
from tests.support import DEMO


def job_with(**options):
    return make_job("run", "test", {"networks": "networks.csv", **options})


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"rules": ["shapley"]}, ["risk", "weights", "play"]),
        ({"rules": ["local"], "shocks": "shocks.csv", "annual": True}, ["years", "risk", "play"]),
        ({"rules": ["local"]}, ["risk", "play"]),
        ({"rules": ["shapley"], "tables": ["ledger"]}, ["play"]),
    ],
)
def test_only_the_steps_that_a_job_needs_are_rehearsed(options, steps):
    assert rehearsal.steps_to_rehearse(job_with(**options)) == steps


@pytest.mark.parametrize(
    ("is_first", "cores", "scheduler", "processes"),
    [
        (True, 2, None, 1),
        (True, 8, None, 3),
        (True, 1, None, 0),
        (False, 2, None, 0),
        (True, 2, "tcp://127.0.0.1:8786", 0),
    ],
)
def test_spare_cores_rehearse_a_first_run_and_stop_with_it(
    monkeypatch, is_first, cores, scheduler, processes
):
    started, start = [], subprocess.Popen

    def start_idle(_, **streams):
        started.append(start([sys.executable, "-c", "import time; time.sleep(60)"], **streams))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start_idle)
    monkeypatch.setattr(dask.system, "CPU_COUNT", cores)
    monkeypatch.setattr(rehearsal, "awaits_compilation", lambda _: is_first)
    with rehearsal.rehearsing(job_with(rules=["shapley"]), Resources(scheduler=scheduler)):
        assert [process.poll() for process in started] == [None] * processes
    assert all(process.poll() is not None for process in started)


@pytest.mark.slow
@pytest.mark.parametrize(("money", "flags"), [("float64", []), ("int64", ["--decimals=2"])])
def test_a_rehearsal_compiles_only_what_the_job_does(money, flags):
    def compiled_by(cache, *arguments):
        variables = {"NUMBA_CACHE_DIR": str(Path(cache).absolute())}
        subprocess.run([sys.executable, "-m", *arguments], env=os.environ | variables, check=True)
        return {file.name for file in Path(cache).rglob("*.nbc")}

    rehearsed = compiled_by("toy", rehearsal.__name__, money, "risk", "weights", "play")
    alone = "import dask.system, liability_jobs.cli as c; dask.system.CPU_COUNT = 1; c.main()"
    Path("one_core.py").write_text(alone)
    rules = "--rule=shapley", "--rule=local"
    needed = compiled_by("job", "one_core", "run", *DEMO, *rules, *flags, "--out=o")
    assert len(rehearsed) > 10
    assert rehearsed <= needed

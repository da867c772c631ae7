"""The nightly script, stopped by a signal that only the script itself receives."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.processes import started, wait_until
from tests.support import DEPLOY

SECONDS = 20
STEPS = ["run", "verify", "load"]

# Like the real command, it takes a moment to clean up after a signal, and then exits with 1.
STAND_IN = """
import os, signal, sys, time

def note(line):
    with open("calls", "a") as calls:
        print(line, file=calls)

def stop(number, _):
    note(signal.Signals(number).name)
    while os.path.exists("hold"):
        time.sleep(0.01)
    time.sleep(0.2)
    print("cleaned up")
    sys.exit(1)

step = sys.argv[1]
if os.environ.get("HAS_HANDLERS", "yes") == "yes":
    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
note(step)
if step == os.environ.get("SLOW_STEP"):
    time.sleep(600)
sys.exit(1 if step == os.environ.get("FAILING_STEP") else 0)
"""

each_signal = pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT], ids=["TERM", "INT"])


@pytest.fixture(params=["sh", "bash --posix"])
def nightly(request, tmp_path):
    """Start the script with a stand-in for `liability`. On some systems, `sh` is bash."""
    Path("liability").write_text(f"#!{sys.executable} -S\n{STAND_IN}")
    Path("liability").chmod(0o755)
    Path("tmp").mkdir()
    # A shell cannot trap a signal that it inherits as ignored, as under `pytest &`.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def start(**variables):
        command = *request.param.split(), DEPLOY / "nightly.sh", "c.toml", "books"
        env = {"PATH": f"{tmp_path}:{os.defpath}", "TMPDIR": str(tmp_path / "tmp")} | variables
        with started(*command, env=env, stdout=subprocess.PIPE, text=True) as script:
            yield script
        assert not list(Path("tmp").iterdir())

    return start


def calls():
    return Path("calls").read_text().split() if Path("calls").exists() else []


def send(stop, script):
    """Send the signal to the script alone, and see that the script ends after its children."""
    children = script.children(recursive=True)
    script.send_signal(stop)
    try:
        assert script.wait(SECONDS) == 128 + stop
        assert not [child for child in children if child.is_running()]
    finally:
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()


@each_signal
@pytest.mark.parametrize("step", STEPS)
def test_a_signal_reaches_the_step_and_nothing_follows_it(nightly, step, stop):
    with nightly(SLOW_STEP=step, RETRY_PAUSES="0 0") as script:
        wait_until(lambda: step in calls(), SECONDS)
        send(stop, script)
        assert script.stdout.read() == "cleaned up\n"
    assert calls() == [*STEPS[: STEPS.index(step) + 1], "SIGTERM"]


@each_signal
def test_a_signal_ends_a_step_that_has_not_yet_set_its_handlers(nightly, stop):
    with nightly(SLOW_STEP="run", HAS_HANDLERS="no") as script:
        wait_until(calls, SECONDS)
        send(stop, script)
    assert calls() == ["run"]


@each_signal
def test_a_signal_ends_a_pause_at_once(nightly, stop):
    def is_pausing():
        with suppress(psutil.NoSuchProcess):
            return ["sleep", "600"] in [child.cmdline() for child in script.children()]
        return False

    with nightly(FAILING_STEP="run", RETRY_PAUSES="600") as script:
        wait_until(is_pausing, SECONDS)
        send(stop, script)
    assert calls() == ["run"]


def test_a_second_signal_is_passed_on_too(nightly):
    Path("hold").touch()
    with nightly(SLOW_STEP="run") as script:
        wait_until(calls, SECONDS)
        script.terminate()
        wait_until(lambda: calls() == ["run", "SIGTERM"], SECONDS)
        script.terminate()
        wait_until(lambda: calls() == ["run", "SIGTERM", "SIGTERM"], SECONDS)
        Path("hold").unlink()
        assert script.wait(SECONDS) == 128 + signal.SIGTERM
        assert script.stdout.read() == "cleaned up\n"

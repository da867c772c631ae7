"""Two signals at once are one stop, as Ctrl-C and its copy from a script are."""

import signal
import subprocess
import sys

import pytest

# This command is stopped, and gets another signal as it cleans up.
STOPPED_TWICE = """
import signal, sys, time
from liability_jobs.cli.console import command

@command("work", "")
def work():
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        time.sleep(float(sys.argv[1]))
        signal.raise_signal(signal.SIGTERM)
        print("cleaned up", flush=True)

work([])
"""


@pytest.mark.parametrize(
    ("pause", "code", "printed"), [(0, 1, "cleaned up\n"), (0.6, -signal.SIGTERM, "")]
)
def test_only_a_later_signal_ends_a_command_that_is_cleaning_up(pause, code, printed):
    command = sys.executable, "-c", STOPPED_TWICE, str(pause)
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (code, printed)

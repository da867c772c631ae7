"""What a terminal and a JSON log are shown."""

import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from tests.processes import LIABILITY
from tests.support import DEMO, TRIANGLE, save


@pytest.mark.slow
def test_json_logs_are_one_object_per_line_even_on_failure():
    for flags, code in ((DEMO, 0), ([*DEMO[:1], f"--shocks={DEMO[0].partition('=')[2]}"], 2)):
        done = subprocess.run(
            [*LIABILITY, "run", *flags, f"--out={code}", "--log-format=json", "--workers=1"],
            capture_output=True,
            text=True,
        )
        lines = [json.loads(line) for line in (done.stderr + done.stdout).splitlines()]
        assert done.returncode == code
        assert lines[-1].get("exit_code", 0) == code
        assert code or lines[-1]["events"] == 12


def test_a_terminal_gets_a_bar_and_ids_cannot_steer_it(cli):
    save("n", TRIANGLE, from_agent=["\x1b[2J[red]", "\x1b[2J[red]", "i"])
    plain = cli("run", "--networks=n", "--out=plain")
    assert "solving: 1 task done in" in plain
    assert r"\x1b[2J[red] 2.25" in plain
    screen, device = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*LIABILITY, "run", "--networks=n", "--out=o"],
        stdout=device,
        stderr=device,
        env=environment,
    ):
        os.close(device)
        shown = b""
        with suppress(OSError):
            while block := os.read(screen, 4096):
                shown += block
    assert "━".encode() in shown
    assert b"solving: 1 task done in" in shown
    assert b"\x1b[2J" not in shown

"""The seconds and the progress that each step reports."""

import pytest

from liability_jobs import run_tables
from tests.jobs.json_logs import AS_JSON, json_lines
from tests.support import DEMO, EXAMPLES


def test_the_final_line_has_each_steps_seconds(cli):
    *log, final = json_lines(cli("run", *DEMO, "--out=o", AS_JSON))
    ended = [line for line in log if "seconds" in line]
    assert {"fingerprinting", "solving"} <= final["step_seconds"].keys()
    for step, seconds in final["step_seconds"].items():
        assert seconds == pytest.approx(sum(e["seconds"] for e in ended if e["step"] == step))
    assert final["seconds"] >= max(final["step_seconds"].values())


def test_python_shows_progress_only_when_asked(capsys):
    run_tables(EXAMPLES / "networks.csv")
    assert "solving" not in capsys.readouterr().err
    run_tables(EXAMPLES / "networks.csv", progress=True)
    assert "solving: 1 task done" in capsys.readouterr().err

"""With --no-skips, a test that lacks what it needs fails."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

SKIPPING = {
    "in the test": "def test(): pytest.skip('no tool')",
    "in a fixture": "@pytest.fixture\ndef tool(): pytest.skip('no tool')\ndef test(tool): ...",
    "by a mark": "@pytest.mark.skipif(True, reason='no tool')\ndef test(): ...",
    "on import": "pytest.importorskip('absent', reason='no tool')",
}


def outcome(source, *flags):
    shutil.copy(ROOT / "conftest.py", ".")
    Path("pytest.ini").write_text("[pytest]\nmarkers = public_data")
    Path("test_it.py").write_text(f"import pytest\n{source}\ndef test_another(): ...")
    command = [sys.executable, "-m", "pytest", "-q", *flags]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("where", SKIPPING)
def test_a_skip_fails_with_its_reason(where):
    done = outcome(SKIPPING[where], "--no-skips")
    assert done.returncode != 0
    assert "--no-skips forbids this: Skipped: no tool" in done.stdout


@pytest.mark.parametrize(
    ("mark", "flags"), [("", []), ("@pytest.mark.public_data\n", ["--no-skips"])]
)
def test_a_skip_is_allowed_without_the_flag_or_for_public_data(mark, flags):
    done = outcome(mark + SKIPPING["by a mark"], *flags)
    assert done.returncode == 0
    assert "1 passed, 1 skipped" in done.stdout

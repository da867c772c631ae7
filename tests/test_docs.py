"""The manual's examples run, and what it names exists."""

import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from liability_core import RULES
from liability_core.rules.base import AXIOMS
from liability_jobs.spec.outputs import OUTPUTS
from tests.processes import ON_PATH
from tests.support import DEMO, ROOT, table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def rows(page):
    lines = (line.strip("| ") for line in page.read_text().splitlines() if line.startswith("|"))
    return [[cell.strip(" `") for cell in row] for row in csv.reader(lines, delimiter="|")]


def pages_with_examples():
    for page in PAGES:
        if blocks(page, "(?:console|python)"):
            is_first_read = page.name in ("README.md", "tutorial.md")
            yield pytest.param(page, id=page.name, marks=() if is_first_read else pytest.mark.slow)


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_examples_run(page):
    for folder in ("examples", "deploy"):
        shutil.copytree(ROOT / folder, folder)
    for command in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        done = subprocess.run(command, shell=True, env=ON_PATH, capture_output=True, text=True)
        assert done.returncode == ("# exits 1" in command), command + done.stderr
    for code in blocks(page, "python"):
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr


def test_the_readmes_ledger_rows_are_real(cli):
    cli("run", *DEMO, "--rule=shapley", "--rule=local", "--decimals=2", "--out=o")
    shown = {tuple(row) for row in rows(PAGES[0]) if row[0] == "port-strike"}
    assert shown
    assert shown <= set(table("o", "ledger").drop("network_id").cast(str).rows())


def test_links_tests_rules_and_columns_that_the_manual_names():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert Path(page.parent, link).exists(), link
        for name in re.findall(r"`(test_\w+)`", page.read_text()):
            assert f"def {name}(" in tests, name
    claimed = {row[0]: row[2:] for row in rows(ROOT / "docs/rules.md")}
    for name, rule in RULES.items():
        assert claimed[name] == ["yes" if axiom in rule.axioms else "no" for axiom in AXIOMS]
    for column in (column for declared in OUTPUTS.values() for column in declared.columns):
        assert f"`{column.name}`" in (ROOT / "docs/outputs.md").read_text(), column.name

"""A selection of the tests, run with each dependency at the lowest version that we allow."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.version import Version

from tests.integration.lower_bounds import lower_bounds
from tests.support import ROOT

pytestmark = pytest.mark.integration

# `make test-integration` installs this environment.
LOWEST = Path(sys.prefix, "lowest")

SELECTION = {
    "run": ["jobs/kinds/test_run.py", "jobs/kinds/test_run_tables.py"],
    "settle": ["jobs/kinds/test_settlement.py", "jobs/steps/register/test_since.py"],
    "propose": [
        "jobs/agreement/propose/test_proposal.py",
        "jobs/agreement/propose/test_offers.py",
        "jobs/agreement/propose/test_robust.py",
        "jobs/agreement/propose/test_agreement.py",
    ],
    "command-line": ["jobs/cli"],
    "files-in": ["jobs/steps/read/formats"],
    "workbooks-out": ["jobs/present/export"],
    "s3": ["jobs/storage"],
    "chains": ["jobs/present/test_register.py", "jobs/warehouse/test_chains.py"],
    "sql": ["jobs/warehouse/test_sql_databases.py", "integration/test_postgresql.py"],
    "lakes": ["jobs/steps/read/test_lakes.py", "jobs/warehouse/test_lakes.py"],
    "networkx": ["core/graph/test_network.py"],
    "plot": ["jobs/tools/test_study.py"],
}


def test_each_dependency_is_installed_at_its_lower_bound():
    bounds = lower_bounds()
    script = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"
    printed = subprocess.check_output([LOWEST / "bin/python", "-c", script, *bounds], text=True)
    installed = dict(zip(bounds, map(Version, printed.split()), strict=True))
    assert installed == {name: Version(bound) for name, bound in bounds.items()}


@pytest.mark.parametrize("subject", SELECTION)
def test_the_lowest_versions_pass_the_tests_of(subject, pytestconfig):
    flags = ["-q", "-m", "not integration and not public_data", "-p", "no:cacheprovider"]
    if pytestconfig.getoption("--no-skips"):
        flags.append("--no-skips")
    paths = [f"tests/{path}" for path in SELECTION[subject]]
    # The two releases of Numba would otherwise replace each other's kernels.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(LOWEST / "kernels")}
    command = LOWEST / "bin/python", "-m", "pytest", *flags, *paths
    assert subprocess.run(command, cwd=ROOT, env=environment).returncode == 0

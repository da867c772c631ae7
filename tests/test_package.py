"""The package as a whole: its public names, and an install outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import liability_core
import liability_jobs
from liability_core._native.compile import kernel
from tests.support import ROOT, manifest


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    for name in (*liability_core.__all__, *liability_jobs.__all__):
        assert f"`{name}" in manual, name


def test_kernels_release_the_gil():
    assert kernel(abs_of).targetoptions["nogil"]


def abs_of(x):
    return abs(x)


@pytest.mark.slow
def test_a_wheel_runs_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    # Root may write anywhere, so files stand where Numba would want its folders.
    for package in Path("site").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    Path("home").touch()
    Path("n.csv").write_text("from,to,loss\na,b,1\n")
    environment = {"PYTHONPATH": "site", "HOME": "home", "PATH": os.defpath}
    where = "import liability_core as c, liability_jobs as j; print(c.__file__, j.__file__)"
    for arguments in (
        ["-m", "liability_jobs", "run", "--networks=n.csv", "--out=o"],
        ["-m", "liability_jobs", "report", "o"],
        ["-c", where],
    ):
        done = subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
    assert done.stdout.count(str(tmp_path / "site")) == 2
    assert manifest("o")["tables"]["ledger"]["rows"] == 1
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_after_warming_up_a_job_of_some_size_compiles_nothing(tmp_path):
    def kernels_after(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        subprocess.run([sys.executable, "-m", *arguments], env=environment, check=True)
        return {file.name: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}

    warm = kernels_after("liability_jobs.warm_up")
    assert len(warm) > 50
    assert kernels_after("liability_jobs.warm_up") == warm
    kernels_after("liability_jobs", "generate", "hourglass", "--scenarios=5000", "--out=in")
    given = [f"--{table}=in/{table}.parquet" for table in ("networks", "scenarios")]
    given += ["--rule=shapley", "--rule=local", "--overwrite", "--out=o"]
    assert kernels_after("liability_jobs", "run", *given) == warm
    assert kernels_after("liability_jobs", "verify", "o") == warm
    assert kernels_after("liability_jobs", "run", *given, "--decimals=2") == warm
    assert kernels_after("liability_jobs", "verify", "o") == warm

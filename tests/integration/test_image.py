"""The Dockerfile, built and run by buildah. The base comes from debootstrap, not a registry."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.databases import new_database
from tests.deploy.compose import cron_pod, read_all
from tests.support import EXAMPLES, ROOT, assert_same_rows

pytestmark = pytest.mark.integration

# What the image may add to its base.
MOST_MEGABYTES = 750
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """Runs buildah on a store of its own, which has the image `liability`."""
    folder = tmp_path_factory.mktemp("buildah")
    store = f"--root={folder}/store", f"--runroot={folder}/run", "--storage-driver=vfs"

    def run(*arguments):
        command = "buildah", *store, *map(str, arguments)
        environment = os.environ | {"BUILDAH_ISOLATION": "chroot"}
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
        assert done.returncode == 0, done.stdout
        return done.stdout.strip()

    base = run("from", "scratch")
    install_debian(Path(run("mount", base)))
    run("config", f"--env=PIP_CERT={CERTIFICATES}", "--env=PATH=/usr/sbin:/usr/bin", base)
    run("commit", "--rm", base, "base")
    flags = "--pull-never", "--build-arg=BASE=localhost/base", "--tag=liability"
    run("build", *flags, f"--file={ROOT}/deploy/Dockerfile", ROOT)
    yield run
    run("rm", "--all")
    shutil.rmtree(folder)


def install_debian(root):
    """With Python 3.11, and trusting the authorities that this machine trusts."""
    packages = "--include=python3-venv,python-is-python3,ca-certificates"
    subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", root], check=True)
    shutil.copy(CERTIFICATES, f"{root}{CERTIFICATES}")
    for archive in root.glob("var/cache/apt/archives/*.deb"):
        archive.unlink()


def megabytes(folder):
    return sum(file.lstat().st_size for file in Path(folder).rglob("*")) / 1e6


def test_the_image_is_small_and_does_not_run_as_root(buildah):
    container = buildah("from", "--pull-never", "liability")
    root = buildah("mount", container)
    added = megabytes(f"{root}/opt/liability")
    print(f"the image has {megabytes(root):.0f} MB, of which {added:.0f} MB are not its base's")
    assert added < MOST_MEGABYTES
    assert not Path(root, "src").exists()
    assert buildah("run", container, "id", "-u") == "10001"
    config = json.loads(buildah("inspect", "--type=image", "liability"))["OCIv1"]["config"]
    assert "Everyday commands" in buildah("run", container, "--", *config["Cmd"])


def test_the_stripped_libraries_load_and_find_robust_terms(buildah):
    container = buildah("from", "--pull-never", "liability")
    buildah("copy", container, EXAMPLES / "bikes.xlsx", "/data/")
    command = "liability", "propose", "bikes.xlsx", "--rule=robust", "--out=proposal"
    assert "Worth signing" in buildah("run", container, "--", *command)
    script = "find /opt/liability -type f -name '*.so*' -exec ldd {} + 2>&1 || true"
    linked = buildah("run", container, "--", "sh", "-c", script)
    assert "omppool" in linked
    assert not re.findall(".*\n.*(?:aligned|not a dynamic executable)", linked)


def test_the_cronjobs_command_books_a_night_in_the_image(buildah, minio, server, cli, capfd):
    container = buildah("from", "--pull-never", "liability")
    warehouse = new_database(server)
    settings, _cron = read_all("kubernetes/cronjob.yaml")
    Path("nightly.toml").write_text(settings["data"]["nightly.toml"])
    buildah("copy", container, "nightly.toml", "/etc/liability/")
    for name in ("networks", "scenarios"):
        minio.fs.put(f"{EXAMPLES}/{name}.csv", f"books/inputs/{name}/{name}.csv")
    variables = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
    variables |= {"LIABILITY_INTO": warehouse.target, "JOB_NAME": "liability-nightly-29497080"}
    flags = [f"--env={name}={value}" for name, value in variables.items()]
    buildah("run", *flags, container, "--", *cron_pod()["containers"][0]["args"])
    log = capfd.readouterr().err
    assert "solving: " in log
    assert "compiling kernels" not in log

    minio.fs.get("books/results/2026-01-31", "o", recursive=True)
    warehouse.assert_holds("o")
    assert warehouse.sql("SELECT booked_on::TEXT FROM runs") == [("2026-01-31",)]
    inputs = (f"--{name}={EXAMPLES}/{name}.csv" for name in ("networks", "scenarios"))
    cli("run", *inputs, "--decimals=2", "--out=local")
    assert_same_rows("o", "local")

    buildah("copy", container, "o", "/data/o")
    assert "loaded" in buildah("run", container, "--", "liability", "load", "o", "--into=w.duckdb")
    buildah("run", container, "--", "liability", "report", "o", "--out=report.html")

"""The deployment files, as far as they can be tried without a container engine."""

import os
import subprocess
from importlib.metadata import distribution
from pathlib import Path

import duckdb
import jsonschema
import kubernetes_validate
import pytest
import yaml

from liability_jobs import __version__
from liability_jobs.cli import main
from tests.deploy.compose import cron_pod, read, read_all, run_compose
from tests.processes import ON_PATH
from tests.support import DEPLOY, ROOT

CRD = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskjob.yaml"


def closed(schema):
    """The operator's schema lets unknown keys pass, which would hide a typing mistake."""
    if isinstance(schema, dict):
        if isinstance(schema.get("properties"), dict) and schema.get("type") == "object":
            schema.setdefault("additionalProperties", False)
        for value in schema.values():
            closed(value)
    return schema


def check_pod(pod):
    (container,) = pod["containers"]
    assert container["image"] == f"liability:{__version__}"
    assert pod["securityContext"]["runAsNonRoot"]
    if container["args"][0] == "liability":
        main.commands["run"].make_context("run", container["args"][2:])
        assert pod["restartPolicy"] == "Never"


def test_the_daskjob_fits_the_operators_schema():
    crd = yaml.safe_load(distribution("dask-kubernetes").locate_file(CRD).read_text())
    (version,) = crd["spec"]["versions"]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    job = read("kubernetes/daskjob.yaml")
    assert job["apiVersion"] == f"{crd['spec']['group']}/{version['name']}"
    assert job["kind"] == crd["spec"]["names"]["kind"]
    jsonschema.validate(job["spec"], schema)
    cluster = job["spec"]["cluster"]["spec"]
    for part in (job["spec"]["job"], cluster["worker"], cluster["scheduler"]):
        check_pod(part["spec"])
    assert "restartPolicy" not in cluster["scheduler"]["spec"]
    assert (
        cluster["scheduler"]["service"]["selector"]["dask.org/cluster-name"]
        == job["metadata"]["name"]
    )
    assert len(job["metadata"]["name"]) <= 53
    cluster["worker"]["spec"]["containers"][0]["argz"] = []
    with pytest.raises(jsonschema.ValidationError, match="argz"):
        jsonschema.validate(job["spec"], schema)


def test_the_cronjob_fits_kubernetes_schema():
    settings, cron = read_all("kubernetes/cronjob.yaml")
    version = kubernetes_validate.latest_version()
    for document in (settings, cron):
        kubernetes_validate.validate(document, version, strict=True)
    check_pod(cron_pod())
    Path("nightly.toml").write_text(settings["data"]["nightly.toml"])
    main.commands["run"].make_context("run", ["--config=nightly.toml", "--out=o"])
    settling = main.commands["settle"].make_context("settle", ["--config=nightly.toml", "--out=o"])
    assert settling.params["agreement"]
    cron["spec"]["jobTemplate"]["spec"]["backofLimit"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(cron, version, strict=True)


def test_the_compose_cluster_as_plain_processes():
    run_compose(ON_PATH)


def test_the_nightly_script_runs_verifies_and_loads(tmp_path):
    command = DEPLOY / "nightly.sh", DEPLOY / "nightly.toml", tmp_path, "2026-01-31"
    subprocess.run(
        command, cwd=ROOT, env=ON_PATH | {"LIABILITY_INTO": f"{tmp_path}/w.duckdb"}, check=True
    )
    loaded = duckdb.connect("w.duckdb").sql("SELECT run_id, booked_on::TEXT FROM runs").fetchall()
    assert loaded == [("2026-01-31", "2026-01-31")]


@pytest.mark.parametrize(
    ("first_verify", "code", "calls"),
    [
        ("exit 1", 0, ["run", "verify", "verify", "load"]),
        ("echo 'o has 1 fault(s)'; exit 1", 1, ["run", "verify"]),
    ],
    ids=["outage", "damage"],
)
def test_the_nightly_script_verifies_again_only_without_a_verdict(first_verify, code, calls):
    stand_in(f'echo "$1" >>calls\nif [ "$(wc -l <calls)" -eq 2 ]; then {first_verify}; fi')
    environment = {"PATH": f"{Path.cwd()}:{os.defpath}", "RETRY_PAUSES": "0 0"}
    done = subprocess.run([DEPLOY / "nightly.sh", "c.toml", "books"], env=environment)
    assert (done.returncode, Path("calls").read_text().split()) == (code, calls)


@pytest.mark.parametrize(
    ("job", "day"),
    [
        ("liability-nightly-29497080", "2026-01-31"),
        ("again-2026-01-15", "2026-01-15"),
        ("again-1", None),
        ("again-20260115", None),
    ],
)
def test_the_cronjob_takes_its_day_from_the_jobs_name(job, day):
    stand_in('echo "$@"', name="nightly.sh")
    environment = {"PATH": f"{Path.cwd()}:{os.defpath}", "JOB_NAME": job}
    command = cron_pod()["containers"][0]["args"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[2:]) == ((0, [day]) if day else (2, []))


def stand_in(script, name="liability"):
    Path(name).write_text(f"#!/bin/sh\n{script}\n")
    Path(name).chmod(0o755)

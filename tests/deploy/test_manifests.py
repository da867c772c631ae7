"""The deployment files, as far as they can be tried without a container engine."""

import subprocess
from importlib.metadata import distribution

import duckdb
import jsonschema
import kubernetes_validate
import pytest
import yaml

from liability_jobs import __version__
from liability_jobs.cli import main
from tests.deploy.compose import read, run_compose
from tests.support import DEPLOY, ON_PATH, ROOT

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
    schema, job = (
        closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]),
        read("kubernetes/daskjob.yaml"),
    )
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
    cron, version = read("kubernetes/cronjob.yaml"), kubernetes_validate.latest_version()
    kubernetes_validate.validate(cron, version, strict=True)
    check_pod(cron["spec"]["jobTemplate"]["spec"]["template"]["spec"])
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

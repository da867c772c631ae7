"""Input and output on S3, against moto's server on loopback."""

import json
from pathlib import Path

import pytest
import s3fs

from liability_jobs import JobError, run_tables
from tests.jobs.gated_job import Gated
from tests.object_store import SECRET
from tests.processes import wait_until
from tests.support import DEMO, DEPLOY, EXAMPLES, assert_same_rows


def test_input_and_output_on_s3(cli, s3):
    cli("generate", "tiered", "--networks=3", "--scenarios=5", "--out=s3://books/in")
    s3.get("books/in", "in", recursive=True)
    remote = (
        "run",
        "--networks=s3://books/in/net*.parquet",
        "--scenarios=s3://books/in/scenarios.parquet",
    )
    log = cli(*remote, "--out=s3://books/o", "--verbose")
    cli("run", "--networks=in/networks.parquet", "--scenarios=in/scenarios.parquet", "--out=local")
    s3.get("books/o", "o", recursive=True)
    assert_same_rows("o", "local")
    assert not Path("o/_liability_work").exists()
    assert SECRET not in log + Path("o/_manifest.json").read_text()
    assert "already complete" in cli(*remote, "--out=s3://books/o")
    cli(*remote, "--decimals=2", "--out=s3://books/o", code=2)
    cli(*remote, "--decimals=2", "--out=s3://books/o", "--overwrite")
    cli("verify", "s3://books/o")
    cli("load", "s3://books/o", "--into=w.duckdb")
    cli("report", "s3://books/o")
    assert "it pays" in cli("explain", "s3://books/o", "--network=net-0", "--agent=T0-0")
    s3.put(str(EXAMPLES / "networks.csv"), "books/text/network_id=04/n.csv")
    assert "valid" in cli("validate", "--networks=s3://books/tex?/network_id=*")
    assert SECRET not in cli(*remote, f"--out=s3://id:{SECRET}@books/o", code=2)
    cli(*remote, "--out=s3://no-such-bucket/o", code=1)


def test_a_missing_bucket_is_named(cli, s3):
    cli("run", DEMO[0], "--out=o")
    for code, *command in [
        (1, "run", DEMO[0], "--out=s3://boks/o"),
        (2, "validate", "--networks=s3://boks/n.csv"),
        (2, "verify", "s3://boks/o"),
        (1, "load", "s3://boks/o", "--into=w.duckdb"),
        (1, "load", "o", "--into=delta:s3://boks/lake"),
    ]:
        assert "there is no bucket s3://boks;" in cli(*command, code=code)
    assert "no such file" in cli("validate", "--networks=s3://books/n.csv", code=2)


def test_the_bucket_rules_are_accepted(s3):
    rules = json.loads((DEPLOY / "s3-lifecycle.json").read_text())
    s3.call_s3("put_bucket_lifecycle_configuration", Bucket="books", LifecycleConfiguration=rules)
    stored = s3.call_s3("get_bucket_lifecycle_configuration", Bucket="books")["Rules"]
    assert [rule["ID"] for rule in stored] == [rule["ID"] for rule in rules["Rules"]]


def test_missing_credentials_are_named(cli, s3, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    s3fs.S3FileSystem.clear_instance_cache()
    assert "no credentials for S3" in cli("run", DEMO[0], "--out=s3://books/o", code=1)
    with pytest.raises(JobError, match="AWS_ACCESS_KEY_ID"):
        run_tables("s3://books/n.csv")


@pytest.mark.slow
def test_a_killed_run_resumes_on_s3(cli, s3, tmp_path):
    job = Gated(cli, tmp_path, on_store=True)
    with job.start("--out=s3://books/o", "--workers=2"):
        wait_until(lambda: list(Path().glob("waiting-*")) and s3.glob("books/o/*/*/solve-*.json"))
        assert "is writing this folder" in cli(*job.flags, "--out=s3://books/o", code=1)
    job.open()
    assert not s3.exists("books/o/_SUCCESS")
    assert "resumed:" in cli(*job.flags, "--out=s3://books/o")
    s3.get("books/o", "o", recursive=True)
    job.assert_right()

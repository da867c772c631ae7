"""Spark and Slurm, each run for real."""

from collections import Counter
from pathlib import Path

import pytest

from tests.processes import ON_PATH, started
from tests.support import DEMO, DEPLOY, EXAMPLES, assert_same_rows, manifest, table

pytestmark = pytest.mark.integration


def test_spark_reads_every_table_and_writes_inputs_that_we_read(cli, monkeypatch):
    from pyspark.sql import SparkSession

    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    cli("run", *DEMO, "--out=floats", "--on-error=skip")
    cli("run", *DEMO, "--out=exact", "--decimals=2")
    cli(
        "settle",
        DEMO[0],
        f"--cancellations={EXAMPLES}/cancellations.csv",
        "--decimals=2",
        "--out=settled",
    )
    types = {"int32": "int", "int64": "bigint", "decimal128(18, 2)": "decimal(18,2)"}
    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    with builder.config("spark.driver.host", "127.0.0.1").getOrCreate() as spark:
        for out in ("floats", "exact", "settled"):
            for name, declared in manifest(out)["tables"].items():
                frame = spark.read.parquet(str(Path(out, name).resolve()))
                assert frame.dtypes == [
                    (c, types.get(t, t)) for c, t in declared["columns"].items()
                ]
                assert Counter(map(tuple, frame.drop("run_id").collect())) == Counter(
                    table(out, name).rows()
                )
        scenarios = spark.read.csv(f"{EXAMPLES}/scenarios.csv", header=True, inferSchema=True)
        scenarios.write.partitionBy("scenario_id", "from_agent").parquet(
            str(Path("spark").resolve())
        )
    cli("run", DEMO[0], DEMO[2], "--scenarios=spark", "--decimals=2", "--out=from-spark")
    assert_same_rows("exact", "from-spark")


def test_a_submission_to_slurm(cli):
    script = DEPLOY / "slurm/liability.sbatch"
    slurm = Path(__file__).with_name("one_node_slurm.sh")
    command = "unshare", "--net", slurm, "--ntasks=2", "--output=log", script, *DEMO, "--out=o"
    with started(*command, env=ON_PATH | {"DASK_HOST": "127.0.0.1"}, stderr=None) as submission:
        assert submission.wait(100) == 0, Path("log").read_text()
    assert Path("log").read_text().count("Registered to") == 2
    cli("run", *DEMO, "--out=local")
    assert_same_rows("o", "local")

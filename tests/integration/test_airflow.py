"""The DAG, run by Airflow against a Dask scheduler."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.databases import Warehouse
from tests.jobs.input_files import write_lines
from tests.jobs.steps.register.quarry import FROST, HEADER, write_quarry_agreement
from tests.processes import scheduler, worker
from tests.support import DEPLOY, EXAMPLES

pytestmark = pytest.mark.integration


# `make test-integration` installs a recent Airflow, and the lowest that the manual names.
@pytest.fixture(params=["airflow", "airflow-lowest"])
def airflow(request, tmp_path):
    def airflow(*arguments, **variables):
        environment = os.environ | {
            "AIRFLOW_HOME": str(tmp_path),
            "AIRFLOW__CORE__DAGS_FOLDER": str(DEPLOY / "airflow"),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        }
        environment |= {f"AIRFLOW_VAR_LIABILITY_{k.upper()}": str(v) for k, v in variables.items()}
        command = f"{sys.prefix}/{request.param}/bin/airflow", *arguments
        return subprocess.run(command, env=environment, timeout=600).returncode

    assert airflow("db", "migrate") == 0
    # On Airflow 3.0, `dags test` finds only a DAG that is already in the database.
    assert airflow("dags", "reserialize") == 0
    return airflow


def test_the_settling_dag_follows_the_last_night_and_is_safe_to_repeat(tmp_path, airflow):
    with scheduler() as cluster, worker(cluster.address):
        variables = {
            "agreement": tmp_path / write_quarry_agreement(),
            "register": tmp_path / "claims.csv",
            "settlements": tmp_path / "settled",
            "scheduler": cluster.address,
            "secret_into": tmp_path / "w.duckdb",
        }
        late = "frost,Kiln,Yard,300,A3,"
        for day, rows in (("30", FROST), ("30", [*FROST, late]), ("31", [*FROST, late])):
            write_lines("claims.csv", HEADER, *rows)
            night = "dags", "test", "liability_settlement", f"2026-01-{day}"
            assert airflow(*night, **variables) == 0
    warehouse = Warehouse("w.duckdb")
    warehouse.assert_holds("settled/2026-01-31")
    assert warehouse.sql("SELECT run_id, sum(liability) FROM reversals GROUP BY 1") == [
        ("settled-2026-01-31", 2700)
    ]


def test_the_dag_books_a_night_once_and_does_not_retry_bad_input(tmp_path, airflow):
    with scheduler() as cluster, worker(cluster.address):
        variables = {
            "networks": EXAMPLES / "networks.csv",
            "scenarios": EXAMPLES / "scenarios.csv",
            "books": tmp_path / "books",
            "scheduler": cluster.address,
            "secret_into": tmp_path / "w.duckdb",
        }
        for _ in range(2):
            assert airflow("dags", "test", "liability_nightly", "2026-01-31", **variables) == 0
        variables["networks"] = tmp_path / "absent.csv"
        assert airflow("dags", "test", "liability_nightly", "2026-02-01", **variables) == 1

    warehouse = Warehouse("w.duckdb")
    warehouse.assert_holds("books/2026-01-31")
    assert warehouse.sql("SELECT run_id, booked_on::TEXT FROM runs") == [("2026-01-31",) * 2]
    with closing(sqlite3.connect("airflow.db")) as database:
        query = "SELECT task_id, try_number FROM task_instance WHERE state = 'failed'"
        assert database.execute(query).fetchall() == [("book_night", 1)]

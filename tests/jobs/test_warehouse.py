import duckdb

from tests.jobs.warehouse_checks import check_loading
from tests.support import DEMO, ROOT, TRIANGLE, Warehouse, save


def test_duckdb(cli):
    check_loading(cli, Warehouse("w.duckdb"))


def test_a_damaged_result_loads_nothing(cli, tmp_path):
    cli("run", *DEMO, "--out=o")
    next((tmp_path / "o/summary").iterdir()).write_bytes(b"")
    assert "nothing was loaded" in cli("load", "o", "--into=w.duckdb", code=2)
    assert duckdb.connect("w.duckdb").sql("SHOW TABLES").fetchall() == []


def test_the_shipped_definitions_are_the_generated_ones(cli):
    assert (ROOT / "deploy/warehouse/tables.sql").read_text() == cli("schema", "--decimals=2")


def test_a_password_is_never_shown(cli):
    cli("run", *DEMO, "--out=o")
    for password in ("hunter2", "hunter2%zz"):
        assert "hunter2" not in cli(
            "load", "o", f"--into=postgresql://me:{password}@127.0.0.1:1/x", code=1
        )


def test_a_target_that_is_not_ours_is_refused(cli):
    cli("run", *DEMO, "--out=o")
    assert "not a DuckDB database" in cli(
        "load", "o", f"--into={save('w.parquet', TRIANGLE)}", code=2
    )
    with duckdb.connect("w.duckdb") as database:
        database.sql("CREATE TABLE ledger (a INTEGER)")
    assert "a table 'ledger' of its own" in cli("load", "o", "--into=w.duckdb", code=2)

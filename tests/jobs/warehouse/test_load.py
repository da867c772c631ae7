"""Loading a result into a warehouse, and the targets that are refused."""

from pathlib import Path

import duckdb
import pytest

from tests.databases import Warehouse
from tests.jobs.warehouse.checks import check_loading
from tests.support import DEMO, DEPLOY, ROOT, TRIANGLE, save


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


@pytest.mark.parametrize("path", ["env=prod/w.duckdb", "user=a/w.db", "./a=1 b=2/w", "~/w.duckdb"])
def test_a_path_may_hold_an_equals_sign_or_start_at_home(cli, path):
    file = Path(path.replace("~", "home"))
    file.parent.mkdir()
    cli("run", *DEMO, "--out=o")
    cli("load", "o", f"--into={path}", env={"HOME": str(Path("home").resolve())})
    assert duckdb.connect(file).sql("SELECT run_id FROM runs").fetchall() == [("o",)]


def test_a_connection_string_is_refused_and_not_shown(cli):
    cli("run", *DEMO, "--out=o")
    for keywords in (
        "host=127.0.0.1 password=hunter2",
        "password = hunter2/x.duckdb",
        "user=hunter2 dbname=books.duckdb",
        "dbname=hunter2.db",
        "Server=127.0.0.1;Pwd=hunter2",
    ):
        assert "hunter2" not in cli("load", "o", f"--into={keywords}", code=2)
    assert [path.name for path in Path().iterdir()] == ["o"]


def test_a_month_is_closed_with_opposite_payments_set_off(cli, warehouse):
    """Under equal weights on one edge, the supplier repays half of its customer's loss."""
    nights = [("01-05", "a", "b", 100), ("01-31", "b", "a", 30), ("02-01", "b", "a", 8)]
    for day, supplier, customer, loss in nights:
        edge = {"from_agent": [supplier], "to_agent": [customer]}
        given = f"--networks={save('n', edge)}", "--rule=equal", "--decimals=2"
        lost = save("c", edge, scenario_id=["fire"], loss=[loss])
        cli("settle", *given, f"--cancellations={lost}", f"--out={day}")
        cli("load", day, warehouse.into, f"--booked-on=2026-{day}")
    closed = warehouse.sql((DEPLOY / "warehouse/close_month.sql").read_text())
    assert [(str(month), *rest) for month, *rest in closed] == [
        ("2026-01-01", "equal", "a", "b", 35),
        ("2026-02-01", "equal", "b", "a", 4),
    ]

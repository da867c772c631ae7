"""The warehouse holds what was booked: after corrections, upgrades and retries."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import run_tables, settle_tables
from tests.databases import Warehouse, new_database
from tests.jobs.warehouse.days import FEBRUARY, JANUARY
from tests.support import FIXTURES, ROOT, TRIANGLE, manifest, save

OLD_TABLES = FIXTURES.with_name("release-1.0.0") / "tables.sql"


def night(out, loss, run_id="night", source="s"):
    """The direct edge is cancelled. The source bears 3/4 of `loss`, and i the rest."""
    edges = TRIANGLE | {"from_agent": [source, source, "i"], "loss": [1000, loss, 1000]}
    run_tables(pl.DataFrame(edges), decimals=2, run_id=run_id, out=out)
    return out


def settlement(out, loss):
    lost = pl.DataFrame({"scenario_id": "fire", "from": "s", "to": "t", "loss": loss})
    settle_tables(pl.DataFrame(TRIANGLE), lost, decimals=2, out=out)
    return out


def test_a_correction_keeps_its_day_and_records_what_it_replaced(cli, warehouse):
    cli("load", night("wrong", 400), warehouse.into, f"--booked-on={JANUARY}")
    cli("load", night("right", 40), warehouse.into, "--overwrite")
    wrong, right = (manifest(out)["identity"] for out in ("wrong", "right"))
    assert warehouse.bills() == [("i", 10), ("s", 30)]
    assert warehouse.sql("SELECT booked_on, identity FROM runs") == [(JANUARY, right)]
    assert warehouse.sql("SELECT run_id, booked_on, identity, replaced_by FROM replaced_runs") == [
        ("night", JANUARY, wrong, right)
    ]


def test_a_later_booked_on_moves_the_run_and_books_nothing_twice(cli, warehouse):
    cli("load", night("o", 40), warehouse.into, f"--booked-on={JANUARY}")
    cli("load", "o", warehouse.into, f"--booked-on={FEBRUARY}")
    assert "nothing changed" in cli("load", "o", warehouse.into)
    assert warehouse.sql("SELECT booked_on FROM runs") == [(FEBRUARY,)]
    assert warehouse.sql("SELECT booked_on FROM replaced_runs") == [(JANUARY,)]
    assert warehouse.bills() == [("i", 10), ("s", 30)]


def test_the_environment_beats_the_configuration_on_overwriting(cli):
    warehouse = Warehouse("w.duckdb")
    Path("load.toml").write_text("overwrite = true")
    cli("load", night("first", 400), warehouse.into)
    again = "load", night("second", 40), warehouse.into
    cli(*again, "--config=load.toml", env={"LIABILITY_OVERWRITE": "false"}, code=2)
    assert warehouse.bills() == [("i", 100), ("s", 300)]
    cli(*again, env={"LIABILITY_OVERWRITE": "true"})
    assert warehouse.bills() == [("i", 10), ("s", 30)]


def test_a_win1252_database_stores_a_name_as_it_is_or_not_at_all(cli, server):
    warehouse = new_database(server, "WIN1252")
    cli("load", night("german", 40, source="Müller"), warehouse.into)
    other = night("chinese", 40, "other", source="华为")
    assert "encoding UTF8" in cli("load", other, warehouse.into, code=2)
    assert warehouse.bills() == [("i", 10), ("Müller", 30)]


def test_a_role_that_may_not_create_loads_and_corrects_tables_that_exist(cli, server):
    owner = new_database(server)
    owner.sql("CREATE ROLE loader LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    loader = Warehouse(owner.target.replace("postgres@", "loader@"))
    assert "liability schema" in cli("load", night("wrong", 400), loader.into, code=1)
    owner.sql(cli("schema", "--decimals=2"))
    owner.sql("GRANT SELECT, INSERT, DELETE ON ALL TABLES IN SCHEMA public TO loader")
    cli("load", "wrong", loader.into)
    cli("load", night("right", 40), loader.into, "--overwrite")
    assert owner.bills() == [("i", 10), ("s", 30)]


def test_a_month_averages_its_nights_and_adds_its_settlements(cli, warehouse):
    nights = night("a", 40, "a"), night("b", 80, "b")
    for out in (*nights, settlement("c", 100), settlement("d", 300)):
        cli("load", out, warehouse.into, f"--booked-on={JANUARY}")
    rows = warehouse.sql((ROOT / "deploy/warehouse/monthly_totals.sql").read_text())
    assert [(command, *rest) for _, command, _, *rest in rows] == [
        ("run", "i", None, 15, None),
        ("run", "s", None, 45, None),
        ("settle", "i", 100, None, None),
        ("settle", "s", 300, None, None),
    ]


def test_a_month_keeps_years_apart_from_single_shocks(cli, warehouse):
    networks = save("n.parquet", TRIANGLE, loss=[10.0, 40.0, 90.0])
    for out, rate in (("rare", 0.1), ("common", 0.3)):
        shocks = save(f"{out}.parquet", {"source": ["s"], "annual_rate": [rate]})
        given = f"--networks={networks}", f"--shocks={shocks}", "--annual", "--decimals=2"
        printed = cli("run", *given, f"--out={out}", "--log-format=json").splitlines()[-1]
        totals = json.loads(printed)
        assert (totals["basis"], totals["rules"]["shapley"]["loss"]) == ("per shock", 40)
        assert totals["loss_a_year"] == {"shapley": pytest.approx(40 * rate)}
    for out in ("rare", "common", night("plain", 80, "plain")):
        cli("load", out, warehouse.into, f"--booked-on={JANUARY}")
    rows = warehouse.sql((ROOT / "deploy/warehouse/monthly_totals.sql").read_text())
    # A shock loses 40, of which s bears three quarters, and the mean of the two rates is 0.2.
    assert [row[3:] for row in rows] == [
        ("i", None, 20, pytest.approx(2)),
        ("s", None, 60, pytest.approx(6)),
    ]


def test_the_first_releases_warehouse_takes_new_results_beside_old_ones(cli, warehouse):
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    edges = {
        "from": [*"ssiit"],
        "to": [*"ittts"],
        "contract_id": [*"abcde"],
        "loss": range(5, 0, -1),
    }
    run_tables(
        pl.DataFrame(edges),
        shocks=pl.DataFrame({"source": "s", "annual_rate": 0.5}),
        owners=pl.DataFrame({"agent": ["s", "i"], "owner": "Group"}),
        annual=True,
        cycles="cut",
        decimals=2,
        out="year",
    )
    added = {"owners", "owner_summary", "annual", "portfolio", "cut_edges", "edge_risk"}
    assert added < manifest("year")["tables"].keys()
    folders = ["run", "year", settlement("paid", 100), "settle"]
    warehouse.sql(OLD_TABLES.read_text())
    for folder in folders:
        cli("load", folder, warehouse.into)
    for folder in folders:
        warehouse.assert_holds(folder)
    payments = warehouse.sql("SELECT payer, payee, amount FROM net_transfers ORDER BY 1")
    assert payments == [("i", "t", 25), ("s", "t", 75)]
    contracts = "SELECT DISTINCT run_id, contract_id FROM cancellations ORDER BY 1"
    assert warehouse.sql(contracts) == [
        ("paid", None),
        ("run", None),
        ("settle", None),
        ("year", "b"),
    ]


def with_path(warehouse, *schemas):
    return Warehouse(f"{warehouse.target}?options=-csearch_path%3D{','.join(schemas)}")


def test_a_warehouse_further_down_the_search_path_is_the_one_that_is_loaded(cli, server):
    warehouse = new_database(server)
    cli("load", night("wrong", 400), warehouse.into)
    warehouse.sql("CREATE SCHEMA mine; CREATE TABLE mine.ledger (note TEXT)")
    both = with_path(warehouse, "mine", "public")
    assert "nothing changed" in cli("load", "wrong", both.into)
    cli("load", night("right", 40), both.into, "--overwrite")
    assert warehouse.bills() == [("i", 10), ("s", 30)]
    assert warehouse.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'mine'") == [
        ("ledger",)
    ]


def test_a_run_is_not_booked_in_two_warehouses_of_one_search_path(cli, server):
    warehouse = new_database(server)
    warehouse.sql("CREATE SCHEMA mine")
    cli("load", night("a", 40, "a"), warehouse.into)
    cli("load", night("b", 80, "b"), with_path(warehouse, "mine").into)
    both = with_path(warehouse, "mine", "public")
    assert "booked in the schema 'public'" in cli("load", "a", both.into, code=2)
    cli("load", night("c", 80, "c"), both.into)
    assert both.sql("SELECT run_id FROM runs ORDER BY 1") == [("b",), ("c",)]


def test_another_programs_runs_further_down_the_search_path_are_left_alone(cli, server):
    warehouse = new_database(server)
    warehouse.sql("CREATE SCHEMA mine; CREATE TABLE runs (run_id TEXT)")
    cli("load", night("o", 40), with_path(warehouse, "mine", "public").into)
    assert with_path(warehouse, "mine").bills() == [("i", 10), ("s", 30)]


@pytest.mark.parametrize(
    ("role", "hiding"),
    [
        ("ungranted", "REVOKE ALL ON weights FROM ungranted"),
        ("filtered", "ALTER TABLE weights ENABLE ROW LEVEL SECURITY"),
    ],
)
def test_a_correction_that_cannot_reach_all_old_rows_changes_nothing(cli, server, role, hiding):
    owner = new_database(server)
    cli("load", night("wrong", 400), owner.into)
    owner.sql(f"CREATE ROLE {role} LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}")
    owner.sql(hiding)
    run_tables(pl.DataFrame(TRIANGLE), decimals=2, run_id="night", tables=["ledger"], out="right")
    into = owner.into.replace("postgres@", f"{role}@")
    assert "weights" in cli("load", "right", into, "--overwrite", code=1)
    owner.assert_holds("wrong")

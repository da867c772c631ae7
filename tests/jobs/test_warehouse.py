from collections import Counter
from decimal import Decimal

import duckdb
import pytest

from tests.support import DEMO, EXAMPLES, ROOT, TRIANGLE, manifest, save, table

AWKWARD = ["'); DROP TABLE runs; --", 'a,"b"\n\\.', "\\N"]


def check_loading(cli, target, query):
    """`query` runs SQL on the warehouse at `target`. The PostgreSQL test uses this too."""

    def everything():
        names = ("runs", *manifest("run")["tables"], "transfers")
        return {name: Counter(query(f'SELECT * FROM "{name}"')) for name in names}

    def load(folder, *flags, code=0):
        return cli("load", folder, f"--into={target}", "--booked-on=2026-01-31", *flags, code=code)

    cli("run", *DEMO, "--decimals=2", "--out=run")
    cli(
        "settle",
        DEMO[0],
        f"--cancellations={EXAMPLES}/cancellations.csv",
        "--decimals=2",
        "--out=settle",
    )
    load("run")
    for name in manifest("run")["tables"]:
        stored = table("run", name)
        loaded = query(f'SELECT {", ".join(stored.columns)} FROM "{name}"')
        assert Counter(loaded) == Counter(stored.rows())
    load("settle")
    before = everything()
    assert "already loaded" in load("run")
    assert everything() == before

    monthly, net = (
        query((ROOT / f"deploy/warehouse/{name}.sql").read_text())
        for name in ("monthly_totals", "net_position")
    )
    mine = [row for row in monthly if row[3] == "Mine"]
    assert [(str(row[0]), row[1], row[4]) for row in mine] == [
        ("2026-01-01", "run", None),
        ("2026-01-01", "settle", Decimal("14653.45")),
    ]
    assert mine[0][5] == pytest.approx(
        table("run", "summary").filter(agent="Mine")["mean_liability"].item()
    )
    paid = Counter()
    for payer, payee, amount in (
        table("settle", "transfers").select("payer", "payee", "amount").rows()
    ):
        paid.update({payer: amount, payee: -amount})
    assert {row[2]: row[3] for row in net if row[0] == "settle"} == paid

    s, i, t = AWKWARD
    save("n", TRIANGLE, from_agent=[s, s, i], to_agent=[i, t, t])
    cli("run", "--networks=n", "--decimals=2", "--run-id=run", "--out=other")
    cli("run", "--networks=n", "--decimals=3", "--out=finer")
    assert "add --overwrite" in load("other", code=2)
    assert "for runs with --decimals 2" in load("finer", code=2)
    assert everything() == before
    load("other", "--overwrite")
    assert sorted(query("SELECT agent FROM summary")) == sorted((name,) for name in AWKWARD)
    assert everything()["transfers"] == before["transfers"]


def test_duckdb(cli):
    def query(statement):
        with duckdb.connect("w.duckdb") as database:
            return database.sql(statement).fetchall()

    check_loading(cli, "w.duckdb", query)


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

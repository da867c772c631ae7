"""What must hold of any warehouse. The DuckDB and PostgreSQL tests share it."""

from collections import Counter
from decimal import Decimal

import pytest

from tests.support import DEMO, EXAMPLES, ROOT, TRIANGLE, manifest, save, table

AWKWARD = ["'); DROP TABLE runs; --", 'a,"b"\n\\.', "\\N"]


def check_loading(cli, warehouse):
    target = warehouse.target
    query = warehouse.sql
    _rows_load_once_and_exactly(cli, target, query)
    _the_shipped_queries_agree_with_the_files(query)
    _only_overwrite_replaces_a_run(cli, target, query)


def _everything(query):
    names = ("runs", *manifest("run")["tables"], "transfers")
    return {name: Counter(query(f'SELECT * FROM "{name}"')) for name in names}


def _load(cli, target, folder, *flags, code=0):
    return cli("load", folder, f"--into={target}", "--booked-on=2026-01-31", *flags, code=code)


def _rows_load_once_and_exactly(cli, target, query):
    cli("run", *DEMO, "--decimals=2", "--out=run")
    cli(
        "settle",
        DEMO[0],
        f"--cancellations={EXAMPLES}/cancellations.csv",
        "--decimals=2",
        "--out=settle",
    )
    _load(cli, target, "run")
    for name in manifest("run")["tables"]:
        stored = table("run", name)
        loaded = query(f'SELECT {", ".join(stored.columns)} FROM "{name}"')
        assert Counter(loaded) == Counter(stored.rows())
    _load(cli, target, "settle")
    before = _everything(query)
    assert "already loaded" in _load(cli, target, "run")
    assert _everything(query) == before


def _the_shipped_queries_agree_with_the_files(query):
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


def _only_overwrite_replaces_a_run(cli, target, query):
    before = _everything(query)
    s, i, t = AWKWARD
    save("n", TRIANGLE, from_agent=[s, s, i], to_agent=[i, t, t])
    cli("run", "--networks=n", "--decimals=2", "--run-id=run", "--out=other")
    cli("run", "--networks=n", "--decimals=3", "--out=finer")
    assert "add --overwrite" in _load(cli, target, "other", code=2)
    assert "for runs with --decimals 2" in _load(cli, target, "finer", code=2)
    assert _everything(query) == before
    _load(cli, target, "other", "--overwrite")
    assert sorted(query("SELECT agent FROM summary")) == sorted((name,) for name in AWKWARD)
    assert _everything(query)["transfers"] == before["transfers"]

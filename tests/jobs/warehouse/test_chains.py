"""A chain of settlements in each kind of warehouse, which must never book anything twice."""

import shutil
from collections import Counter
from decimal import Decimal

import pytest

from liability_jobs.warehouse.lake import LakeTarget
from tests.databases import Warehouse, new_database
from tests.jobs.steps.register.quarry import (
    FROST,
    STRIKE,
    settle,
    write_networks,
    write_quarry_agreement,
)
from tests.lakes import Lakehouse
from tests.support import DEPLOY, manifest, table

LATE = "frost,Kiln,Yard,300,A3,"
VOID_STRIKE = [f"{row}void" for row in STRIKE]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The folder in which the first test that needs the settlements makes them."""
    return tmp_path_factory.mktemp("chain") / "settlements"


@pytest.fixture
def chain(cli, made):
    """Three months that follow each other, and other settlements that do not fit them."""
    if made.exists():
        shutil.copytree(made, ".", dirs_exist_ok=True)
        return
    write_quarry_agreement()
    last = [*FROST, LATE, *VOID_STRIKE, "fire,Quarry,Kiln,5,C1,"]
    settle(cli, "jan", [*FROST, *STRIKE], "--years=1/12")
    settle(cli, "feb", [*FROST, LATE, *STRIKE], "--years=1/12", "--since=jan")
    settle(cli, "mar", last, "--years=1/12", "--since=feb")
    settle(cli, "fork", last, "--since=jan")
    settle(cli, "other-feb", last, "--since=jan", "--run-id=feb")
    settle(cli, "other-mar", last, "--since=feb", "--run-id=mar")
    settle(cli, "april-as-mar", last, "--since=mar", "--run-id=mar")
    settle(cli, "half", [*FROST, *VOID_STRIKE], "--since=jan", "--tables=ledger")
    settle(cli, "whole", last, "--years=1/4")
    settle(cli, "whole-as-mar", last, "--run-id=mar")
    cli("run", f"--networks={write_networks()}", "--decimals=2", "--tables=sources", "--out=run")
    shutil.copytree(".", made)


def check_chain(cli, target, runs):
    cli("load", "run", target.into)
    cli("load", "mar", target.into)
    # Nothing there shows yet that January belongs to the chain.
    assert "load the second before it" in cli("load", "jan", target.into, code=2)
    cli("load", "feb", target.into)
    cli("load", "jan", target.into)
    reference = manifest("jan")["settings"]["agreement"]["reference"]
    assert runs() == [
        ("feb", "EUR", reference, manifest("jan")["identity"]),
        ("jan", "EUR", reference, None),
        ("mar", "EUR", reference, manifest("feb")["identity"]),
        ("run", None, None, None),
    ]
    for folder, message in (
        ("fork", "'feb' follows the same settlement"),
        ("other-feb", "cannot be replaced, as 'mar' follows it"),
        ("april-as-mar", "so it cannot replace it"),
        ("half", "lacks the table reversals"),
        ("whole", "would book their claims again"),
        ("whole-as-mar", "would book their claims again"),
    ):
        assert message in cli("load", folder, target.into, "--overwrite", code=2)
    target.assert_holds("mar")
    cli("load", "feb", target.into, "--booked-on=2026-02-28")
    cli("load", "other-mar", target.into, "--overwrite")
    assert [row[3] for row in runs()] == [
        manifest("jan")["identity"],
        None,
        manifest("feb")["identity"],
        None,
    ]


def test_a_database_takes_a_chain_in_any_order_and_no_fork(cli, chain, warehouse):
    query = "SELECT run_id, currency, agreement, follows FROM runs ORDER BY 1"
    check_chain(cli, warehouse, lambda: warehouse.sql(query))
    tables = warehouse.sql("SELECT table_name FROM information_schema.tables")
    assert not [name for (name,) in tables if "to_date" in name or "reasons" in name]


def test_a_lake_takes_a_chain_in_any_order_and_no_fork(cli, chain, lake):
    check_chain(cli, lake, lambda: lake.rows("runs", "run_id", "currency", "agreement", "follows"))


def test_a_fork_that_races_into_a_lake_is_not_entered(cli, chain, monkeypatch):
    lake = Lakehouse("delta:lake")
    cli("load", "feb", lake.into)
    monkeypatch.setattr(LakeTarget, "links", lambda _: [])  # As if it had looked before that load.
    assert "follows the same settlement" in cli("load", "fork", lake.into, code=2)
    assert lake.rows("runs", "run_id") == [("feb",)]


def test_the_shipped_queries_count_the_reversals(cli, chain, warehouse):
    for number, month in enumerate(("jan", "feb", "mar"), start=1):
        cli("load", month, warehouse.into, f"--booked-on=2026-{number:02}-28")
    monthly, net, closed = (
        warehouse.sql((DEPLOY / f"warehouse/{name}.sql").read_text())
        for name in ("monthly_totals", "net_position", "close_month")
    )
    assert [row[4] for row in monthly if row[3] == "Kiln"] == [1300, 100, -400]
    assert [row[3] for row in net if row[2] == "Yard"] == [-300, -1900]
    february = {row[1:] for row in closed if row[0].month == 2}
    payments = table("feb", "payments")["payer", "payee", "amount"].rows()
    assert february == {("designed", *payment) for payment in payments}
    paid, due = Counter(), Counter()
    for total, rows in ((paid, closed), (due, table("whole", "net_transfers").rows())):
        for *_, payer, payee, amount in rows:
            total.update({payer: amount, payee: -amount})
    assert paid == due
    assert paid["Yard"] == Decimal(-2200)


def test_the_table_runs_keeps_its_columns_until_an_agreement_comes(cli, chain):
    warehouse = Warehouse("w.duckdb")
    warehouse.sql(cli("schema", "--decimals=2"))
    cli("load", "run", warehouse.into)
    assert len(warehouse.sql("SELECT * FROM runs")[0]) == 4


def test_a_role_that_may_not_alter_runs_is_told_what_the_owner_must_do(cli, chain, server):
    owner = new_database(server)
    owner.sql(cli("schema", "--decimals=2"))
    owner.sql("CREATE ROLE clerk LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO clerk")
    into = owner.into.replace("postgres@", "clerk@")
    assert "schema --agreements" in cli("load", "jan", into)
    assert "schema --agreements" in cli("load", "feb", into, code=1)
    owner.sql(cli("schema", "--decimals=2", "--agreements"))
    cli("load", "feb", into)
    owner.assert_holds("feb")

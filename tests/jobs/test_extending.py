"""The recipes of docs/architecture.md, carried out as a later release would."""

from dataclasses import replace
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

from liability_jobs import run_tables, settle_tables
from liability_jobs.rules.table_rules import TABLE_RULES
from liability_jobs.spec.inputs import INPUTS, RULE_INPUTS
from liability_jobs.spec.outputs import OUTPUTS
from tests.jobs.later_release import add_a_fee_to_sources, add_a_table_of_worst_bills
from tests.support import TRIANGLE, save, table


@pytest.fixture
def run(cli):
    networks = save("n.parquet", TRIANGLE)
    return lambda *flags: cli("run", f"--networks={networks}", "--decimals=2", *flags)


def test_results_with_and_without_a_new_column_share_a_warehouse(cli, run, warehouse, monkeypatch):
    run("--out=first")
    run("--out=second")
    cli("load", "first", warehouse.into)
    add_a_fee_to_sources(monkeypatch)
    run("--out=later")
    for folder in ("later", "second"):
        cli("load", folder, warehouse.into)
    fees = warehouse.sql("SELECT run_id, fee FROM sources ORDER BY run_id")
    assert fees == [("first", None), ("later", Decimal("1.50")), ("second", None)]


def test_the_printed_schema_adds_a_new_column_to_an_older_warehouse(cli, warehouse, monkeypatch):
    warehouse.sql(cli("schema"))
    add_a_fee_to_sources(monkeypatch)
    warehouse.sql(cli("schema"))
    assert warehouse.sql("SELECT count(fee) FROM sources") == [(0,)]


def test_a_result_from_before_a_new_column_still_opens(cli, run, monkeypatch):
    run("--out=first")
    add_a_fee_to_sources(monkeypatch)
    assert "already complete" in run("--out=first")
    cli("verify", "first")
    cli("report", "first")
    cli("export", "first", "--out=sheets")
    assert "fee" not in pl.read_csv("sheets/sources.csv").columns


def test_a_new_table_gets_what_it_is_made_from_and_loads(cli, run, warehouse, monkeypatch):
    run("--out=first")
    cli("load", "first", warehouse.into)
    add_a_table_of_worst_bills(monkeypatch)
    assert "already complete" in run("--out=first")
    run("--out=later", "--tables=worst_bills")
    cli("load", "later", warehouse.into)
    # The cheapest path loses 3, of which s bears three quarters.
    worst = table("later", "worst_bills").select("agent", "worst").rows()
    assert sorted(worst) == [("i", 0.75), ("s", 2.25), ("t", 0)]
    warehouse.assert_holds("later")


def test_a_new_table_is_verified_by_its_keys_and_explained_in_a_workbook(cli, run, monkeypatch):
    add_a_table_of_worst_bills(monkeypatch)
    run("--out=o")
    cli("verify", "o")
    cli("export", "o", "--out=o.xlsx")
    headings = openpyxl.load_workbook("o.xlsx")["worst_bills"][1]
    assert (headings[-1].value, headings[-1].comment.text) == ("worst", "The largest bill.")

    too_few_keys = replace(OUTPUTS["worst_bills"], keys=("network_id",))
    monkeypatch.setitem(OUTPUTS, "worst_bills", too_few_keys)
    assert "worst_bills has 3 rows" in cli("verify", "o", code=1)


def test_each_tables_keys_are_among_its_columns():
    for declared in OUTPUTS.values():
        assert {column.name for column in declared.own_columns} >= set(declared.keys)
    # A claim with no id may be held in two events of one scenario.
    assert [name for name, declared in OUTPUTS.items() if not declared.keys] == ["held"]


@pytest.mark.parametrize(("command", "function"), [("run", run_tables), ("settle", settle_tables)])
def test_every_declared_input_is_an_argument_in_python(command, function):
    arguments = {own.argument for own in INPUTS.values() if command in own.commands}
    assert arguments <= function.__annotations__.keys()


def test_the_inputs_that_feed_a_rule_are_those_that_the_rules_name():
    """The command line cannot ask the rules, as loading them would slow `--help`."""
    tables = {rule.table for rule in TABLE_RULES.values()}
    assert set(RULE_INPUTS) == tables - {"shares"}  # Only an agreement has those.

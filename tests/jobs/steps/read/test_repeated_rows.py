"""Rows that agree in all our columns: a repeat, or two claims that another column tells apart."""

from pathlib import Path

import polars as pl
import pytest

from tests.jobs.input_files import HEADER, write_lines
from tests.jobs.steps.read.quarry import write_csv
from tests.support import save, table


def two_claims(layout, invoices):
    """One cancellation twice, in the folder c."""
    claim = {"scenario_id": "flood", "from_agent": "a", "to_agent": "b", "loss": 500}
    rows = pl.DataFrame([claim | {"invoice": invoice} for invoice in invoices])
    Path("c").mkdir()
    if layout == "row groups":
        rows.write_parquet("c/1.parquet", row_group_size=1)
    elif layout == "files":
        rows[:1].write_csv("c/1.csv")
        rows[1:].write_parquet("c/2.parquet")
    else:
        for number, invoice in enumerate(invoices):
            save(f"c/invoice={invoice}/{number}.parquet", rows[:1].drop("invoice").to_dict())
    return (
        "settle",
        f"--networks={write_lines('n.csv', HEADER, 'a,b,1')}",
        "--cancellations=c",
        "--out=o",
    )


@pytest.mark.parametrize("layout", ["row groups", "files", "folders"])
def test_two_invoices_are_not_one_claim(cli, monkeypatch, layout):
    monkeypatch.setattr("liability_jobs.steps.read.files.fingerprint._PIECE_ROWS", 1)
    command = two_claims(layout, ["A17", "A18"])
    assert "--ignore-column 'invoice'" in cli(*command, code=2)
    cli(*command, "--ignore-column=invoice")
    assert table("o", "ledger")["liability"].sum() == 500


@pytest.mark.parametrize(
    ("layout", "invoice"), [("row groups", "A17"), ("files", 17), ("files", 1.5), ("folders", 17)]
)
def test_one_invoice_twice_counts_once(cli, layout, invoice):
    assert "repeated identical rows" in cli(*two_claims(layout, [invoice, invoice]))
    assert table("o", "ledger")["liability"].sum() == 500


def test_other_tables_warn_of_the_column_that_tells_repeats_apart(validate):
    write_lines("s.csv", f"scenario_id,{HEADER},memo", "x,a,b,5,one", "x,a,b,5,two")
    log = validate(f"{HEADER},order", "a,b,1,7", "a,b,1,8", flags=["--scenarios=s.csv"])
    assert "only in the column 'order'" in log
    assert "only in the column 'memo'" in log


def test_order_lines_are_to_be_added_up_before_they_are_told_apart(cli):
    lines = [("from", "to", "loss"), ("Mill", "Maker", 500_000), ("Mill", "Maker", 200)]
    printed = cli("validate", f"--networks={write_csv('n.csv', lines)}", code=2)
    assert printed.index("add them up in one row") < printed.index("contract_id")
    assert "cancels only the one with the least loss" in printed

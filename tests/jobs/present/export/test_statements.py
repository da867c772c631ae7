"""The export of one firm's own figures."""

import unicodedata
from decimal import Decimal
from pathlib import Path

import polars as pl

from liability_jobs import run_tables
from tests.jobs.present.export.exported import column, csv_rows, sheets
from tests.support import DEMO, table


def test_a_statement_takes_a_number_as_an_id_and_warns_of_namesakes(caplog):
    edges = pl.DataFrame({"network_id": ["a", "b"], "from": 1, "to": 2, "loss": [10, 90]})
    run_tables(edges, out="o").export("statement", firm=1)
    assert pl.read_csv("statement/ledger.csv")["liability"].to_list() == [10, 90]
    assert "an agent of 2 networks" in caplog.text


def test_a_statement_has_the_firms_own_figures_and_the_total_that_they_rest_on(cli, settled):
    cli("export", "o", "--firm=i", "--out=i.xlsx")
    book = sheets("i.xlsx")
    values = {value for rows in book.values() for row in rows for value in row}
    assert {value for value in values if isinstance(value, float)} == {25.01, 100.04}
    assert column(book["ledger"], "total_loss") == [100.04]
    assert [row[-3:] for row in book["net_transfers"][1:]] == [("i", "t", 25.01)]
    assert column(book["cancellations"], "loss") == []


def test_an_owners_statement_covers_all_her_sites(cli):
    cli("run", *DEMO, "--decimals=2", "--out=plain")
    sites = ["Mine", "Smelter"]
    pl.DataFrame({"agent": sites, "owner": "Ore Group"}).write_csv("owners.csv")
    cli("run", *DEMO, "--owners=owners.csv", "--decimals=2", "--out=o")
    cli("export", "o", "--firm=Ore Group", "--out=csv")
    bills = table("plain", "ledger").filter(pl.col("agent").is_in(sites))["liability"]
    assert sorted(map(Decimal, column(csv_rows("csv/ledger.csv"), "liability"))) == sorted(bills)
    for name in ("ledger", "weights", "summary", "owners"):
        assert set(column(csv_rows(f"csv/{name}.csv"), "agent")) == set(sites)
    assert "belongs to 'Ore Group'" in cli("export", "o", "--firm=Mine", "--out=x", code=2)


def test_a_statement_keeps_nothing_of_the_export_that_it_replaces(cli):
    cli("run", *DEMO, "--out=o")
    cli("export", "o", "--out=csv")
    cli("export", "o", "--firm=Mine", "--out=csv")
    cli("export", "o", "--firm=Mine", "--out=fresh")
    replaced, fresh = (
        {f.name: f.read_bytes() for f in Path(d).iterdir()} for d in ("csv", "fresh")
    )
    assert replaced == fresh


def test_statements_get_names_that_differ_on_every_file_system(cli):
    alike = ["Acme", "ACME", "\u00c5s", "\u212bs", "Kap\u0131", "Kapi"]
    firms = [*alike, "Acme.", "Refinery"]
    run_tables(pl.DataFrame({"from": firms[:-1], "to": firms[1:], "loss": 7}), out="o")
    for firm in firms:
        cli("report", "o", f"--firm={firm}")
    names = {file.name for file in Path().glob("*.html")}
    assert len({unicodedata.normalize("NFD", name).upper() for name in names}) == len(firms)
    assert {name for name in names if "+" not in name} == {"o-Acme..html", "o-Refinery.html"}

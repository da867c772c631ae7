"""Results of format version 1 still open, and the same job still gives their rows."""

import duckdb

from tests.support import DEMO, FIXTURES, manifest, table


def test_format_version_1_still_opens(cli):
    for name in ("run", "settle"):
        assert manifest(FIXTURES / name)["format_version"] == 1
        cli("verify", FIXTURES / name)
        cli("load", FIXTURES / name, "--into=w.duckdb")
    assert "12,333.33" in cli(
        "explain", FIXTURES / "run", "--scenario=port-strike", "--source=Mine"
    )
    cli("report", FIXTURES / "run", "--out=report.html")
    with duckdb.connect("w.duckdb") as database:
        total = database.sql("SELECT sum(liability)::TEXT FROM ledger WHERE run_id = 'settle'")
        assert total.fetchall() == [("69636.15",)]


def test_the_same_job_still_gives_the_rows_of_format_version_1(cli):
    cli(
        "run",
        DEMO[0],
        "--draws=3",
        "--seed=7",
        "--distribution=lognormal:0.5",
        "--decimals=2",
        "--out=o",
    )
    assert table("o", "ledger").equals(table(FIXTURES / "draws", "ledger"))

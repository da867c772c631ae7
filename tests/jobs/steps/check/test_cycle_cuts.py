"""What cuts, the limits of follow, netting and yearly rates must get right."""

from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tests.jobs.steps.check.test_totals import HEADER, text
from tests.support import table


def run(cli, lines, *flags, code=0):
    return cli("run", f"--networks={text('n.csv', *lines)}", *flags, "--out=o", code=code)


def test_a_cut_makes_no_new_source(cli):
    edges = "m,s,100", "s,t,50", "s,r,60", "r,s,900", "r,t,1700"
    run(cli, [HEADER, *edges], "--cycles=cut")
    assert table("o", "sources")["source"].to_list() == ["m"]
    assert table("o", "ledger")["liability"].sum() == 150


def test_a_network_with_no_source_takes_those_that_the_cut_leaves(cli):
    log = run(cli, [HEADER, "a,b,9", "b,a,1", "b,t,5"], "--cycles=cut")
    assert table("o", "sources")["source"].to_list() == ["a"]
    assert "warning" in log


def test_a_cut_says_how_much_it_raised_the_cheapest_route(cli):
    log = run(cli, [HEADER, "s,a,10", "a,b,1", "b,a,2", "a,t,1000", "b,t,5"], "--cycles=cut")
    assert "'s' in network 'default', from 16 to 1,010" in log


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("liability_core.graph.states.MAX_GROUP_AGENTS", 2, "has a group of 3 agents"),
        ("liability_jobs.spec.limits.EDGES_PER_NETWORK", 12, "for one network is 12"),
        ("liability_core.graph.states.MAX_ARCS", 40, "for all networks together"),
    ],
)
def test_each_limit_of_follow_is_named(cli, monkeypatch, limit, value, message):
    monkeypatch.setattr(limit, value)
    edges = ["sa", "sb", "sc", "ab", "ac", "ba", "bc", "ca", "cb", "bt", "ct"]
    lines = [f"{network},{tail},{head},1" for network in "xyz" for tail, head in edges]
    assert message in run(cli, [f"network_id,{HEADER}", *lines], "--cycles=follow", code=2)


def test_strangers_do_not_pay_each_other(cli):
    text("n.csv", HEADER, "A,Y,1", "X,B,1")
    text("c.csv", f"scenario_id,{HEADER}", "fire,A,Y,100", "flood,X,B,70")
    cli("settle", "--networks=n.csv", "--cancellations=c.csv", "--out=o")
    paid = table("o", "net_transfers").select("payer", "payee", "amount").rows()
    assert paid == [("A", "Y", 100), ("X", "B", 70)]


def test_a_net_position_that_overflows_skips_only_its_network(cli):
    text("n.csv", f"network_id,{HEADER}", "big,a,b,1", "small,a,b,1")
    huge = [f"big,{event},a,b,{9 * 10**16}" for event in range(12)]
    text("c.csv", f"network_id,scenario_id,{HEADER}", *huge, "small,0,a,b,5")
    command = "settle", "--networks=n.csv", "--cancellations=c.csv", "--decimals=0"
    assert "the net position of 'a'" in cli(*command, "--out=failed", code=2)
    cli(*command, "--on-error=skip", "--out=o", code=3)
    assert table("o", "rejects")["network_id"].to_list() == ["big"]
    assert table("o", "net_transfers").select("network_id", "amount").rows() == [("small", 5)]


def test_a_one_in_200_loss_is_in_the_one_in_200_year(cli):
    text("k.csv", "network_id,source,probability", "big,A,0.005", "small,A,0.5")
    text("w.csv", "agent,owner", "A,Group")
    lines = f"network_id,{HEADER}", "big,A,B,1000000", "small,A,B,1000"
    run(cli, lines, "--shocks=k.csv", "--owners=w.csv", "--annual", "--return-periods=200")
    group = table("o", "portfolio").filter(pl.col("owner") == "Group")
    assert group["total"].item() == pytest.approx(1_000_000, rel=0.001)


def test_a_network_that_loses_nothing_shows_its_rate(cli):
    text("k.csv", "source,annual_rate", "a,0.37")
    run(cli, [HEADER, "a,b,0"], "--shocks=k.csv", "--annual")
    cli("report", "o", "--out=r.html")
    assert "0.37" in Path("r.html").read_text()


def test_an_export_is_per_year_without_the_table_annual(cli):
    text("k.csv", "source,annual_rate", "a,0.25")
    run(cli, [HEADER, "a,b,100"], "--shocks=k.csv", "--annual", "--tables=summary,comparison")
    cli("export", "o", "--tables=firms", "--out=x.xlsx")
    cells = {
        cell for sheet in openpyxl.load_workbook("x.xlsx") for row in sheet.values for cell in row
    }
    assert 25 in cells

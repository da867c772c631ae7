"""Ids that would cut a network in two are refused or warned of."""

from pathlib import Path

import polars as pl
import pytest

from tests.jobs.input_files import HEADER, expected_loss_of, write_edges
from tests.support import DEMO, table


@pytest.mark.parametrize(
    ("one", "other"),
    [("i", "i_x000D_"), ("i", '="i"'), ("i", "<b>i</b>"), ("1.5", "1.50"), ("-1", "-1.0")],
)
def test_a_chain_cut_by_two_spellings_is_warned_of(one, other, caplog):
    expected_loss_of(pl.DataFrame({"from": ["s", other], "to": [one, "t"], "loss": [1, 2]}))
    assert "ids that look alike" in caplog.text


@pytest.mark.parametrize("spelling", ["3e+05", '"300,000"'])
def test_one_number_in_two_spellings_does_not_cut_a_chain(cli, spelling):
    write_edges("1,300000,1", f"{spelling},2,2")
    said = cli("validate", "--networks=n.csv", code=2)
    assert "one id written as two numbers" in said
    assert "--assume literal-ids" in said


@pytest.mark.parametrize("cell", ['"1,2"', "1FS+2 days", "\"['1', '2']\""])
def test_a_list_or_a_link_is_not_billed_as_an_agent(cli, cell):
    write_edges("0,1,1", "0,2,1", f"{cell},3,1")
    said = cli("validate", "--networks=n.csv", code=2)
    assert "line 4" in said
    assert "liability convert" in said


def test_ids_that_are_vouched_for_are_billed_as_they_stand(cli):
    write_edges("Ash,300000,1", "3e+05,Oak,2", '"Ash,Oak",z,4')
    cli("run", "--networks=n.csv", "--assume=literal-ids", "--tables=ledger", "--out=o")
    billed = dict(table("o", "ledger").select("agent", "liability").rows())
    assert billed == {"Ash": 1, "3e+05": 2, "Ash,Oak": 4}


def test_leading_zeros_and_undirected_edges_are_warned_of_but_a_firms_comma_is_not(cli):
    write_edges('"Ash, Inc",042,1,Directed', "42,z,2,Undirected", header="from,to,loss,Type")
    said = cli("validate", "--networks=n.csv")
    assert "look alike, kept apart: 1 ('042' and '42'" in said
    assert "to_agent: 1 (n.csv, line 3)" in said.partition("marked as undirected")[2]
    assert "Ash" not in said


def test_a_firm_with_and_without_its_full_stop_is_warned_of(cli):
    Path("t.csv").write_text("from,to,loss\na,Acme Inc.,1\nAcme Inc,b,1\nAcme Ind.,b,1\n")
    log = cli("validate", "--networks=t.csv")
    assert "look alike, kept apart: 1 ('Acme Inc' and 'Acme Inc.'" in log


def test_one_id_written_as_two_numbers_is_refused(cli):
    Path("t.csv").write_text("from,to,loss\n1,12.0,1\n12,13.0,1\n")
    assert "'12' and '12.0'" in cli("validate", "--networks=t.csv", code=2)


def test_scenarios_and_networks_typed_two_ways_are_named(cli):
    Path("s.csv").write_text(
        "scenario_id,from,to,loss\nFlood,Mine,Smelter,1\nflood,Mine,Refinery,2"
    )
    assert "scenario_id 'Flood' and 'flood'" in cli("validate", DEMO[0], "--scenarios=s.csv")
    Path("n.csv").write_text("network_id,from,to,loss\n1,a,b,1\n1.0,b,c,2")
    assert "network_id '1' and '1.0'" in cli("validate", "--networks=n.csv", code=2)


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["False,Mill,1"], "ids that look like a null"),
        (["a,Wire-mill,1", "Wire mill,b,2"], "'Wire mill' and 'Wire-mill'"),
    ],
)
def test_doubtful_ids_are_warned_of(validate, lines, warning):
    assert warning in validate(HEADER, *lines)

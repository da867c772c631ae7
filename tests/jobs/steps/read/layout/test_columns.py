"""How a file's columns are matched to ours, and what the log says of them."""

from pathlib import Path

import pytest

from liability_jobs import InputError
from tests.jobs.steps.read.reading import read_edges, read_rows, refusal


def test_a_supplier_and_a_buyer_are_the_ends_of_an_edge():
    Path("n.csv").write_text("buyer_id,supplier_id,loss\nb,a,3\n")
    assert read_edges("n.csv") == [("a", "b", 3)]


def test_rs_unnamed_first_column_is_passed_over_or_given_by_position():
    Path("n.csv").write_text('"","from","to","loss"\n"1","a","b",5\n')
    assert read_edges("n.csv") == [("a", "b", 5)]
    Path("n.csv").write_text('"","to_agent","loss"\n"a","b",5\n')
    assert "--column 'networks.from_agent=#1'" in refusal("n.csv")
    assert read_edges("n.csv", columns=(("networks.from_agent", "#1"),)) == [("a", "b", 5)]


def test_the_log_says_how_columns_were_read(cli):
    Path("t.csv").write_bytes(
        "networkid,Vendor,to_agent,loss\nn,Müller,b,1\nn,müller,b,1\n".encode("cp1252")
    )
    log = cli("validate", "--networks=t.csv", "--column=from_agent=Vendor")
    assert "networks: reading 'Vendor' as from_agent, 'networkid' as network_id" in log
    assert "read as Windows-1252" in log
    assert "ids that look alike" in log
    wrong = "--column=from_agent=Vendor", "--column=loss=Cost"
    assert "no input has a column 'Cost'" in cli("validate", "--networks=t.csv", *wrong, code=2)


@pytest.mark.parametrize(
    "name", ["Annual prob.", "shock_prob", "Probability (%)", "Stress scenario", "Supply network"]
)
def test_other_names_for_optional_columns_stop_the_run(name):
    with pytest.raises(InputError, match="looks like the optional column"):
        read_rows(f"source,{name}\na,1\n", table="shocks")


def test_no_column_goes_unread_in_silence(cli):
    Path("n.csv").write_text("from,to,Penalty,chain\nTotal,Wire  mill,1,x\nWire mill,t,1,x\n")
    log = cli("validate", "--networks=n.csv", code=2)
    assert "its columns are 'from', 'to', 'Penalty', 'chain'. Map one with --column loss=" in log
    Path("s.csv").write_text("scenario_id,probability,from,to,loss\nx,1,Wire mill,t,1\n")
    log = cli("validate", "--networks=n.csv", "--scenarios=s.csv", "--column=networks.loss=Penalty")
    for expected in ("not reading 'chain'", "belong in --shocks", "totals row", "'Wire  mill' and"):
        assert expected in log

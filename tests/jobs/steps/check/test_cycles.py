"""What a cut of the cycles changes and says, and the limits of following them."""

import polars as pl
import pytest

from tests.jobs.input_files import HEADER, expected_loss_of, run_on_lines
from tests.support import table


def test_a_cut_that_makes_a_sink_is_warned_of(caplog):
    edges = pl.DataFrame({"from": [*"saba"], "to": [*"abat"], "loss": [5, 2, 1, 900]})
    assert expected_loss_of(edges, cycles="cut") == 7
    assert "cascades now end with them" in caplog.text


def test_a_cut_makes_no_new_source(cli):
    edges = "m,s,100", "s,t,50", "s,r,60", "r,s,900", "r,t,1700"
    run_on_lines(cli, [HEADER, *edges], "--cycles=cut")
    assert table("o", "sources")["source"].to_list() == ["m"]
    assert table("o", "ledger")["liability"].sum() == 150


def test_a_network_with_no_source_takes_those_that_the_cut_leaves(cli):
    log = run_on_lines(cli, [HEADER, "a,b,9", "b,a,1", "b,t,5"], "--cycles=cut")
    assert table("o", "sources")["source"].to_list() == ["a"]
    assert "warning" in log


def test_a_cut_says_how_much_it_raised_the_cheapest_route(cli):
    log = run_on_lines(
        cli, [HEADER, "s,a,10", "a,b,1", "b,a,2", "a,t,1000", "b,t,5"], "--cycles=cut"
    )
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
    assert message in run_on_lines(cli, [f"network_id,{HEADER}", *lines], "--cycles=follow", code=2)

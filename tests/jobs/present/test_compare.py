"""What changed between two results, against figures worked by hand."""

import json
import re
import shutil
from pathlib import Path

import polars as pl
import pytest

from liability_jobs import run_tables, settle_tables
from tests.jobs.input_files import HEADER_LINE, write_text
from tests.support import DEMO, FIXTURES, TRIANGLE

BY_FIRM = "network_id", "firm", "before", "after", "change"


def triangles(**direct):
    """By network, the loss of the edge s -> t. Under shapley, s bears 3/4 of it and i 1/4."""
    frames = (
        pl.DataFrame(TRIANGLE | {"loss": [100, loss, 900], "network_id": name})
        for name, loss in direct.items()
    )
    return pl.concat(frames)


@pytest.fixture
def compared(cli):
    def facts(before, after):
        return json.loads(cli("compare", before, after, "--log-format=json"))

    return facts


def rows(records, *keys):
    return [tuple(record[key] for key in keys) for record in records]


def test_changes_come_by_network_and_by_firm_with_the_largest_first(cli, compared):
    run_tables(triangles(east=400, north=400, west=400), out="a")
    run_tables(triangles(east=440, north=400, west=200), out="b")
    found = compared("a", "b")
    assert rows(found["totals"], "rule", "before", "after") == [("shapley", 1200, 1040)]
    assert rows(found["networks"], "network_id", "change") == [("west", -200), ("east", 40)]
    assert rows(found["firms"], *BY_FIRM) == [
        ("west", "s", 300, 150, -150),
        ("west", "i", 100, 50, -50),
        ("east", "s", 300, 330, 30),
        ("east", "i", 100, 110, 10),
    ]
    assert re.search(r"west +shapley +400 +200 +-200 +-50%", cli("compare", "a", "b"))


def test_the_same_inputs_under_another_name_change_nothing(cli, compared):
    triangles(east=400).write_csv("one.csv")
    shutil.copy("one.csv", "other.csv")
    run_tables("one.csv", out="a")
    run_tables("other.csv", out="b")
    found = compared("a", "b")
    assert found["networks"] == found["firms"] == found["differences"] == []
    assert "the inputs and settings are the same" in cli("compare", "a", "b")


def test_only_the_inputs_and_settings_that_differ_are_named(compared):
    options = {"draws": 2, "distribution": "lognormal:1"}
    shocks = pl.DataFrame({"source": ["s"]})
    run_tables(triangles(east=400), seed=1, out="a", **options)
    run_tables(triangles(east=440), shocks=shocks, seed=2, decimals=2, out="b", **options)
    networks, *others = compared("a", "b")["differences"]
    assert networks.startswith("The networks table differs")
    assert sorted(others) == [
        "The shocks table is given only after.",
        "decimals: none before, 2 after.",
        "seed: 1 before, 2 after.",
    ]


def test_a_network_that_comes_or_goes_is_shown_as_such(cli, compared):
    run_tables(triangles(east=400, old=200), out="a")
    run_tables(triangles(east=400, young=800), out="b")
    assert rows(compared("a", "b")["networks"], "network_id", "before", "after", "change") == [
        ("young", None, 800, 800),
        ("old", 200, None, -200),
    ]
    assert re.search(r"young .* new\s+old .* gone", cli("compare", "a", "b"))


def test_an_owner_is_one_firm_in_all_her_networks(compared):
    owners = pl.DataFrame({"agent": ["s", "i"], "owner": "Group"})
    run_tables(triangles(east=400, west=400), owners=owners, out="a")
    run_tables(triangles(east=440, west=200), owners=owners, out="b")
    assert rows(compared("a", "b")["firms"], *BY_FIRM[1:]) == [("Group", 800, 640, -160)]


def test_years_are_compared_by_the_year(compared):
    for out, rate in (("a", 0.5), ("b", 2)):
        shocks = pl.DataFrame({"source": "s", "annual_rate": rate})
        run_tables(triangles(east=400), shocks=shocks, annual=True, out=out)
    assert rows(compared("a", "b")["networks"], "before", "after") == [pytest.approx((200, 800))]


def test_settlements_are_compared_to_the_cent_and_never_with_a_run(cli, compared):
    for out, loss in (("a", "1000000000000.00"), ("b", "1000000000000.04")):
        lost = pl.DataFrame({"scenario_id": "fire", "from": "s", "to": "t", "loss": loss})
        settle_tables(pl.DataFrame(TRIANGLE), lost, decimals=2, out=out)
    assert rows(compared("a", "b")["firms"], "firm", "change") == [("s", "0.03"), ("i", "0.01")]
    run_tables(triangles(east=400), out="run")
    assert "compare two runs, or two settlements" in cli("compare", "a", "run", code=2)


def test_an_upgrade_changes_no_firm(cli, compared):
    shutil.copytree(FIXTURES / "run", "old")
    cli("run", *DEMO, "--rule=shapley", "--rule=local", "--decimals=2", "--out=new")
    found = compared("old", "new")
    totals = dict(rows(found["totals"], "rule", "after"))
    assert totals == pytest.approx({"local": 13300, "shapley": 9868.75})
    assert found["networks"] == found["firms"] == []


def test_the_contracts_that_changed_are_named(compared):
    Path("one.csv").write_text("from,to,loss\ns,i,1\ns,t,4\ni,t,9\ni,u,20\n")
    Path("two.csv").write_text("from,to,loss\ns,i,1\ns,t,4358.647\ni,t,9\ni,v,30\n")
    run_tables("one.csv", out="a")
    run_tables("two.csv", out="b")
    assert compared("a", "b")["contracts"] == [
        "s -> t was listed at 4 and now is at 4,358.65.",
        "i -> v is new.",
        "i -> u is gone.",
    ]
    Path("one.csv").unlink()
    assert "s -> t is cancelled only before." in compared("a", "b")["contracts"]


def test_a_rejected_network_is_no_saving():
    def night(name, loss, rules):
        edges = write_text(f"{name}.csv", f"network_id,{HEADER_LINE}a,s,t,10\nb,s,t,{loss}\n")
        return run_tables(edges, rules=rules, on_error="skip", out=name)

    before = night("before", "90", ["shapley"])
    night("after", "oops", ["shapley", "local"])
    changes = before.compare("after")
    assert changes.totals.rows() == [("shapley", 10, 10, 0)]
    assert "rejected after, such as 'b'" in str(changes)
    assert "only after has it: local" in str(changes)

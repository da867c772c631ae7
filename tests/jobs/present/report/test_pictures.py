"""The networks and curves that a report draws."""

import json
import re
from pathlib import Path

import pytest

from tests.jobs.present.report.pages import BOTH, cells
from tests.support import DEMO, TRIANGLE, save, table


def data_of(path):
    return json.loads(re.search(r'id="data".*?>(.*?)</script>', Path(path).read_text())[1])


def test_many_networks_can_be_searched_and_drawn(cli, opened):
    cli("generate", "tiered", "--networks=10", "--out=in")
    cli("run", "--networks=in", *BOTH, "--out=o")
    cli("report", "o")
    page = opened("o.html")
    name = table("o", "comparison")["network_id"][-1]
    page.fill("#rules input", name)
    assert [row[:2] for row in cells(page, "rules")] == [[name, "shapley"], [name, "local"]]
    page.select_option("#network", name)
    means = table("o", "summary").filter(network_id=name, rule="shapley")
    agent, mean = means.sort("mean_liability")["agent", "mean_liability"].row(-1)
    share = 100 * mean / means["mean_liability"].sum()
    assert f"{agent}: bears {share:.3g}% of the loss" in page.text_content("#drawing")


def test_a_large_network_is_drawn_in_part(cli, opened):
    cli("generate", "tiered", "--tiers=10,330,330,330", "--link=0.01", "--skip=0", "--out=in")
    cli("run", "--networks=in", *BOTH, "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert "of 1,000 agents" in page.inner_text("#caption")
    assert 10 < page.locator("#drawing circle").count() <= 32
    assert page.inner_text("#firms .count") == "Showing 50 of 1,000 rows."


def test_without_its_networks_table_only_cancelled_edges_are_drawn(cli, opened):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o")
    Path("n").unlink()
    cli("report", "o")
    page = opened("o.html")
    assert "only cancelled edges" in page.inner_text("#notes")
    assert page.locator("#drawing path").count() == 2


def test_curves_and_edge_shares_match_the_tables(cli):
    cli("run", DEMO[0], "--draws=2000", "--distribution=lognormal:1", "--out=o")
    cli("report", "o")
    (network,) = data_of("o.html")["networks"]
    totals = table("o", "outcomes")["total_loss"]
    steps = table("o", "cancellations")
    (curve,) = network["curves"]["total"]
    (view,) = network["views"]
    assert len(curve) > 40
    for amount, chance in curve:
        assert chance == pytest.approx((totals >= amount).mean(), abs=2.01 / len(totals))
    assert len(view["edges"]) == 13
    for tail, head, share in view["edges"]:
        lost = steps.filter(from_agent=view["agents"][tail][0], to_agent=view["agents"][head][0])
        assert share == pytest.approx(lost["loss"].sum() / totals.sum(), rel=1e-5)

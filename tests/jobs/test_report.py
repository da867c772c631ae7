"""The report, in a real browser."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.support import DEMO, TRIANGLE, save, table

HOSTILE = "</script><img src=x onerror=alert(1)><!-- $style"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium and not os.environ.get("LIABILITY_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser):
    context, trouble = browser.new_context(offline=True), []

    def visit(path):
        page = context.new_page()
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda r: r.url.startswith("file:") or trouble.append(r.url))
        page.goto(Path(path).resolve().as_uri())
        return page

    yield visit
    context.close()
    assert not trouble


def data_of(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text())[1])


def test_the_demo_report(cli, opened):
    cli("run", *DEMO, "--rule=shapley", "--rule=local", "--out=o")
    cli("report", "o")
    cli("verify", "o")
    page = opened("o.html")
    assert re.search(
        r"shapley\s+9,869\s+1\s.*local\s+13,300\s+1.348", page.inner_text("#rules"), re.S
    )
    gainers, losers = page.locator("#movers table").all_inner_texts()
    assert "Smelter\t4,400 → 985.7" in gainers
    assert "Foundry" in losers
    assert page.locator("#curves path").count() == 4
    assert (page.locator("#drawing circle").count(), page.locator("#drawing path").count()) == (
        9,
        13,
    )
    page.select_option("#rule", "local")
    assert page.inner_text("#movers-title") == "Who pays most under local"


def test_ids_stay_text(cli, opened):
    save("n", TRIANGLE, network_id=HOSTILE, from_agent=[HOSTILE, HOSTILE, "i"])
    cli("run", "--networks=n", f"--run-id={HOSTILE}", "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert page.locator("img").count() == 0
    for part in ("#title", "#network", "#movers"):
        assert HOSTILE in page.inner_text(part)


def test_many_networks_can_be_searched(cli, opened):
    cli("generate", "tiered", "--networks=600", "--out=in")
    cli("run", "--networks=in", "--rule=shapley", "--rule=local", "--out=o")
    cli("report", "o")
    page = opened("o.html")
    page.fill("#search", "599")
    page.click("#networks button")
    assert page.inner_text("#network").startswith("Network net-599")


def test_a_large_network_is_drawn_in_part(cli, opened):
    cli("generate", "tiered", "--tiers=10,8330,8330,8330", "--link=0.0003", "--skip=0", "--out=in")
    cli("run", "--networks=in", "--rule=shapley", "--rule=local", "--out=o")
    shutil.rmtree("in")
    cli("report", "o")
    page = opened("o.html")
    assert "of 25,000 agents" in page.inner_text("#caption")
    assert "only cancelled edges" in page.inner_text("#notes")
    assert 10 < page.locator("#drawing circle").count() < 100
    assert Path("o.html").stat().st_size < 100_000


def test_curves_and_edge_frequencies_match_the_tables(cli):
    cli("run", DEMO[0], "--draws=2000", "--distribution=lognormal:1", "--out=o")
    cli("report", "o")
    (network,) = data_of("o.html")["networks"]
    totals, steps = table("o", "outcomes")["total_loss"], table("o", "cancellations")
    (curve,) = network["curves"]["total"]
    assert len(curve) > 50
    for amount, chance in curve:
        assert chance == pytest.approx((totals >= amount).mean(), abs=2.01 / len(totals))
    for tail, head, *chance in network["edges"]:
        edge = {"from_agent": network["agents"][tail], "to_agent": network["agents"][head]}
        assert sum(chance) == pytest.approx(len(steps.filter(**edge)) / len(totals))


def test_what_a_report_needs_and_where_it_may_go(cli):
    cli("run", *DEMO, "--tables=ledger", "--out=thin")
    assert "needs summary and comparison" in cli("report", "thin", code=2)
    cli("run", *DEMO, "--tables=summary,comparison", "--out=o")
    assert "may hold only the result" in cli("report", "o", "--out=o/report.html", code=2)
    Path("mine.html").write_text("mine")
    assert "is not a report" in cli("report", "o", "--out=mine.html", code=2)
    cli("report", "o")
    cli("report", "o")

"""A real browser, and reports of a large result to open in it."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from liability_jobs import propose, run_tables, settle_tables
from tests.jobs.present.report.pages import FIRMS


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser):
    context = browser.new_context(offline=True)
    trouble = []

    def visit(path):
        page = context.new_page()
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.set_default_timeout(10_000)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda r: r.url.startswith("file:") or trouble.append(r.url))
        page.goto(Path(path).resolve().as_uri())
        return page

    yield visit
    context.close()
    assert not trouble


@pytest.fixture(scope="session")
def forty(tmp_path_factory):
    """A year of 40 firms in five tiers, and a settlement, in hundreds of millions."""
    folder = tmp_path_factory.mktemp("forty")
    random = np.random.default_rng(0)
    pairs = [(k, k // 8 * 8 + 8 + (k + step) % 8) for k in range(32) for step in (0, 3)]
    edges = pl.DataFrame(
        [(FIRMS[a], FIRMS[b], random.integers(2e10, 9e10) / 100) for a, b in pairs],
        ["from_agent", "to_agent", "loss"],
        orient="row",
    )
    shocks = pl.DataFrame({"source": FIRMS[:8], "annual_rate": 0.3})
    options = {"rules": ["shapley", "local"], "decimals": 2}
    year = run_tables(edges, shocks=shocks, annual=True, out=folder / "year", **options)
    lost = edges[::16].with_columns(scenario_id=pl.lit("The flood of March"))
    settled = settle_tables(edges, lost, out=folder / "settled", **options)
    proposal = propose(
        {"networks": edges, "shocks": shocks}, folder / "p", draws=3000, currency="EUR"
    )
    return {
        "proposal": proposal.report,
        "offer": proposal.offers[FIRMS[29]],
        "bill": settled.report(firm=FIRMS[8], currency="EUR"),
        "year": year.report(currency="EUR"),
        "statement": year.report(firm=FIRMS[9], currency="EUR"),
        "settlement": settled.report(currency="EUR"),
    }

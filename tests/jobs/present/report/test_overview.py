"""The report, in a real browser."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from liability_jobs import propose, run_tables, settle_tables
from tests.support import DEMO, EXAMPLES, TRIANGLE, save, table

MARKUP = "</script><img src=x onerror=alert(1)><!-- $style"
BOTH = "--rule=shapley", "--rule=local"
FIRMS = [
    f"{place} {trade} {form}"
    for place in ("Nordrhein-Westfälische", "Guangdong Wanmao", "Mediterranean", "Åland", "WMW")
    for trade in ("Präzisionswerkzeuge", "Semiconductor Materials", "Wire & Cable", "Chemicals")
    for form in ("GmbH & Co. KG", "International Holdings Limited")
]
# A4 less the page's margins, in CSS pixels.
PRINTED_WIDTH = 703
# Whatever reaches past the page or its own cell, and every word that is split over two lines.
CLIPPED = """() => {
  const width = document.documentElement.clientWidth, found = [];
  if (document.documentElement.scrollWidth > width) found.push("the page");
  for (const cell of document.querySelectorAll("th, td, .card, .bars .number, #advice")) {
    if (!cell.checkVisibility()) continue;
    const box = cell.getBoundingClientRect();
    if (box.left < 0 || box.right > width + 1 || cell.scrollWidth > cell.clientWidth + 1)
      found.push(cell.textContent);
    const texts = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT), range = new Range();
    while (texts.nextNode()) {
      for (const word of texts.currentNode.data.matchAll(/[^\\s-]+/g)) {
        range.setStart(texts.currentNode, word.index);
        range.setEnd(texts.currentNode, word.index + word[0].length);
        const lines = [...range.getClientRects()];
        const isOutside = lines.some((own) => own.left < box.left - 1 || own.right > box.right + 1);
        if (isOutside || new Set(lines.map((own) => own.top)).size > 1) found.push(word[0]);
      }
    }
  }
  return found;
}"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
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
        page.set_default_timeout(10_000)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda r: r.url.startswith("file:") or trouble.append(r.url))
        page.goto(Path(path).resolve().as_uri())
        return page

    yield visit
    context.close()
    assert not trouble


@pytest.fixture(scope="module")
def forty(tmp_path_factory):
    """A year of 40 firms in five tiers, and a settlement, in hundreds of millions."""
    folder, random = tmp_path_factory.mktemp("forty"), np.random.default_rng(0)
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


def cells(page, section):
    script = "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return page.locator(f"#{section} tbody tr").evaluate_all(script)


def column(page, section, index):
    return [row[index] for row in cells(page, section)]


def number(text):
    return float(text.replace(",", ""))


def data_of(path):
    return json.loads(re.search(r'id="data".*?>(.*?)</script>', Path(path).read_text())[1])


def headlines(page):
    return page.locator("#headlines strong").all_inner_texts()


def test_a_triangle_is_reported_as_worked_by_hand(cli, opened):
    cli("run", f"--networks={save('n', TRIANGLE, loss=[100, 400, 900])}", *BOTH, "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert headlines(page) == ["1,000", "400", "600", "1 of 2"]
    assert "but s would pay more" in page.inner_text("#advice")
    assert page.locator("#gains .number").all_inner_texts() == ["+800 (89%)", "-200 (200%)"]
    gain, loss = (page.locator(f"#gains .{side}").bounding_box() for side in ("up", "down"))
    assert gain["width"] == pytest.approx(4 * loss["width"], rel=0.01)
    assert gain["x"] == pytest.approx(loss["x"] + loss["width"], abs=1)
    # Bears today, bears, gains, saves, incurs.
    assert cells(page, "firms") == [
        ["s", "100", "300", "-200", "-200%", "0"],
        ["i", "900", "100", "+800", "+89%", "0"],
        ["t", "0", "0", "0", "–", "400"],
    ]
    assert cells(page, "suppliers") == [["s", "100.0%", "400", "100.0%"]]
    assert cells(page, "contracts") == [["s", "t", "100.0%", "400", "100.0%"]]


def test_the_fees_of_the_terms_are_in_every_figure(cli, opened):
    """Without fees, s would bear 240 and i 160."""
    save("n", TRIANGLE, loss=[100, 400, 900])
    Path("terms.csv").write_text("party;factor;fee\ns;0,5;-150,25\ni;1;150,25\n")
    cli("run", "--networks=n", "--terms=terms.csv", "--rule=designed", "--rule=local", "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert cells(page, "firms")[1] == ["s", "100", "89.8", "-150", "+10.2", "+10%", "0"]
    assert cells(page, "cases")[1] == ["s", "100", "89.8"]
    Path("terms.csv").unlink()
    cli("report", "o")
    assert "Any fees are not in these figures" in opened("o.html").inner_text("#answers")


def test_a_group_is_measured_against_owner_local_and_a_pool_shows_its_outsiders(cli, opened):
    save("n", {"from": [*"ssab"], "to": [*"abtt"], "loss": [1, 2, 100, 50]})
    save("owners", {"agent": ["s", "a"], "owner": "G"})
    save("members", {"party": ["s", "b"]})
    pages = {}
    for name, flags in {
        "naive": ["--owners=owners"],
        "true": ["--owners=owners", "--rule=owner-local"],
    }.items():
        cli("run", "--networks=n", *BOTH, *flags, f"--out={name}")
        cli("report", name)
        pages[name] = opened(f"{name}.html")
    assert "may be overstated" in pages["naive"].inner_text("#answers")
    assert headlines(pages["true"])[:3] == ["52.0", "52.0", "0"]
    assert "saves nothing" in pages["true"].inner_text("#advice")

    save("n", {"from": [*"ssab"], "to": [*"batt"], "loss": [1, 2, 100, 50]})
    cli("run", "--networks=n", *BOTH, "--members=members", "--out=pool")
    cli("report", "pool")
    assert headlines(opened("pool.html")) == ["51.0", "2.00", "49.0", "100"]
    cli("export", "pool", "--out=sheets")
    assert 'outsiders,"They pay 100 more under' in Path("sheets/assumptions.csv").read_text()


def test_the_demo_report_shows_the_figures_of_its_tables(cli, opened):
    cli("run", *DEMO, *BOTH, "--out=o")
    cli("report", "o")
    cli("verify", "o")
    page = opened("o.html")
    assert [row[:2] for row in cells(page, "rules")] == [
        ["shapley", "9,870"],
        ["local", "13,300"],
    ]
    summary = table("o", "summary").filter(rule="shapley")
    for section, index, measure in (("firms", 2, "mean_liability"), ("cases", 2, "tvar_99")):
        shown = {row[0]: number(row[index]) for row in cells(page, section)}
        due = {agent: float(f"{value:.3g}") for agent, value in summary["agent", measure].rows()}
        assert dict.fromkeys(due, 0) | shown == due
    for part, count in {"#curves path": 4, "#drawing circle": 9, "#drawing path": 13}.items():
        assert page.locator(part).count() == count
    page.select_option("#rule", "local")
    assert "Smelter: bears 33.1% of the loss" in page.text_content("#drawing")  # 4,400 of 13,300.


def test_an_owner_is_shown_with_the_sum_of_her_sites(cli, opened):
    save("n", TRIANGLE, loss=[100, 400, 900])
    save("owners", {"agent": ["s", "i"], "owner": "Group"})
    save("shocks", {"source": ["s"], "annual_rate": [0.5]})
    cli("run", "--networks=n", "--owners=owners", "--shocks=shocks", "--annual", "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert cells(page, "firms")[0] == ["Group", "0", "0", "200", "200"]
    assert cells(page, "sites")[:2] == [["Group", "i", "50.0"], ["Group", "s", "150"]]
    assert cells(page, "years")[0][:2] == ["Group", "1,200"]
    # At a rate of 1/2, a year has at most one shock with chance 0.910, two 0.986, three 0.998.
    totals = list(map(number, cells(page, "periods")[0][1:]))
    assert totals == pytest.approx([400, 800, 800, 1200, 1200, 1200], rel=0.005)


def test_a_settlement_says_who_pays_whom(cli, opened):
    save("lost", {"scenario_id": ["fire"], "from_agent": "s", "to_agent": "t", "loss": 100.04})
    save("n", TRIANGLE)
    cli("settle", "--networks=n", "--cancellations=lost", "--decimals=2", "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert cells(page, "payments") == [["s", "t", "75.03"], ["i", "t", "25.01"]]
    assert cells(page, "events") == [["fire", "s", "1", "100.04"]]
    assert "To be paid 100.04 by 2 firms, to 1" in " ".join(page.inner_text("#answers").split())


@pytest.mark.parametrize("kind", ["year", "statement", "settlement", "bill", "proposal", "offer"])
def test_nothing_is_clipped_on_any_screen_or_in_print(forty, opened, kind):
    page = opened(forty[kind])
    page.locator("details").evaluate_all("all => all.forEach((own) => (own.open = true))")
    assert re.search(r"\d{3},\d{3},\d{3}", page.inner_text("main"))
    for width in (390, 1366, 1920):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(CLIPPED) == [], width
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": 900})
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.evaluate(CLIPPED) == [], "print"
    assert page.evaluate("document.querySelector('#drawing')?.scrollWidth ?? 0") <= PRINTED_WIDTH


def test_the_answer_and_its_chart_are_on_the_first_screen(forty, opened):
    page = opened(forty["proposal"])
    page.set_viewport_size({"width": 1366, "height": 768})
    chart = page.locator("#gains").bounding_box()
    assert chart["y"] + chart["height"] <= 768


def test_an_offer_prints_on_two_pages_at_most(forty, opened):
    printed = opened(forty["offer"]).pdf(prefer_css_page_size=True)
    assert len(re.findall(rb"/Type\s*/Page\b", printed)) in (1, 2)


def test_the_search_for_clipped_cells_finds_them(forty, opened):
    page = opened(forty["year"])
    page.add_style_tag(content="table { table-layout: fixed; width: 500px } td { overflow: clip }")
    assert column(page, "firms", 2)[0] in page.evaluate(CLIPPED)


def test_every_firm_is_listed_with_three_digits(forty, opened):
    rows = cells(opened(forty["year"]), "firms")
    assert sorted(row[0] for row in rows) == sorted(FIRMS)
    assert all(number(text) == float(f"{number(text):.3g}") for row in rows for text in row[1:4])


def test_a_heading_sorts_by_value_and_a_second_click_reverses(forty, opened):
    page = opened(forty["year"])
    changes = list(map(number, column(page, "firms", 3)))
    assert min(changes) < 0 < max(changes)
    for is_falling in (True, False):
        page.click("#firms th:has-text('Gains')")
        assert list(map(number, column(page, "firms", 3))) == sorted(changes, reverse=is_falling)
    page.click("#firms th:has-text('Firm')")
    assert column(page, "firms", 0)[0] == "Åland Chemicals GmbH & Co. KG"


def test_a_search_reaches_rows_that_are_not_yet_shown(forty, opened):
    page, paying = opened(forty["year"]), sorted(FIRMS[:32])
    assert len(cells(page, "years")) < len(paying)
    page.fill("#years input", "wire & CABLE")
    assert sorted(column(page, "years", 0)) == [name for name in paying if "Cable" in name]
    page.fill("#years input", "")
    page.click("#years .more")
    assert sorted(column(page, "years", 0)) == paying


def test_a_currency_labels_the_amounts(cli, opened):
    cli("run", *DEMO, "--out=o")
    cli("report", "o", "--currency=EUR")
    page = opened("o.html")
    assert "EUR\u00a09,870" in page.inner_text("#answers")
    assert "In EUR." in page.inner_text("#firms")


def test_a_statement_has_no_other_firms_figures(cli, opened):
    lost = f"--cancellations={EXAMPLES}/cancellations.csv"
    cli("settle", DEMO[0], lost, "--decimals=2", "--tables=ledger,cancellations", "--out=o")
    cli("report", "o", "--firm=Smelter")
    ledger, steps = table("o", "ledger"), table("o", "cancellations")
    (own,) = ledger.filter(agent="Smelter")["liability"]
    assert cells(opened("o-Smelter.html"), "bills") == [
        ["march-flood", "Mine", "43,960.35", "0.14285714", f"{own:,}"]
    ]
    others = {*ledger["liability"], *steps.filter(pl.col("to_agent") != "Smelter")["loss"]} - {own}
    source = Path("o-Smelter.html").read_text()
    assert len(others) > 5
    assert [x for x in others if f"{x:,}" in source or str(x) in source] == []


def test_users_text_stays_text(cli, opened):
    save("n", TRIANGLE, network_id=MARKUP, from_agent=[MARKUP, MARKUP, "i"])
    cli("run", "--networks=n", f"--run-id={MARKUP}", "--out=o")
    cli("report", "o", f"--currency={MARKUP}")
    cli("report", "o", f"--firm={MARKUP}", "--out=firm.html")
    page, statement = opened("o.html"), opened("firm.html")
    page.click("#firms th:has-text('Firm')")
    assert page.locator("img").count() == statement.locator("img").count() == 0
    for part in ("#title", "#answers", "#network", "#firms tbody", "#drawing"):
        assert MARKUP in page.text_content(part)
    assert MARKUP in statement.inner_text("#title")
    proposal = propose("n", "p", draws=50, spreads=1, currency=MARKUP)
    for path in (proposal.report, proposal.offers[MARKUP]):
        page = opened(path)
        assert page.locator("img").count() == 0
        assert MARKUP in page.text_content("#answers")


def test_many_networks_can_be_searched_and_drawn(cli, opened):
    cli("generate", "tiered", "--networks=10", "--out=in")
    cli("run", "--networks=in", *BOTH, "--out=o")
    cli("report", "o")
    page, name = opened("o.html"), table("o", "comparison")["network_id"][-1]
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
    totals, steps = table("o", "outcomes")["total_loss"], table("o", "cancellations")
    (curve,), (view,) = network["curves"]["total"], network["views"]
    assert len(curve) > 40
    for amount, chance in curve:
        assert chance == pytest.approx((totals >= amount).mean(), abs=2.01 / len(totals))
    assert len(view["edges"]) == 13
    for tail, head, share in view["edges"]:
        lost = steps.filter(from_agent=view["agents"][tail][0], to_agent=view["agents"][head][0])
        assert share == pytest.approx(lost["loss"].sum() / totals.sum(), rel=1e-5)


def test_a_report_is_never_written_under_the_name_of_a_pdf(cli):
    cli("run", *DEMO, "--out=o")
    assert "print it from a browser" in cli("report", "o", "--out=x.pdf", code=2)
    assert not Path("x.pdf").exists()


def test_what_a_report_needs_and_where_it_may_go(cli):
    cli("run", *DEMO, "--tables=ledger", "--out=thin")
    assert "needs summary and comparison" in cli("report", "thin", code=2)
    cli("run", *DEMO, "--tables=summary,comparison", "--out=o")
    assert "may hold only the result" in cli("report", "o", "--out=o/report.html", code=2)
    Path("mine.html").write_text("mine")
    assert "is not an untouched report" in cli("report", "o", "--out=mine.html", code=2)
    cli("report", "o")
    cli("report", "o")

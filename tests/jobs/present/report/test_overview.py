"""The figures that a run's report shows, in a real browser."""

import re
from pathlib import Path

import polars as pl
import pytest

from tests.jobs.input_files import networks_flag
from tests.jobs.present.report.pages import BOTH, cells, number
from tests.support import DEMO, EXAMPLES, TRIANGLE, save, table


def words(text):
    return " ".join(text.split())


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
    ledger = table("o", "ledger")
    steps = table("o", "cancellations")
    (own,) = ledger.filter(agent="Smelter")["liability"]
    assert cells(opened("o-Smelter.html"), "bills") == [
        ["march-flood", "Mine", "43,960.35", "0.14285714", f"{own:,}"]
    ]
    others = {*ledger["liability"], *steps.filter(pl.col("to_agent") != "Smelter")["loss"]} - {own}
    source = Path("o-Smelter.html").read_text()
    assert len(others) > 5
    assert [x for x in others if f"{x:,}" in source or str(x) in source] == []


def test_a_gain_is_worked_out_before_its_amounts_are_rounded(cli):
    given = networks_flag(("s", "m", 314_159_265), ("m", "t", 314_159_865))
    cli("run", given, "--rule=shapley", "--rule=local", "--decimals=2", "--out=o")
    cli("report", "o")
    page = re.sub(r"(?s)<(style|script).*?</\1>", "", Path("o.html").read_text())
    assert "m 314,000,000 314,000,000 +300 " in words(re.sub("<[^>]*>", " ", page))

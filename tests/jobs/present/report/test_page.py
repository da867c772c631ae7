"""What a report needs, where it may go, and how it treats users' text."""

from pathlib import Path

from liability_jobs import propose
from tests.support import DEMO, TRIANGLE, save

MARKUP = "</script><img src=x onerror=alert(1)><!-- $style"


def test_users_text_stays_text(cli, opened):
    save("n", TRIANGLE, network_id=MARKUP, from_agent=[MARKUP, MARKUP, "i"])
    cli("run", "--networks=n", f"--run-id={MARKUP}", "--out=o")
    cli("report", "o", f"--currency={MARKUP}")
    cli("report", "o", f"--firm={MARKUP}", "--out=firm.html")
    page = opened("o.html")
    statement = opened("firm.html")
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

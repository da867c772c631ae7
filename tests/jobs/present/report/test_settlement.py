"""The report of a settlement, in a real browser."""

from tests.jobs.present.report.pages import cells
from tests.support import TRIANGLE, save


def test_a_settlement_says_who_pays_whom(cli, opened):
    save("lost", {"scenario_id": ["fire"], "from_agent": "s", "to_agent": "t", "loss": 100.04})
    save("n", TRIANGLE)
    cli("settle", "--networks=n", "--cancellations=lost", "--decimals=2", "--out=o")
    cli("report", "o")
    page = opened("o.html")
    assert cells(page, "payments") == [["s", "t", "75.03"], ["i", "t", "25.01"]]
    assert cells(page, "events") == [["fire", "s", "1", "100.04"]]
    assert "To be paid 100.04 by 2 firms, to 1" in " ".join(page.inner_text("#answers").split())

"""A report's long tables can be sorted and searched."""

from tests.jobs.present.report.pages import FIRMS, cells, column, number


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
    page = opened(forty["year"])
    paying = sorted(FIRMS[:32])
    assert len(cells(page, "years")) < len(paying)
    page.fill("#years input", "wire & CABLE")
    assert sorted(column(page, "years", 0)) == [name for name in paying if "Cable" in name]
    page.fill("#years input", "")
    page.click("#years .more")
    assert sorted(column(page, "years", 0)) == paying

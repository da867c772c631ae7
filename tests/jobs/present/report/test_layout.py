"""A report fits every screen and the printed page."""

import re
import shutil
import subprocess

import pytest

from tests.jobs.present.report.pages import column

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


def printed_pages(page):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on the PATH")
    printed = page.pdf(prefer_css_page_size=True)
    text = subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=printed)
    return text.decode().split("\f")[:-1]


def test_an_offer_prints_on_two_pages_before_its_annex(forty, opened):
    pages = printed_pages(opened(forty["offer"]))
    assert len(pages) == 3
    assert "Signature" in pages[1]
    assert pages[2].lstrip().startswith("Annex for")


def test_in_print_a_table_has_its_headings_on_every_page_and_all_its_rows(forty, opened):
    page = opened(forty["proposal"])
    page.add_style_tag(content="#trials td { height: 200px }")
    pages = printed_pages(page)
    with_rows = [text for text in pages if re.search(r"[+-]\d+% +[+-]\d+%", text)]
    assert len(with_rows) > 3
    assert all("Playbook" in text for text in with_rows)
    assert "Showing" not in "".join(pages)


def test_the_search_for_clipped_cells_finds_them(forty, opened):
    page = opened(forty["year"])
    page.add_style_tag(content="table { table-layout: fixed; width: 500px } td { overflow: clip }")
    assert column(page, "firms", 2)[0] in page.evaluate(CLIPPED)

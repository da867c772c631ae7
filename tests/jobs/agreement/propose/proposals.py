"""Inputs for a proposal, and ways to read what it writes."""

import re
from pathlib import Path

import openpyxl

from tests.jobs.brute_force import frame
from tests.support import EXAMPLES

BIKES = EXAMPLES / "bikes.xlsx"

# Under local s pays only 1, which the least factor cannot match. So it gets a fee.
EDGES = [("s", "i", 1), ("s", "t", 4000), ("i", "t", 9000), ("i", "u", 9500)]

STEEP = frame("from to loss", EDGES)
LOST = frame("scenario_id from to loss", [("fire", "s", "t", 4321.99), ("flood", "s", "t", 17.01)])
# Screws pays little, and has no choice. After its shock, Port must cancel a very large contract.
INSURER = {
    "networks": frame(
        "from to loss",
        [
            ("Screws", "Port", 100),
            ("Port", "Shop", 100_000),
            ("Mill", "Port", 10_000),
            ("Mill", "Barge", 15_000),
            ("Barge", "Shop", 10_000),
        ],
    ),
    "shocks": frame("source annual_rate", [("Mill", 1), ("Screws", 1)]),
}
FEW = {"draws": 400, "spreads": [0.25, 0.5]}


def sheets(path):
    return {sheet.title: list(sheet.values)[1:] for sheet in openpyxl.load_workbook(path)}


def text_of(path):
    page = re.sub(r"<(style|script)\b.*?</\1>", "", Path(path).read_text(), flags=re.S)
    return " ".join(re.sub("<[^>]*>", " ", page).split())


def without_terms(prefix):
    """At a small spread c never pays, and there is nothing to save that could win it over."""
    a, b, c, t, u = (prefix + name for name in "abctu")
    return [(a, b, 20), (a, c, 50), (b, t, 5), (c, t, 50), (b, u, 1)]

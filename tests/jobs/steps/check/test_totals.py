"""A row that is the total of other rows is not taken for an edge."""

from random import Random

import pytest

from tests import oracles
from tests.jobs.input_files import HEADER


@pytest.mark.parametrize(
    "total",
    [
        "Mine Total,(blank),250",
        "Mine Ergebnis,(Leer),250",
        "Jumla Mine,(tupu),250",
        "Mine,Total,250",
        "Grand Total,(blank),290",
    ],
)
def test_the_totals_of_a_pivot_table_are_refused(validate, total):
    lines = HEADER, "Mine,Smelter,100", "Mine,Refinery,150", total, "Smelter,Shop,40"
    log = validate(*lines, code=2)
    assert "line 4" in log
    assert "is the sum of other rows" in log
    assert "may be totals" in validate(*lines, flags=["--assume=literal-ids"])


def test_correct_networks_of_small_whole_losses_hold_no_totals(validate):
    random = Random(0)
    lines = [f"network_id,{HEADER}"]
    for network in range(1500):
        for tail, head in oracles.random_graph(random, random.randint(3, 8)):
            lines.append(f"{network},Plant {tail},Plant {head},{random.randint(1, 3)}")
    assert "of other" not in validate(*lines)


@pytest.mark.parametrize(
    "lines",
    [
        ["Mine,a,1", "Mine,b,1", "Mine 2,Shop,2"],
        [f"{mine},{end}" for mine in "xyz" for end in ("a,10", "b,10", "c,20")],
    ],
)
def test_sums_that_chance_explains_are_not_refused(validate, lines):
    assert "The inputs are valid" in validate(HEADER, *lines)

"""Amounts as people type them: decimal marks, thousands and percentages."""

import pytest

from liability_jobs import InputError
from tests.jobs.input_files import COLUMNS, ledger_rows, write_cells
from tests.jobs.steps.read.reading import read_rows


def losses(*texts, separator=";", **reading):
    lines = [("from", "to", "loss"), *(("a", "b", f'"{text}"') for text in texts)]
    return [row[2] for row in read_rows("\n".join(map(separator.join, lines)), **reading)]


@pytest.mark.parametrize("order", [1, -1])
def test_networks_that_disagree_on_the_decimal_mark_are_not_skipped_one_by_one(cli, order):
    others = [["east", "a", "b", "0.5"], ["west", "a", "b", "7,5"]][::order]
    write_cells("n.csv", [["network_id", *COLUMNS], ["good", "a", "b", "3.125"], *others], ";")
    assert "use one style" in cli("run", "--networks=n.csv", "--on-error=skip", "--out=o", code=2)


def test_a_skipped_network_does_not_decide_the_decimal_mark_of_another(cli):
    rows = [["good", "a", "b", "3.125"], ["loop", "a", "a", "7,5"]]
    write_cells("n.csv", [["network_id", *COLUMNS], *rows], ";")
    given = "run", "--networks=n.csv", "--on-error=skip", "--out=o"
    assert "pass --decimal-mark" in cli(*given, code=2)
    cli(*given, "--decimal-mark=comma", code=3)
    assert ledger_rows() == [("good", "a", 3125)]


@pytest.mark.parametrize(
    ("text", "separator"),
    [("12.000 €", ","), ("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("12.000", "\t")],
)
def test_a_number_with_two_readings_needs_a_flag(text, separator):
    with pytest.raises(InputError, match="pass --decimal-mark"):
        losses(text, "20", separator=separator)


def test_the_flag_or_the_rest_of_the_column_decides():
    assert losses("1,234", decimal_mark="point") == [1234]
    assert losses("1,234", decimal_mark="comma") == [1.234]
    assert losses("1,234", "0,5") == [1.234, 0.5]
    assert losses("1,234", "1,234,567", "1,23,456.5") == [1234, 1234567, 123456.5]
    assert losses("1.234", "2,5e1") == [1234, 25]
    assert losses("HK$5", " HK$ -  ") == losses("NZD 5", "0") == [5, 0]
    assert losses("1.234", separator=",") == [1.234]
    assert losses("1,234", *["7"] * 100_000, "0,5")[0] == 1.234
    with pytest.raises(InputError, match="use one style"):
        losses("0,5", "0.5")


def test_probabilities_may_be_percentages_and_their_column_is_never_ignored():
    assert read_rows("source,probability\na,12.5%\n", table="shocks") == [("a", 0.125)]
    with pytest.raises(InputError, match="'prob' looks like the optional column probability"):
        read_rows("source,prob\na,0.5\n", table="shocks")
    assert read_rows(None, table="shocks", columns=(("probability", "prob"),)) == [("a", 0.5)]
    assert read_rows(None, table="shocks", ignored=("prob",)) == [("a", -1)]

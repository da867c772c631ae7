"""A converted table runs, and a table of another shape is pointed to `convert`."""

import pytest

from tests.jobs.tools.convert.converting import MATRIX, write
from tests.support import table


def test_a_converted_csv_runs(cli):
    cli("convert", "matrix", write("m.csv", MATRIX), "--out=n.csv")
    cli("run", "--networks=n.csv", "--out=o")
    assert table("o", "ledger").select("agent", "liability").rows() == [("a", 2.625), ("b", 0.875)]


@pytest.mark.parametrize(
    ("rows", "shape"),
    [
        (MATRIX, "matrix"),
        ([("agent", "predecessors"), ("a", ""), ("b", "a")], "predecessors"),
        ([("from", "to", "loss"), (1, 2, 5), (1, 3, 5), ("2,3", 4, 5)], "predecessors"),
    ],
    ids=["matrix", "schedule", "list in an id column"],
)
def test_the_error_for_another_shape_names_the_command_that_converts_it(cli, rows, shape):
    log = cli("validate", f"--networks={write('n.csv', rows)}", code=2)
    assert f"`liability convert {shape}`" in log

"""Schedules and matrices become networks tables."""

import csv
from pathlib import Path
from random import Random

import openpyxl
import polars as pl
import pytest

from tests import oracles
from tests.jobs import brute_force
from tests.support import table

MATRIX = [["", "a", "b", "c"], ["a", 0, 1.5, 4], ["b", "", 0, 2], ["c", 0, "", ""]]


def write(name, rows):
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(name)
    else:
        with open(name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    return name


def converted(cli, shape, name, *flags):
    cli("convert", shape, name, *flags, "--out=n.parquet")
    return sorted(pl.read_parquet("n.parquet").rows())


@pytest.mark.parametrize("separator", [",", "; "])
@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_networks_written_as_predecessor_lists_come_back_the_same(cli, name, separator):
    random, rows, edges = Random(0), [("network_id", "agent", "predecessors", "loss")], []
    for network in "uvwxyz":
        graph = oracles.random_graph(random, 8)
        for agent in brute_force.agents_of(graph):
            before, loss = [i for i, j in graph if j == agent], random.randrange(100) / 4
            rows.append((network, agent, separator.join(before) or random.choice(["", "-"]), loss))
            edges += [(network, task, agent, loss) for task in before]
    assert converted(cli, "predecessors", write(name, rows)) == sorted(edges)


def test_links_and_lags_are_read_as_plain_edges(cli):
    rows = [("agent", "predecessors"), (2, ""), (3, "2SS"), (4, "2,3"), (5, "4FS+2 days")]
    edges = converted(cli, "predecessors", write("plan.csv", rows))
    assert edges == [("2", "3"), ("2", "4"), ("3", "4"), ("4", "5")]


def test_a_misspelt_predecessor_is_refused_and_nothing_is_written(cli):
    write("plan.csv", [("agent", "predecessors"), ("Walls", ""), ("Roof", "Wals")])
    log = cli("convert", "predecessors", "plan.csv", "--out=n.csv", code=2)
    assert "'Wals' is not a task" in log
    assert "did you mean 'Walls'" in log
    assert not Path("n.csv").exists()


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", ["m.csv", "m.xlsx"])
def test_a_network_written_as_a_matrix_comes_back_the_same(cli, name, transpose):
    random = Random(1)
    graph = {edge: random.randint(1, 999) / 10 for edge in oracles.random_graph(random, 9)}
    agents = brute_force.agents_of(graph)
    columns = random.sample(agents, len(agents))
    rows = [[i, *(graph.get((i, j), random.choice([0, ""])) for j in columns)] for i in agents]
    rows.insert(0, ["", *columns])
    write(name, zip(*rows, strict=True) if transpose else rows)
    edges = converted(cli, "matrix", name, *(["--transpose"] if transpose else []))
    assert edges == sorted((*edge, loss) for edge, loss in graph.items())


def test_a_converted_csv_runs(cli):
    cli("convert", "matrix", write("m.csv", MATRIX), "--out=n.csv")
    cli("run", "--networks=n.csv", "--out=o")
    assert table("o", "ledger").select("agent", "liability").rows() == [("a", 2.625), ("b", 0.875)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["d", 0, -1, 0], "column 'b': the loss"),
        (["a", 0, 1, 0], "2 rows have the id 'a'"),
        (["Total", 0, 1.5, 9], "--ignore-column 'Total'"),
    ],
)
def test_a_bad_row_of_a_matrix_is_refused(cli, row, message):
    write("m.csv", [*MATRIX, row])
    assert message in cli("convert", "matrix", "m.csv", "--out=n.csv", code=2)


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

"""Schedules as project tools export them."""

from pathlib import Path
from random import Random

import polars as pl
import pytest

from tests import oracles
from tests.jobs import brute_force
from tests.jobs.input_files import write_text
from tests.jobs.tools.convert.converting import converted, write

CHAIN = [("1", "4", 30), ("4", "5", 40), ("5", "6", 50), ("6", "7", 20)]

OUTLINES = {
    "Outline number": ["1", "2", "2.1", "2.1.1", "2.1.2", "2.2", "3"],
    "WBS": ["1.0", "2.0", "2.1", "2.1.1", "2.1.2", "2.2", "3.0"],
    "Gliederungsnummer": ["1", "2", "2,1", "2.1.1", "2.1.2", "2,2", "3"],
    "Outline Level": [1, 1, 2, 3, 3, 2, 1],
    "Parent": ["", "", 2, 3, 3, 2, ""],
}


def nested(column):
    """Task 2 is a heading over 3 and 6, and 3 is one over 4 and 5."""
    tasks = range(1, 8), ["", 1, "", "", 4, 3, 2], [10, 120, 70, 30, 40, 50, 20], OUTLINES[column]
    return [("agent", "predecessors", "loss", column), *zip(*tasks, strict=True)]


def refusal(cli, rows, *flags):
    return cli("convert", "predecessors", write("p.csv", rows), *flags, "--out=n.csv", code=2)


@pytest.mark.parametrize("name", ["p.csv", "p.xlsx"])
@pytest.mark.parametrize("column", OUTLINES)
def test_nested_summary_tasks_are_replaced_by_their_subtasks(cli, column, name):
    assert converted(cli, "predecessors", write(name, nested(column))) == CHAIN


def test_outline_numbers_that_a_spreadsheet_holds_as_numbers(cli):
    rows = [("agent", "predecessors", "WBS"), ("a", "", 1), ("b", "a", 2), ("c", "", 2.1)]
    assert converted(cli, "predecessors", write("p.xlsx", rows)) == [("a", "c")]


def test_parents_that_pandas_stored_as_floats(cli):
    tasks = {"agent": [1, 2, 3], "predecessors": ["", "1", ""], "parent_id": [None, None, 2.0]}
    pl.DataFrame(tasks).write_parquet("p.parquet")
    assert converted(cli, "predecessors", "p.parquet") == [("1", "3")]


def test_parents_given_by_name_beside_ids(cli):
    header = "agent", "Task Name", "predecessors", "Parent Task"
    rows = [header, (1, "Survey", "", ""), (2, "Build", 1, ""), (3, "Walls", "", "Build")]
    assert converted(cli, "predecessors", write("p.csv", rows)) == [("1", "3")]


def test_an_ignored_outline_leaves_the_links_as_they_stand(cli):
    edges = converted(cli, "predecessors", write("p.csv", nested("WBS")), "--ignore-column=WBS")
    assert [edge[:2] for edge in edges] == [("1", "2"), ("2", "7"), ("3", "6"), ("4", "5")]


def test_a_link_from_a_heading_to_its_own_subtask_is_refused(cli):
    rows = [("agent", "predecessors", "parent"), ("a", "", ""), ("b", "a", "a")]
    assert "line 3: 'a' -> 'b' links a summary task" in refusal(cli, rows)


@pytest.mark.parametrize(
    "link", ["1EA+2 Tage", "1FC", "1TI-1 dia", "1: FS 5", "1FS+1,5 days", "1ОН+2 д", "1+3d", "1 SS"]
)
def test_links_in_other_spellings(cli, link):
    rows = [("agent", "predecessors"), (1, ""), (2, link)]
    assert converted(cli, "predecessors", write("p.csv", rows)) == [("1", "2")]


@pytest.mark.parametrize("name", ["p.csv", "p.xlsx"])
def test_links_by_row_number(cli, name):
    rows = [("agent", "predecessors"), ("Dig", ""), ("Pour", 1), ("Frame", "1, 2FS+1d")]
    log = refusal(cli, rows)
    assert "--assume row-numbers" in log
    assert "no predecessor and no successor" not in log
    edges = converted(cli, "predecessors", write(name, rows), "--assume=row-numbers")
    assert edges == [("Dig", "Frame"), ("Dig", "Pour"), ("Pour", "Frame")]


def test_a_mistyped_name_is_not_two_tasks(cli):
    rows = [("agent", "predecessors"), ("Pour", ""), ("slab", ""), ("Lay roof", "Pour slab")]
    assert "--assume spaced-lists" in refusal(cli, rows)
    edges = converted(cli, "predecessors", "p.csv", "--assume=spaced-lists")
    assert edges == [("Pour", "Lay roof"), ("slab", "Lay roof")]


@pytest.mark.parametrize("cell", [",", "[]", ";"])
def test_an_empty_list_names_no_task(cli, cell):
    rows = [("agent", "predecessors"), ("a", cell), ("b", "a")]
    assert converted(cli, "predecessors", write("p.csv", rows)) == [("a", "b")]


def test_two_tasks_of_one_name_are_warned_of(cli):
    Path("p.csv").write_text("agent,predecessors\nDig,\nCheck,Dig\nPour,\nCheck,Pour\n")
    log = cli("convert", "predecessors", "p.csv", "--out=n.csv")
    assert "'Check' at p.csv, line 3 and p.csv, line 5" in log


@pytest.mark.parametrize(
    ("cell", "tasks"),
    [
        ("2FS+1,3", "2 3"),
        ("2SS+2,3FS", "2 3"),
        ("2FS+1,3a", "2 3a"),
        ("2FS+1 3", "2 3"),
        ("2FS+1 B", "2 B"),
        ("2FS+1,3 days", "2"),
    ],
)
def test_a_lag_swallows_no_predecessor(cli, cell, tasks):
    write_text("plan.csv", f'agent,predecessors\n2,\n3,\n3a,\nB,\n4,"{cell}"\n')
    cli("convert", "predecessors", "plan.csv", "--out=edges.csv")
    assert sorted(pl.read_csv("edges.csv", infer_schema=False)["from_agent"]) == tasks.split()


@pytest.mark.parametrize("separator", [",", "; "])
@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_networks_written_as_predecessor_lists_come_back_the_same(cli, name, separator):
    random = Random(0)
    rows = [("network_id", "agent", "predecessors", "loss")]
    edges = []
    for network in "uvwxyz":
        graph = oracles.random_graph(random, 8)
        for agent in brute_force.agents_of(graph):
            before = [i for i, j in graph if j == agent]
            loss = random.randrange(100) / 4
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


def test_ganttprojects_links_are_read(cli):
    lists = ["", "1-FS=P2D", "1;2-FS=P-1D", "3-SS", "4-FS>P1W;1-FS=PT8H"]
    rows = [("agent", "predecessors"), *enumerate(lists, 1)]
    edges = converted(cli, "predecessors", write("plan.csv", rows))
    assert edges == [tuple(edge) for edge in ("12", "13", "15", "23", "34", "45")]

"""A schedule lists each task's predecessors. An edge runs from each of them to the task."""

from collections.abc import Collection, Sequence
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.spec.inputs import INPUTS, CellKind, InputColumn, InputTable
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.check.spellings import check_labels
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.table import Reader
from liability_jobs.steps.read.values.amounts import MISSING
from liability_jobs.tools.convert.links import ListError, links_in
from liability_jobs.tools.convert.outline import Outline, Task, find_parents

_NETWORKS = INPUTS["networks"]
SCHEDULE = InputTable(
    "predecessors",
    "predecessors",
    "Tasks",
    (
        _NETWORKS.column("network_id"),
        InputColumn("agent"),
        InputColumn("predecessors", CellKind.LIST),
        _NETWORKS.column("loss"),
    ),
)


# By predecessor and successor, the row that links them.
_Links = dict[tuple[Task, Task], int]


def schedule_edges(
    pieces: Sequence[FilePiece], reading: Reading, findings: Findings
) -> pl.DataFrame:
    rows = Reader(SCHEDULE, reading, None, None, findings).whole(pieces)
    networks, names = (_values(rows, column) for column in ("network_id", "agent"))
    tasks = {row: Task(networks[row], names[row]) for row in np.flatnonzero(rows.usable).tolist()}
    if not tasks:
        return pl.DataFrame(schema=dict.fromkeys(["from_agent", "to_agent"], pl.String))
    check_labels("agent", rows.ids["agent"].used_labels(), rows.file, reading, findings)
    _warn_of_namesakes(rows, tasks, findings)
    links = _without_summaries(rows, tasks, _links(rows, tasks, findings), findings)

    edges = pl.DataFrame(
        [(after.network, before.name, after.name) for before, after in links],
        dict.fromkeys(["network_id", "from_agent", "to_agent"], pl.String),
        orient="row",
    )
    if "loss" in rows.columns:
        losses = rows.amounts["loss"][np.array(list(links.values()), np.int64)]
        edges = edges.with_columns(loss=pl.Series(losses).replace(MISSING, None))
    return edges if "network_id" in rows.columns else edges.drop("network_id")


def _values(rows: InputRows, column: str) -> list[Any]:
    return list(rows.ids[column].to_arrow(nullable=True).to_pylist())


def _warn_of_namesakes(rows: InputRows, tasks: dict[int, Task], findings: Findings) -> None:
    """Warn of tasks that have several rows.

    A schedule may have a row for each link, but the rows may also be two tasks of one name.
    """
    first_row: dict[Task, int] = {}
    again = [row for row, task in tasks.items() if first_row.setdefault(task, row) != row]
    findings.warn(
        "tasks that have several rows, each read as one task; give different tasks different ids",
        np.array(again),
        lambda row: (
            f"{tasks[row].name!r} at {rows.where(first_row[tasks[row]])} and {rows.where(row)}"
        ),
    )


def _links(rows: InputRows, tasks: dict[int, Task], findings: Findings) -> _Links:
    by_number = rows.reading.assumes(Assumption.ROW_NUMBERS)
    keys = _row_numbers(rows) if by_number else {row: task.name for row, task in tasks.items()}
    # By network: the task that each word of a list stands for.
    known: dict[str | None, dict[str, Task]] = {}
    for row, task in tasks.items():
        known.setdefault(task.network, {})[keys[row]] = task
    # Where some names have spaces, two words may be one mistyped name.
    names_have_spaces = any(" " in key for key in keys.values())
    may_split_words = rows.reading.assumes(Assumption.SPACED_LISTS) or not names_have_spaces

    links: _Links = {}
    cells = _values(rows, "predecessors")
    losses = rows.amounts["loss"]
    for row, task in tasks.items():
        try:
            items = links_in(cells[row] or "", known[task.network], may_split_words)
        except ListError as error:
            advice = _advice(error, known[task.network], by_number, findings) if error.item else ""
            findings.problem(error.kind, f"{rows.where(row)}: {error}{advice}")
            continue
        for item in items:
            before = known[task.network][item.task]
            if not item.is_finish_to_start:
                text = "links other than finish-to-start, read as plain edges"
                findings.warn_once(text, f"{item.text!r} at {rows.where(row)}")
            earlier = links.setdefault((before, task), row)
            if losses[earlier] != losses[row]:
                findings.problem(
                    "conflicting rows",
                    f"{rows.where(row)}: {before.name!r} -> {task.name!r} has another loss at "
                    f"{rows.where(earlier)}; keep one row",
                )
    return links


def _advice(error: ListError, known: Collection[str], by_number: bool, findings: Findings) -> str:
    hint = suggest(error.item, sorted(known)) if findings.has_room(error.kind) else ""
    advice = f"{hint}; correct it, or add a row for it"
    if error.item[0].isdigit() and not by_number:
        advice += f". If links are by row number, pass {Assumption.ROW_NUMBERS.flag}"
    return advice


def _row_numbers(rows: InputRows) -> dict[int, str]:
    """Return the number by which links name each row, or raise if it is in doubt.

    The row under the header is 1. A blank row counts, as it did in the program that numbered it.
    """
    place = rows.origins[0].place
    numbers = rows.numbers(np.arange(len(rows.usable)))
    counted = numbers.numbers - place.header_row
    # In a text file, a gap may be a blank row or a cell of two lines.
    has_gap = place.sheet is None and counted[-1] != len(counted)
    if has_gap or len(numbers.files.labels) > 1:
        raise InputError(
            f"{rows.file}: its rows cannot be numbered for sure, as it is several files, or has "
            "blank rows or cells of several lines; add a column with the numbers, and map it with "
            "--column agent=NAME"
        )
    return dict(enumerate(map(str, counted.tolist())))


def _without_summaries(
    rows: InputRows, tasks: dict[int, Task], links: _Links, findings: Findings
) -> _Links:
    """Return the links, with each link of a summary task passed to its first or last subtasks."""
    unread = rows.unread.at(rows.numbers(np.array(list(tasks))))
    outline = Outline(find_parents(unread, list(tasks.values())), links)
    row_of = {task: row for row, task in reversed(tasks.items())}
    plain: _Links = {}
    for (before, after), row in links.items():
        if before in outline.headings(after) or after in outline.headings(before):
            findings.problem(
                "conflicting rows",
                f"{rows.where(row)}: {before.name!r} -> {after.name!r} links a summary task to its "
                "own subtask; remove the link, or leave out the outline with --ignore-column",
            )
        for last, first in product(outline.last_tasks(before), outline.first_tasks(after)):
            plain.setdefault((last, first), row if first == after else row_of[first])

    if findings.counts:  # A task may lack links only because they could not be read.
        return plain
    linked = {task for ends in plain for task in ends}
    for text, is_summary in (
        ("summary tasks, replaced by their subtasks", True),
        ("tasks with no predecessor and no successor, left out", False),
    ):
        left_out = [
            row
            for row, task in tasks.items()
            if task not in linked and (task in outline.subtasks) == is_summary
        ]
        findings.warn(text, np.array(left_out), lambda r: f"{tasks[r].name!r} at {rows.where(r)}")
    return plain

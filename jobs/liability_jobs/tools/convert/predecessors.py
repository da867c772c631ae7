"""A schedule lists each task's predecessors. An edge runs from each of them to the task."""

import re
from collections.abc import Container, Sequence

import numpy as np
import polars as pl

from liability_jobs.check.spellings import check_labels
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.read.fingerprint import FilePiece
from liability_jobs.read.ids import LIST_ITEM
from liability_jobs.read.rows import InputRows
from liability_jobs.read.spellings import LINK
from liability_jobs.read.table import Reader
from liability_jobs.spec.inputs import INPUTS, CellKind, InputColumn, InputTable
from liability_jobs.spec.reading import Reading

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

_NONE = ("", "-", "–", "—")
# Tried in turn, so that a name may hold a comma where the list has semicolons.
_SEPARATORS = (r"[;\n]", r"[;\n|,]", r"[;\n|,]|\s[&+]\s|\sand\s", r"[;\n|,\s]")
_LAG = re.compile(
    r"(?P<task>.+?) ?[-+] ?\d[\d.]* ?(e?(d|w|h|m|mo|wk|hr|min|mon|day|week|hour|month)s?\??|%)"
)
# A lag's decimal comma, as in 4FS+1,5 days, which does not end an item.
_LAG_COMMA = re.compile(r"([-+] ?\d+),(?=\d+ ?(?!FS|SS|FF|SF)[^\W\d])")
_OTHER_LINKS = "links other than finish-to-start, read as plain edges"

_Edge = tuple[str | None, str, str]


def schedule_edges(
    pieces: Sequence[FilePiece], reading: Reading, findings: Findings
) -> pl.DataFrame:
    rows = Reader(SCHEDULE, reading, None, None, findings).whole(pieces)
    networks, agents, lists = (
        rows.ids[name].to_arrow(nullable=True).to_pylist() for name in SCHEDULE.names[:3]
    )
    usable, known = np.flatnonzero(rows.usable).tolist(), dict[str | None, set[str]]()
    for row in usable:
        known.setdefault(networks[row], set()).add(agents[row])
    if usable:
        check_labels("agent", rows.ids["agent"].used_labels(), rows.file, reading, findings)

    row_of: dict[_Edge, int] = {}
    losses = rows.amounts["loss"]
    for row in usable:
        for task in _predecessors(rows, row, lists[row] or "", known[networks[row]], findings):
            earlier = row_of.setdefault((networks[row], task, agents[row]), row)
            if losses[earlier] != losses[row]:
                findings.problem(
                    "conflicting rows",
                    f"{rows.where(row)}: {task!r} -> {agents[row]!r} has another loss at "
                    f"{rows.where(earlier)}; keep one row",
                )
    linked = {(network, task) for network, *ends in row_of for task in ends}
    alone = np.array([row for row in usable if (networks[row], agents[row]) not in linked])
    findings.warn(
        "tasks with no predecessor and no successor, left out",
        alone,
        lambda row: f"{agents[row]!r} at {rows.where(row)}",
    )

    edges = pl.DataFrame(
        list(row_of),
        dict.fromkeys(["network_id", "from_agent", "to_agent"], pl.String),
        orient="row",
    )
    if "loss" in rows.columns:
        own = losses[np.array(list(row_of.values()), np.int64)]
        edges = edges.with_columns(loss=pl.Series(np.where(own < 0, np.nan, own)).fill_nan(None))
    return edges if "network_id" in rows.columns else edges.drop("network_id")


def _predecessors(
    rows: InputRows, row: int, text: str, known: set[str], findings: Findings
) -> list[str]:
    """The tasks of one cell; none if it is reported."""
    if text.strip() in _NONE and text not in known:
        return []
    if text.startswith(LIST_ITEM):
        readings = [text.split(LIST_ITEM)[1:]]
    else:
        plain = re.sub(r"^[\[({](.*)[\])}]$", r"\1", text, flags=re.DOTALL)
        # A comma is taken for a lag's decimal mark only if the cell is no list otherwise.
        readings = [
            [item.strip() for item in re.split(mark, cell) if item.strip()]
            for cell in (plain, _LAG_COMMA.sub(r"\1.", plain))
            for mark in _SEPARATORS
        ]
    tasks = [[_task(item, known) for item in items] for items in readings]
    complete = [k for k, own in enumerate(tasks) if None not in own]
    if text in known:
        if any(len(tasks[k]) > 1 for k in complete if readings[k] != text.split()):
            findings.problem(
                "ambiguous list",
                f"{rows.where(row)}: {text!r} is a task, and also a list of tasks; rename that "
                f"task",
            )
        return [text]
    if not complete:
        fewest = min(range(len(tasks)), key=lambda k: tasks[k].count(None) / len(tasks[k]))
        item = readings[fewest][tasks[fewest].index(None)]
        hint = suggest(item, sorted(known)) if findings.has_room("unknown task") else ""
        findings.problem(
            "unknown task",
            f"{rows.where(row)}: the predecessor {item!r} is not a task{hint}; correct it, or add "
            f"a row for it",
        )
        return []
    for item in readings[complete[0]]:
        if item not in known and (link := LINK.fullmatch(item)) and link["kind"] != "FS":
            findings.warn_once(_OTHER_LINKS, f"{item!r} at {rows.where(row)}")
    return [str(task) for task in tasks[complete[0]]]


def _task(item: str, known: Container[str]) -> str | None:
    """The task that one item names, without its kind of link and its lag."""
    names = [item, item.strip("'\"")]
    before, _, last_word = item.rpartition(" ")
    is_list = before[-1:].isdigit() and last_word in known  # In "2FS+1 B", B is not a unit.
    if not is_list:
        links = (pattern.fullmatch(item) for pattern in (LINK, _LAG))
        names += [link["task"] for link in links if link]
    return next((name for name in names if name in known), None)

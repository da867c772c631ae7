"""Summary tasks, which are headings over others. A link to one is a link to its subtasks."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from liability_core.arrays import Array
from liability_jobs.errors import InputError
from liability_jobs.steps.read.layout.columns import simplify

# The names of columns with a place such as 2.1, with a depth such as 2, or with the parent's id.
_NUMBERS = re.compile(
    r"outline(number|no|code)?|wbs(code|id|number)?|gliederungsnummer|pspcode|edt"
)
_DEPTHS = re.compile(r"(outline|wbs|indent|hierarchy|task)level|indent|gliederungsebene")
_PARENTS = re.compile(r"parent(task)?(id|name)?")
_KEYS = re.compile(r"(task|activity|issue|unique)?(name|title|id|key)|task|summary")


class Task(NamedTuple):
    """A task of a schedule, whose network is `None` if the file names none."""

    network: str | None
    name: str


class _Heading(NamedTuple):
    """A task that the deeper tasks after it belong to."""

    depth: int
    task: Task


def find_parents(unread: dict[str, Array], tasks: list[Task]) -> dict[Task, Task]:
    """Return the summary task over each task that has one.

    `unread` has the columns that were not read, by name, with a cell for each of `tasks`.
    """
    for name, cells in unread.items():
        if _NUMBERS.fullmatch(simplify(name)):
            parents = _by_numbers(cells.tolist(), tasks)
        elif _DEPTHS.fullmatch(simplify(name)):
            parents = _by_depths(cells.tolist(), tasks)
        elif _PARENTS.fullmatch(simplify(name)):
            parents = _by_parents(cells.tolist(), tasks, unread)
        else:
            continue
        if parents := {task: above for task, above in parents.items() if task != above}:
            return parents
    return {}


def _by_numbers(numbers: list[str], tasks: list[Task]) -> dict[Task, Task]:
    # A spreadsheet may write 2.1 as 2,1. And 2.0 stands over it, as 2 does.
    numbers = [re.sub(r"(\.0)*\.?$", "", number.replace(",", ".")) for number in numbers]
    return _look_up([number.rpartition(".")[0] for number in numbers], numbers, tasks)


def _by_parents(cells: list[str], tasks: list[Task], unread: dict[str, Array]) -> dict[Task, Task]:
    """Find the parents that `cells` give by their id, or by their name or key in another column."""
    keys = [[task.name for task in tasks]]
    keys += [values.tolist() for name, values in unread.items() if _KEYS.fullmatch(simplify(name))]
    return max((_look_up(cells, column, tasks) for column in keys), key=len)


def _look_up(parent_keys: list[str], keys: list[str], tasks: list[Task]) -> dict[Task, Task]:
    """Return each task's parent: the one task of its network that has its parent's key.

    A key that several tasks have names none. In Primavera, a WBS code is that of a whole group.
    """
    having: dict[tuple[str | None, str], set[Task]] = {}
    for task, key in zip(tasks, keys, strict=True):
        having.setdefault((task.network, key), set()).add(task)
    parents = {}
    for task, key in zip(tasks, parent_keys, strict=True):
        candidates = having.get((task.network, key), set())
        if key and len(candidates) == 1:
            (parents[task],) = candidates
    return parents


def _by_depths(depths: list[str], tasks: list[Task]) -> dict[Task, Task]:
    parents: dict[Task, Task] = {}
    open_headings: list[_Heading] = []
    for task, depth in zip(tasks, depths, strict=True):
        if not depth.isdigit():
            continue
        while open_headings and open_headings[-1].depth >= int(depth):
            open_headings.pop()
        if open_headings and open_headings[-1].task.network == task.network:
            parents[task] = open_headings[-1].task
        open_headings.append(_Heading(int(depth), task))
    return parents


class Outline:
    """The tasks that each summary task starts and ends with."""

    def __init__(self, parents: dict[Task, Task], links: Iterable[tuple[Task, Task]]) -> None:
        self._parents = parents
        self.subtasks: dict[Task, list[Task]] = {}
        for task, parent in parents.items():
            self.subtasks.setdefault(parent, []).append(task)
        # Pairs of a summary task and a task below it that follows, or precedes, another below it.
        self._follows: set[tuple[Task, Task]] = set()
        self._precedes: set[tuple[Task, Task]] = set()
        for before, after in links:
            for heading in set(self.headings(before)) & set(self.headings(after)):
                self._precedes.add((heading, before))
                self._follows.add((heading, after))

    def headings(self, task: Task) -> list[Task]:
        """Return the summary tasks over a task, from its parent upwards.

        Raise `InputError` if they go round in a circle.
        """
        above: list[Task] = []
        while task in self._parents:
            task = self._parents[task]
            if task in above:
                raise InputError(f"the task {task.name!r} is its own subtask; correct its parent")
            above.append(task)
        return above

    def first_tasks(self, task: Task) -> list[Task]:
        return self._outermost(task, task, self._follows)

    def last_tasks(self, task: Task) -> list[Task]:
        return self._outermost(task, task, self._precedes)

    def _outermost(self, heading: Task, task: Task, inner: set[tuple[Task, Task]]) -> list[Task]:
        """Return the plain tasks at or below `task` that are not `inner` to `heading`."""
        if (heading, task) in inner:
            return []
        if task not in self.subtasks:
            return [task]
        below = self.subtasks[task]
        return [end for subtask in below for end in self._outermost(heading, subtask, inner)]

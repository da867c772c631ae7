"""Summary tasks, which are headings over others. A link to one is a link to its subtasks."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from liability_core.arrays import Array
from liability_jobs.errors import InputError
from liability_jobs.read.layout.columns import simplify

# The names of columns with a place such as 2.1, with a depth such as 2, or with the parent's id.
_NUMBERS = re.compile(
    r"outline(number|no|code)?|wbs(code|id|number)?|gliederungsnummer|pspcode|edt"
)
_DEPTHS = re.compile(r"(outline|wbs|indent|hierarchy|task)level|indent|gliederungsebene")
_PARENTS = re.compile(r"parent(task)?(id|name)?")


class Task(NamedTuple):
    """A task of a schedule, whose network is `None` if the file names none."""

    network: str | None
    name: str


def find_parents(unread: dict[str, Array], tasks: list[Task]) -> dict[Task, Task]:
    """The summary task over each task that has one. `unread` has a cell for each of `tasks`."""
    for name, cells in unread.items():
        if _NUMBERS.fullmatch(simplify(name)):
            parents = _by_numbers(cells.tolist(), tasks)
        elif _DEPTHS.fullmatch(simplify(name)):
            parents = _by_depths(cells.tolist(), tasks)
        elif _PARENTS.fullmatch(simplify(name)):
            named = {
                task: Task(task.network, cell) for task, cell in zip(tasks, cells, strict=True)
            }
            known = set(tasks)
            parents = {task: above for task, above in named.items() if above in known}
        else:
            continue
        if parents := {task: above for task, above in parents.items() if task != above}:
            return parents
    return {}


def _by_numbers(numbers: list[str], tasks: list[Task]) -> dict[Task, Task]:
    places = [(task.network, number) for task, number in zip(tasks, numbers, strict=True)]
    # In Primavera, a WBS code is that of a group, which all the group's tasks have.
    counts = Counter(place for place, _ in set(zip(places, tasks, strict=True)))
    at = {place: task for place, task in zip(places, tasks, strict=True) if counts[place] == 1}
    above = {
        task: (network, n.rpartition(".")[0])
        for task, (network, n) in zip(tasks, places, strict=True)
    }
    return {task: at[place] for task, place in above.items() if place[1] and place in at}


def _by_depths(depths: list[str], tasks: list[Task]) -> dict[Task, Task]:
    parents: dict[Task, Task] = {}
    open_headings: list[tuple[int, Task]] = []
    for task, depth in zip(tasks, depths, strict=True):
        if not depth.isdigit():
            continue
        while open_headings and open_headings[-1][0] >= int(depth):
            open_headings.pop()
        if open_headings and open_headings[-1][1].network == task.network:
            parents[task] = open_headings[-1][1]
        open_headings.append((int(depth), task))
    return parents


class Outline:
    """The tasks that each summary task starts and ends with."""

    def __init__(self, parents: dict[Task, Task], links: Iterable[tuple[Task, Task]]) -> None:
        self._parents = parents
        self.subtasks: dict[Task, list[Task]] = {}
        for task, parent in parents.items():
            self.subtasks.setdefault(parent, []).append(task)
        # A summary task with one below it that follows, or precedes, another below it.
        self._follows: set[tuple[Task, Task]] = set()
        self._precedes: set[tuple[Task, Task]] = set()
        for before, after in links:
            for heading in set(self.headings(before)) & set(self.headings(after)):
                self._precedes.add((heading, before))
                self._follows.add((heading, after))

    def headings(self, task: Task) -> list[Task]:
        """From its parent upwards. Raises `InputError` if they go round in a circle."""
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
        """The plain tasks at or below `task` that are not `inner` to `heading`."""
        if (heading, task) in inner:
            return []
        if task not in self.subtasks:
            return [task]
        below = self.subtasks[task]
        return [end for subtask in below for end in self._outermost(heading, subtask, inner)]

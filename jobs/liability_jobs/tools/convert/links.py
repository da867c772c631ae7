"""A cell of a schedule names some tasks: "2,3", "A; B" or "4FS+2 days"."""

import re
from collections.abc import Container
from typing import NamedTuple

from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.values.ids import LIST_ITEM
from liability_jobs.steps.read.values.spellings import LINK

_NONE = ("", "-", "–", "—")
# Tried in turn, so that a name may hold a comma where the list has semicolons.
_SEPARATORS = (r"[;\n]", r"[;\n|,]", r"[;\n|,]|\s[&+]\s|\sand\s")
_SPACES = r"[;\n|,\s]"
# Finish-to-start in English, German, Spanish, Portuguese, French, Italian, Dutch and Russian.
_PLAIN_KINDS = "FS|EA|FC|TI|FD|FI|BE|ОН"
_KINDS = f"{_PLAIN_KINDS}|SS|FF|SF|AA|EE|AE|CC|CF|II|TT|IT|DD|DF|IF|BB|EB|НН|ОО|НО"
# A kind in another language must stand apart from the task's name. Primavera writes "4: FS 5".
_ANY_LINK = re.compile(
    rf"(?P<task>.+?)(?:(?<=\d)|:? |:)(?P<kind>{_KINDS})"
    r"(?:(?: ?[-+] ?| )\d[\d.]*+ ?(?:[^\W\d]|[%?.])*)?"
)
# GanttProject writes "1-FS=P2D", with > for = if the task may start later, and no lag if it is 0.
_GANTT_LINK = re.compile(r"(?P<task>.+?)-(?P<kind>FS|SS|FF|SF)(?:[=>]-?P[-\d.YMWDTHS]+)?")
_LAG = re.compile(
    r"(?P<task>.+?) ?[-+] ?\d[\d.]* ?"
    r"(e?(d|w|h|m|mo|wk|hr|min|mon|day|week|hour|month|t|tage?|día|dia|j|jour)s?\??|%)",
    re.IGNORECASE,
)
# A lag's decimal comma, as in 4FS+1,5 days, which does not end an item.
_LAG_COMMA = re.compile(rf"([-+] ?\d+),(?=\d+ ?(?!{_KINDS})[^\W\d])")


class ListError(ValueError):
    """A cell that cannot be read, with the kind of problem."""

    def __init__(self, kind: str, message: str, item: str = "") -> None:
        super().__init__(message)
        self.kind = kind
        self.item = item


class Link(NamedTuple):
    """One item of a list."""

    task: str
    text: str
    is_finish_to_start: bool = True


def links_in(cell: str, known: Container[str], may_split_words: bool) -> list[Link]:
    """Return the links to `known` tasks that a cell lists, or raise `ListError`.

    Unless `may_split_words`, a space alone separates only numbers.
    """
    if cell.strip() in _NONE and cell not in known:
        return []
    if cell.startswith(LIST_ITEM):
        readings = [cell.split(LIST_ITEM)[1:]]
    else:
        plain = re.sub(r"^[\[({](.*)[\])}]$", r"\1", cell, flags=re.DOTALL)
        # A comma is taken for a lag's decimal mark only if the cell is no list otherwise.
        readings = [
            [item.strip() for item in re.split(mark, text) if item.strip()]
            for text in (plain, _LAG_COMMA.sub(r"\1.", plain))
            for mark in (*_SEPARATORS, _SPACES)
        ]
    attempts = [[_link(item, known) for item in items] for items in readings]
    complete = [list(filter(None, links)) for links in attempts if None not in links]

    if cell in known:
        is_also_a_list = any(
            len(links) > 1 and [link.text for link in links] != cell.split() for links in complete
        )
        if is_also_a_list:
            message = f"{cell!r} is a task, and also a list of tasks; rename that task"
            raise ListError("ambiguous list", message)
        return [Link(cell, cell)]
    if not complete:
        # Blame the first unknown item of the reading that has the smallest share of them.
        best = min(range(len(attempts)), key=lambda k: attempts[k].count(None) / len(attempts[k]))
        item = readings[best][attempts[best].index(None)]
        raise ListError("unknown task", f"the predecessor {item!r} is not a task", item)

    links = complete[0]
    # Each text was split at every one of `_SEPARATORS` and then at spaces. Leave out the latter.
    by_marks = [items for k, items in enumerate(readings, 1) if k % (len(_SEPARATORS) + 1)]
    needs_spaces = [link.text for link in links] not in by_marks
    if needs_spaces and not may_split_words and not all(link.task.isdigit() for link in links):
        raise ListError(
            "ambiguous list",
            f"{cell!r} is no task, but its words are; correct the name, or put commas between the "
            f"tasks. If spaces separate them, pass {Assumption.SPACED_LISTS.flag}",
        )
    return links


def _link(item: str, known: Container[str]) -> Link | None:
    """Return the link that one item of a list means, or `None` if it names no known task.

    The item may have a kind of link and a lag after the task's name.
    """
    for name in (item, item.strip("'\"")):
        if name in known:
            return Link(name, item)
    before, _, last_word = item.rpartition(" ")
    if before[-1:].isdigit() and last_word in known:  # In "2FS+1 B", B is not a unit.
        return None
    is_bare_lag = last_word.isdigit() and last_word in known and ":" not in item  # "2FS 3"
    patterns = (LINK, _LAG) if is_bare_lag else (LINK, _ANY_LINK, _LAG, _GANTT_LINK)
    for pattern in patterns:
        if (parts := pattern.fullmatch(item)) and parts["task"] in known:
            kind = parts.groupdict().get("kind") or "FS"
            return Link(parts["task"], item, kind in _PLAIN_KINDS.split("|"))
    return None

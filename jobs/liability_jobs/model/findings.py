"""Problems and warnings, gathered so that all can be reported at once."""

import difflib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from liability_core.arrays import Array
from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded
from liability_jobs.spec import limits

_log = logging.getLogger("liability")

SHOWN_PER_KIND = 5
_SUGGESTION_POOL = 50_000


@dataclass
class Findings:
    """Holds only what JSON can, so that it can be stored with a task's receipt."""

    # By kind: the first few messages, and how many there were.
    shown: dict[str, list[str]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    # A problem of each network that has one, and its kind. It is the first of the alphabetically
    # first kind, of the earliest step: a choice that does not depend on how tasks were cut.
    rejects: dict[str, str] = field(default_factory=dict)
    reject_kinds: dict[str, str] = field(default_factory=dict)
    # Whether some problem belongs to no network, so that skipping networks cannot help.
    fatal: bool = False
    # A warning's text, which follows its count, and the count and first example.
    warning_counts: dict[str, int] = field(default_factory=dict)
    warning_examples: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Said after the problems, of all of them.
    advice: str = ""
    # Facts about columns that can be judged only once every file is read, and where each was seen.
    seen: dict[str, str] = field(default_factory=dict)

    def problem(self, kind: str, message: str, network: str | None = None) -> None:
        self._show(kind, [message], 1)
        self._reject(network, kind, lambda: message)

    def problems(
        self, kind: str, rows: Array, networks: Coded, describe: Callable[[int], str]
    ) -> None:
        """One problem at each of `rows`, which belong to the same rows of `networks`."""
        if not len(rows):
            return
        self._show(kind, (describe(row) for row in rows[:SHOWN_PER_KIND].tolist()), len(rows))
        firsts = rows[np.unique(networks.codes[rows], return_index=True)[1]]
        for row in firsts.tolist():
            self._reject(networks.text(row), kind, partial(describe, row))

    def has_room(self, kind: str) -> bool:
        """Whether another such problem would be shown, and so is worth the search for a hint."""
        return len(self.shown.get(kind, ())) < SHOWN_PER_KIND

    def warn(self, text: str, rows: Array | range, describe: Callable[[int], str]) -> None:
        if len(rows):
            self.warning_counts[text] = self.warning_counts.get(text, 0) + len(rows)
            if text not in self.warning_examples:
                self.warning_examples[text] = describe(int(rows[0]))

    def warn_once(self, text: str, example: str) -> None:
        self.warn(text, range(1), lambda _: example)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def merge(self, step: Iterable["Findings"]) -> None:
        """Add what the tasks of one step found, in their order."""
        self.reject_kinds = dict.fromkeys(self.rejects, "")
        for other in step:
            self._add(other)

    def _add(self, other: "Findings") -> None:
        for kind, messages in other.shown.items():
            self._show(kind, messages, other.counts[kind])
        for network, kind in other.reject_kinds.items():
            self._reject(network, kind, partial(other.rejects.__getitem__, network))
        self.fatal |= other.fatal
        self.seen = other.seen | self.seen
        for text, count in other.warning_counts.items():
            self.warning_counts[text] = self.warning_counts.get(text, 0) + count
            self.warning_examples.setdefault(text, other.warning_examples[text])
        for message in other.notes:
            self.note(message)

    def log(self) -> None:
        for note in self.notes:
            _log.info("%s", note)
        for text, count in self.warning_counts.items():
            example = "first: " * (count > 1) + self.warning_examples[text]
            _log.warning("%s: %s (%s)", text, f"{count:,}", example)

    def error(self) -> InputError:
        total = sum(self.counts.values())
        lines = [f"the input has {total:,} problem{'s' * (total != 1)}:"]
        for kind, messages in self.shown.items():
            lines += [f"  {message}" for message in messages]
            if hidden := self.counts[kind] - len(messages):
                lines.append(f"  ... and {hidden:,} more of this kind ({kind})")
        return InputError("\n".join([*lines, self.advice]).strip())

    def _show(self, kind: str, messages: Iterable[str], count: int) -> None:
        shown = self.shown.setdefault(kind, [])
        self.counts[kind] = self.counts.get(kind, 0) + count
        for message in messages if len(shown) < SHOWN_PER_KIND else ():
            if len(shown) < SHOWN_PER_KIND and message not in shown:
                shown.append(message)

    def _reject(self, network: str | None, kind: str, message: Callable[[], str]) -> None:
        if network is None or len(self.rejects) >= limits.NETWORKS:
            self.fatal = True
        elif network not in self.rejects or kind < self.reject_kinds[network]:
            self.rejects[network], self.reject_kinds[network] = message(), kind


def suggest(unknown: str, known: list[str]) -> str:
    """' (did you mean ...?)' with the nearest known id, or nothing."""

    def loose(text: str) -> str:
        return "".join(text.casefold().split()).removesuffix(".0").lstrip("0")

    close = [name for name in known if loose(name) == loose(unknown)]
    pool = known[:_SUGGESTION_POOL]
    close = close or difflib.get_close_matches(unknown, pool, 1, 0.5) or known * (len(known) == 1)
    return f" (did you mean {close[0]!r}?)" if close else ""

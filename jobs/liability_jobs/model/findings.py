"""Problems and warnings, gathered so that all can be reported at once."""

import difflib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from liability_core.arrays import Array
from liability_jobs.display import counted
from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded
from liability_jobs.model.column_facts import ColumnFacts
from liability_jobs.spec import limits

_log = logging.getLogger("liability")

SHOWN_PER_KIND = 5
_SUGGESTION_POOL = 50_000
_MARK_WITNESSES = 50


@dataclass
class Findings:
    """What was found in the inputs. It holds only what JSON can, so that a receipt can too."""

    # By kind: the first few messages, and how many there were.
    shown: dict[str, list[str]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    # One problem of each network that has any, and its kind. It comes from the earliest step, and
    # is the first of the kind that sorts first, so it does not depend on how tasks were cut.
    rejects: dict[str, str] = field(default_factory=dict)
    reject_kinds: dict[str, str] = field(default_factory=dict)
    # Whether some problem belongs to no network, so that skipping networks cannot help.
    fatal: bool = False
    # By a warning's text: how often it applies, and its first example.
    warning_counts: dict[str, int] = field(default_factory=dict)
    warning_examples: dict[str, str] = field(default_factory=dict)
    # Warnings that are whole sentences, and have no count.
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # Advice that bears on all the problems, and is shown after them.
    advice: str = ""
    columns: ColumnFacts = field(default_factory=ColumnFacts)
    # By column of a file: a value such as 1.234 whose decimal mark was told from other values,
    # and some of the networks that have such other values.
    inferred_marks: dict[str, str] = field(default_factory=dict)
    mark_witnesses: dict[str, list[str]] = field(default_factory=dict)

    def problem(self, kind: str, message: str, network: str | None = None) -> None:
        self._show(kind, [message], 1)
        self._reject(network, kind, lambda: message)

    def problems(
        self, kind: str, rows: Array, networks: Coded, describe: Callable[[int], str]
    ) -> None:
        """Record one problem at each of `rows`, against the network that `networks` gives it."""
        if not len(rows):
            return
        self._show(kind, (describe(row) for row in rows[:SHOWN_PER_KIND].tolist()), len(rows))
        firsts = rows[np.unique(networks.codes[rows], return_index=True)[1]]
        for row in firsts.tolist():
            self._reject(networks.text(row), kind, partial(describe, row))

    def also_reject(self, network: str, kind: str, message: str) -> None:
        """Leave a network out for a problem that has been reported against another."""
        self._reject(network, kind, lambda: message)

    def add_mark_witnesses(self, column: str, networks: Iterable[str]) -> None:
        known = {*self.mark_witnesses.get(column, ()), *networks}
        self.mark_witnesses[column] = sorted(known)[:_MARK_WITNESSES]

    def check_mark_witnesses(self) -> None:
        """Report a decimal mark that was told only from networks that are left out.

        Those must not decide how the other networks' amounts are read.
        """
        for column, value in self.inferred_marks.items():
            if self.rejects and set(self.mark_witnesses.get(column, ())) <= set(self.rejects):
                self.problem(
                    "ambiguous number",
                    f"in {column}, {value!r} has two readings, and only networks that are left out "
                    "show the decimal mark; pass --decimal-mark point or --decimal-mark comma",
                )

    def has_room(self, kind: str) -> bool:
        """Return whether another such problem would be shown, and so is worth a hint."""
        return len(self.shown.get(kind, ())) < SHOWN_PER_KIND

    def warn(self, text: str, rows: Array | range, describe: Callable[[int], str]) -> None:
        if len(rows):
            self.warning_counts[text] = self.warning_counts.get(text, 0) + len(rows)
            if text not in self.warning_examples:
                self.warning_examples[text] = describe(int(rows[0]))

    def warn_once(self, text: str, example: str) -> None:
        self.warn(text, range(1), lambda _: example)

    def warn_in_full(self, message: str) -> None:
        if message not in self.remarks:
            self.remarks.append(message)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def merge(self, step: Iterable["Findings"]) -> None:
        """Add what the tasks of one step found, in their order."""
        # No kind sorts before "", so the problems of earlier steps keep their place.
        self.reject_kinds = dict.fromkeys(self.rejects, "")
        for other in step:
            self._add(other)

    def _add(self, other: "Findings") -> None:
        for kind, messages in other.shown.items():
            self._show(kind, messages, other.counts[kind])
        for network, kind in other.reject_kinds.items():
            self._reject(network, kind, partial(other.rejects.__getitem__, network))
        self.fatal |= other.fatal
        self.advice = self.advice or other.advice
        self.columns.add(other.columns)
        self.inferred_marks = other.inferred_marks | self.inferred_marks
        for column, networks in other.mark_witnesses.items():
            self.add_mark_witnesses(column, networks)
        for text, count in other.warning_counts.items():
            self.warning_counts[text] = self.warning_counts.get(text, 0) + count
            self.warning_examples.setdefault(text, other.warning_examples[text])
        for message in other.remarks:
            self.warn_in_full(message)
        for message in other.notes:
            self.note(message)

    def warnings(self) -> list[str]:
        """Return every warning as a text."""
        texts = list(self.remarks)
        for text, count in self.warning_counts.items():
            example = self.warning_examples[text]
            if count > 1:
                example = f"first: {example}"
            texts.append(f"{text}: {count:,} ({example})")
        return texts

    def log(self) -> None:
        for note in self.notes:
            _log.info("%s", note)
        for warning in self.warnings():
            _log.warning("%s", warning)

    def accept(self, strict: bool) -> None:
        """Log the findings of inputs that can be used. Under `strict`, raise on any warning."""
        if strict and (warnings := self.warnings()):
            heading = f"--strict refuses the input, as it has {counted(len(warnings), 'warning')}:"
            raise InputError("\n  ".join([heading, *warnings]))
        self.log()

    def error(self) -> InputError:
        total = sum(self.counts.values())
        lines = [f"the input has {total:,} {'problem' if total == 1 else 'problems'}:"]
        for kind, messages in self.shown.items():
            lines += [f"  {message}" for message in messages]
            if hidden := self.counts[kind] - len(messages):
                lines.append(f"  ... and {hidden:,} more of this kind ({kind})")
        return InputError("\n".join([*lines, self.advice]).strip())

    def _show(self, kind: str, messages: Iterable[str], count: int) -> None:
        shown = self.shown.setdefault(kind, [])
        self.counts[kind] = self.counts.get(kind, 0) + count
        if len(shown) == SHOWN_PER_KIND:  # Spare the work of wording the messages.
            return
        for message in messages:
            if len(shown) < SHOWN_PER_KIND and message not in shown:
                shown.append(message)

    def _reject(self, network: str | None, kind: str, message: Callable[[], str]) -> None:
        if network is None or len(self.rejects) >= limits.NETWORKS:
            self.fatal = True
        elif network not in self.rejects or kind < self.reject_kinds[network]:
            self.rejects[network] = message()
            self.reject_kinds[network] = kind


def suggest(unknown: str, known: list[str]) -> str:
    """Return ' (did you mean ...?)' with the nearest known id, or "" if none is near."""

    def loose(text: str) -> str:
        return "".join(text.casefold().split()).removesuffix(".0").lstrip("0")

    close = [name for name in known if loose(name) == loose(unknown)]
    if not close:
        close = difflib.get_close_matches(unknown, known[:_SUGGESTION_POOL], n=1, cutoff=0.5)
    if not close and len(known) == 1:
        close = known
    return f" (did you mean {close[0]!r}?)" if close else ""

"""Rows of an input table, as coded ids and amounts that remember where they came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from liability_core.arrays import Amounts, Array, Flags, Integers, group_of, offsets_of
from liability_jobs.model.coded import Coded, concatenate, texts
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import InputTable
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.raw import Place
from liability_jobs.steps.read.unread import RowNumbers, UnreadCells

# What is wrong: one text for all rows, or a function that gives the text for a row.
_Wording = str | Callable[[int], str]


@dataclass(frozen=True)
class Origin:
    """Where a run of rows stands, and each row's number there."""

    place: Place
    numbers: Sequence[int]


@dataclass(frozen=True)
class InputRows:
    """Every column of a table; an optional one that is absent reads as all null or missing."""

    table: InputTable
    reading: Reading
    ids: dict[str, Coded]
    amounts: dict[str, Amounts]
    # False where a required id is null or an id is unusable, which has been reported.
    usable: Flags
    origins: list[Origin]
    # Whether any of the rows comes from a spreadsheet or a text file.
    typed: bool
    # Those of the table's columns that some file has.
    columns: frozenset[str]
    # The amount that stands for 1 in a column of money.
    unit: int = 1
    # The pieces of the table's files. They are given only if these rows are the whole table.
    pieces: Sequence[FilePiece] = ()
    # For a batch of claims whose file has the column: each row's `Status`.
    statuses: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["InputRows"]) -> "InputRows":
        first = parts[0]
        return cls(
            first.table,
            first.reading,
            {name: concatenate([part.ids[name] for part in parts]) for name in first.ids},
            {name: np.concatenate([p.amounts[name] for p in parts]) for name in first.amounts},
            np.concatenate([part.usable for part in parts]),
            [origin for part in parts for origin in part.origins],
            any(part.typed for part in parts),
            frozenset().union(*(part.columns for part in parts)),
            first.unit,
        )

    @property
    def file(self) -> str:
        """Return the name of the first file, for a message about the table as a whole."""
        return self.origins[0].place.table

    @cached_property
    def _origin_starts(self) -> Integers:
        return offsets_of(np.array([len(origin.numbers) for origin in self.origins]))

    def where(self, row: int) -> str:
        """Return a row's place as messages name it, such as "edges.csv, line 7"."""
        run = int(np.searchsorted(self._origin_starts, row, "right")) - 1
        origin = self.origins[run]
        return f"{origin.place} {origin.numbers[row - self._origin_starts[run]]}"

    @property
    def unread(self) -> UnreadCells:
        return UnreadCells(self.table, self.reading, self.pieces)

    def numbers(self, rows: Array) -> RowNumbers:
        """Return the file of each of these rows, and its number there."""
        files = Coded.encode(texts([origin.place.file for origin in self.origins]))
        numbers = np.concatenate([np.asarray(origin.numbers) for origin in self.origins])
        return RowNumbers(files.take(group_of(self._origin_starts)[rows]), numbers[rows])

    def edge(self, row: int) -> str:
        """Return a row's edge as messages name it, such as 'a' -> 'b'."""
        return f"{self.ids['from_agent'].text(row)!r} -> {self.ids['to_agent'].text(row)!r}"

    def report(self, findings: Findings, kind: str, rows: Array, what: _Wording) -> None:
        """Report a problem at each of `rows`. It counts against that row's network."""

        def describe(row: int) -> str:
            return f"{self.where(row)}: {what if isinstance(what, str) else what(row)}"

        findings.problems(kind, rows, self.ids["network_id"], describe)

    def refuse(self, findings: Findings, kind: str, rows: Array, what: _Wording) -> None:
        """Report a problem at each of `rows`, and keep them out of later checks."""
        self.report(findings, kind, rows, what)
        self.usable[rows] = False

"""What tasks hand over: rows to the writer, and to the client a receipt of counts and names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from liability_core.arrays import Array
from liability_jobs.model.coded import Coded
from liability_jobs.model.findings import Findings
from liability_jobs.model.manifest import DearChoice, LargeClaim, Payer
from liability_jobs.storage.upload import OpenUpload

Facts = TypeVar("Facts")
# Text that is the same in every row may be given once. In a nullable column, NaN is a null number.
Values = str | Coded | Array


@dataclass
class StoredFile:
    """A file that a task wrote."""

    name: str
    algorithm: str
    size: int = 0
    checksum: str = ""
    # The rest is for output files only.
    table: str | None = None
    # Its path in the result. If it has an `upload` to there, it is not in the workspace.
    path: str = ""
    upload: OpenUpload | None = None
    columns: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    # The first and last network that it may hold.
    networks: list[str] = field(default_factory=list)


@dataclass
class Receipt(Generic[Facts]):
    """What a task made and found. It is stored last, so its presence means the task is done."""

    facts: Facts
    files: list[StoredFile]
    findings: Findings
    reused: bool = False


@dataclass
class Catalogued:
    """How many networks the catalogue has. With none, no catalogue was stored."""

    networks: int


@dataclass
class NetworkCounts:
    """How many rows or scenarios each of some networks has, by their numbers."""

    networks: list[int]
    counts: list[int]


@dataclass
class Bundle:
    """A file of scenario rows, sorted by key."""

    name: str
    rows: int
    # The keys of its first and last rows, and of some at even steps between them.
    landmarks: list[int]


@dataclass
class Staged:
    """The bundles that a task wrote, and the rows that each has of each network."""

    bundles: list[Bundle]
    counts: list[NetworkCounts]
    # The file that has the marks of its void rows, if it met any.
    voids: list[str] = field(default_factory=list)

    def add(self, bundle: Bundle, counts: NetworkCounts) -> None:
        self.bundles.append(bundle)
        self.counts.append(counts)


@dataclass
class Solved:
    """The events that a task booked, and Σ probability × total loss under each rule."""

    events: int
    losses: dict[str, float]
    large_claims: list[LargeClaim] = field(default_factory=list)
    dear_choices: list[DearChoice] = field(default_factory=list)


@dataclass
class Carried:
    """How many events of a range of the register are booked, wait, and are reversed."""

    booked: int
    waiting: int
    reversed: int


@dataclass
class Collated:
    """The largest payers under each rule."""

    payers: dict[str, list[Payer]]


@dataclass
class Done:
    """The facts of a task that has nothing to report."""


@dataclass(frozen=True)
class Rows:
    """Some rows of an output table, with every column but `run_id`, by name."""

    table: str
    columns: Mapping[str, Values]

    def __len__(self) -> int:
        return next(len(values) for values in self.columns.values() if not isinstance(values, str))

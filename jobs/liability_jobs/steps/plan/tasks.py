"""What a plan consists of. Tasks hold references, never data."""

import hashlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Array
from liability_jobs.model.manifest import CommonCause


def name_of(kind: str, *parts: object) -> str:
    """Return the name of a task and its files. Another division of the work gives other names."""
    return f"{kind}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:20]}"


@dataclass(frozen=True)
class PackRange:
    """One network, or a pack of small ones, by their numbers in the catalogue."""

    networks: range
    # Those among them that are left out.
    skipped: tuple[int, ...] = ()

    def numbers(self) -> Array:
        """Return the numbers of the networks that are solved."""
        return np.setdiff1d(np.arange(self.networks.start, self.networks.stop), self.skipped)


@dataclass(frozen=True)
class SolveTask:
    """Some scenarios of each network of a pack, under some sources."""

    pack: PackRange
    # Counted within each network.
    scenarios: range
    # Places among the catalogue's sources.
    sources: range
    # Where the scenario rows are: (group, first scenario, end).
    spans: tuple[tuple[str, int, int], ...]
    # The number of scenarios of the network, if the pack's one network is split among tasks.
    all_scenarios: int | None = None

    @property
    def name(self) -> str:
        return name_of("solve", self)


@dataclass(frozen=True)
class SolvedPack:
    """A pack, with the name and scenarios of each task that solves it, in the stream's order."""

    pack: PackRange
    tasks: tuple[tuple[str, range], ...]


@dataclass(frozen=True)
class RiskTask:
    """The risk of some of a pack's agents, or of some of its owners, under one rule."""

    solved: SolvedPack
    rule: str
    by_owner: bool
    payers: range
    # Bills that take no more than this are kept in memory from one pass to the next.
    held_bytes: float

    @property
    def name(self) -> str:
        return name_of("risk", self.solved.pack, self.rule, self.by_owner, self.payers)


@dataclass(frozen=True)
class PortfolioTask:
    """The years of some owners over all networks, under one rule."""

    packs: tuple[SolvedPack, ...]
    rule: str
    # Places among the owners of the networks that are solved.
    owners: range
    # The most that the sums of common causes may take.
    held_bytes: float

    @property
    def name(self) -> str:
        return name_of("portfolio", [solved.pack for solved in self.packs], self.rule, self.owners)


@dataclass(frozen=True)
class CollateTask:
    """Write the tables that have a row for each source, edge, agent or network of some packs."""

    packs: tuple[SolvedPack, ...]
    # By rule, and by whether the payers are owners: the names of the risk tasks, in order.
    risk: dict[tuple[str, bool], list[str]]

    @property
    def name(self) -> str:
        return name_of("collate", [solved.pack for solved in self.packs])


@dataclass(frozen=True)
class PackPlan:
    """A pack's solving tasks, and the sizes from which its later tasks are planned."""

    pack: PackRange
    tasks: list[SolveTask]
    agents: int
    owners: int
    edges: int
    # The most events that one of its networks has.
    events: int
    share_of_work: float

    @property
    def solved(self) -> SolvedPack:
        return SolvedPack(self.pack, tuple((task.name, task.scenarios) for task in self.tasks))


@dataclass(frozen=True)
class Plan:
    """How a job is divided."""

    packs: list[PackPlan]
    networks: int
    events: int
    # Distinct owners, over all networks.
    owners: int
    # By table: an upper bound, as zero liabilities are left out and paths may be short.
    rows: dict[str, int]
    # With --annual: each network's shocks a year.
    rates: dict[str, float]
    causes: list[CommonCause]
    idle_networks: int
    # The numbers of the networks that are rejected.
    left_out: tuple[int, ...]

    @property
    def tasks(self) -> list[SolveTask]:
        return [task for pack in self.packs for task in pack.tasks]

    @property
    def occurrences_per_event(self) -> int:
        """Return the most occurrences that an event is in: one alone, and one for each cause."""
        struck = ((cause.network_id, source) for cause in self.causes for source in cause.sources)
        return 1 + max(Counter(struck).values(), default=0)

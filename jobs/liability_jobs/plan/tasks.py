"""What a plan consists of. Tasks hold references, never data."""

import hashlib
from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Array


def name_of(kind: str, *parts: object) -> str:
    """A task's name, and so its files'. Another division of the work gives other names."""
    return f"{kind}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:20]}"


@dataclass(frozen=True)
class PackPlan:
    """One network, or a pack of small ones, by their numbers in the catalogue."""

    networks: range
    # Those among them that are left out.
    skipped: tuple[int, ...] = ()
    # For the summary, the unit's agents are divided at these numbers.
    agent_cuts: tuple[int, ...] = ()

    def numbers(self) -> Array:
        """The networks that are solved."""
        return np.setdiff1d(np.arange(self.networks.start, self.networks.stop), self.skipped)


@dataclass(frozen=True)
class SolveTask:
    """Some scenarios of each network of a unit, under some sources: one solving task."""

    unit: PackPlan
    # Counted within each network.
    scenarios: range
    # Places among the catalogue's sources.
    sources: range
    # Where the scenario rows are: (group, first scenario, end).
    spans: tuple[tuple[str, int, int], ...]
    # The number of scenarios of the network, if the unit's one network is split among blocks.
    all_scenarios: int | None = None

    @property
    def name(self) -> str:
        return name_of("solve", self)


@dataclass(frozen=True)
class Plan:
    units: list[tuple[PackPlan, list[SolveTask]]]
    networks: int
    events: int
    # By table: an upper bound, as zero liabilities are left out and paths may be short.
    rows: dict[str, int]
    # Runs of units whose summaries share a file.
    collations: list[range]

    @property
    def blocks(self) -> list[SolveTask]:
        return [block for _, blocks in self.units for block in blocks]

"""The sums that the events of each block add to, and that the other tables must agree with."""

from dataclasses import dataclass, field

import polars as pl

from liability_jobs.results.grouping import BY_EDGE, BY_RULE
from liability_jobs.verify.faults import grouped

PAYER = [*BY_RULE, "payer"]


def merged(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Return one row for each value of `keys`.

    A column whose name starts with "most" or "least" keeps its largest or smallest value.
    Every other column is summed.
    """
    most = pl.selectors.starts_with("most")
    least = pl.selectors.starts_with("least")
    others = ~(most | least | pl.selectors.by_name(keys))
    return grouped(rows, keys, most.max(), least.min(), others.sum()).select(rows.columns)


@dataclass
class RunningSum:
    """The rows that were added so far, `merged` by `keys`."""

    keys: list[str]
    # The first part has been merged, and the others have not.
    _parts: list[pl.DataFrame] = field(default_factory=list)

    @property
    def rows(self) -> pl.DataFrame | None:
        """Return the merged rows, or `None` if nothing was added."""
        if len(self._parts) > 1:
            self._merge()
        return self._parts[0] if self._parts else None

    def add(self, rows: pl.DataFrame) -> None:
        """Add rows that are merged among themselves."""
        self._parts.append(rows)
        # Waiting until the rows have doubled keeps both the work and the memory linear.
        if sum(map(len, self._parts[1:])) > len(self._parts[0]):
            self._merge()

    def take(self, other: "RunningSum") -> None:
        """Add the other's rows to these, and empty it, so that they are held only once."""
        while other._parts:
            self.add(other._parts.pop(0))

    def _merge(self) -> None:
        self._parts = [merged(pl.concat(self._parts), self.keys)]


class RiskSums:
    """What the bills of one kind of payer add up to, for checking its risk measures."""

    def __init__(self) -> None:
        self.moments = RunningSum(PAYER)
        # This has a row for each measure that is a quantile.
        self.tails = RunningSum([*PAYER, "measure"])
        self.bins = RunningSum([*PAYER, "bin"])


class BlockSums:
    """What the events of one block, or of several, add up to."""

    def __init__(self) -> None:
        self.sources = RunningSum([*BY_RULE, "source"])
        self.edges = RunningSum(BY_EDGE)
        # The agents at which some path ends.
        self.ends = RunningSum(["network_id", "agent"])
        # In a settlement: what each party lost, less what it owes.
        self.positions = RunningSum([*BY_RULE, "party"])
        # For each network: the fewest of its sources that any one block has.
        self.networks = RunningSum(["network_id"])
        # The key is the column that names the payer.
        self.risk = {"agent": RiskSums(), "owner": RiskSums()}
        # The networks in which no block has all the shocks of some common cause.
        self.divided: set[str] = set()

    def take(self, other: "BlockSums") -> None:
        self.divided |= other.divided
        for own, theirs in zip(self._each(), other._each(), strict=True):
            own.take(theirs)

    def _each(self) -> list[RunningSum]:
        totals = [self.sources, self.edges, self.ends, self.positions, self.networks]
        for risk in self.risk.values():
            totals += [risk.moments, risk.tails, risk.bins]
        return totals

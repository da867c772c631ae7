"""The sums that solving tasks keep as they book, and that the summaries add together."""

from collections.abc import Callable, Iterable
from enum import Enum, auto

from liability_core.money.sums import Sums
from liability_jobs.model.array_file import ArrayFile, ArrayWriter

# Above this size, a task stores its sums after each rule, and does not hold them to the end.
_LARGE_TALLY_BYTES = 1 << 22


class Per(Enum):
    """What a tally has one sum for, among those of a pack."""

    AGENT = auto()
    EDGE = auto()
    PARTY = auto()


class Tally(Enum):
    """A kind of sum, with its name in scratch and what it is kept for."""

    # These are by the shocked agent, and are the same under every rule.
    SOURCE_PROBABILITY = "source probability", Per.AGENT
    EFFICIENT_LOSS = "efficient", Per.AGENT
    # The others are kept for each rule. These five are weighted by probability.
    SOURCE_LOSS = "source loss", Per.AGENT
    POOLED_LOSS = "pooled loss", Per.AGENT
    PATH_LENGTH = "length", Per.AGENT
    EDGE_PROBABILITY = "edge probability", Per.EDGE
    EDGE_LOSS = "edge loss", Per.EDGE
    # These are the sums of a settlement.
    CONTRACT_LOSS = "contract loss", Per.EDGE
    OWED = "owed", Per.PARTY
    LOST = "lost", Per.PARTY

    def __init__(self, label: str, per: Per) -> None:
        self.label = label
        self.per = per

    def prefix(self, rule: str | None) -> str:
        """Return what the names of its arrays start with, in a task's scratch file."""
        is_by_rule = self not in (Tally.SOURCE_PROBABILITY, Tally.EFFICIENT_LOSS)
        assert is_by_rule == (rule is not None), f"{self} and the rule {rule} do not go together"
        return f"tally/{self.label}/{rule}/" if is_by_rule else f"tally/{self.label}/"


class Tallies:
    """One task's sums. `count` says how many agents, edges or parties its pack has."""

    def __init__(self, count: Callable[[Per], int]) -> None:
        self._count = count
        self._sums: dict[str, Sums] = {}

    def of(self, tally: Tally, rule: str | None = None) -> Sums:
        """Return the sums to add to, which start at 0."""
        prefix = tally.prefix(rule)
        if prefix not in self._sums:
            self._sums[prefix] = Sums.zeros(self._count(tally.per))
        return self._sums[prefix]

    @property
    def are_large(self) -> bool:
        return sum(sums.rows.nbytes for sums in self._sums.values()) > _LARGE_TALLY_BYTES

    def flush(self, writer: ArrayWriter) -> None:
        """Store the slots that were touched, and forget the sums."""
        for prefix, sums in self._sums.items():
            slots = sums.touched()
            writer.add(prefix, slots=slots, digits=sums.rows[slots].ravel())
        self._sums.clear()


def merged_tally(files: Iterable[ArrayFile], tally: Tally, rule: str | None, size: int) -> Sums:
    """Add up what a pack's tasks have stored of one tally."""
    prefix = tally.prefix(rule)
    sums = Sums.zeros(size)
    for file in files:
        if f"{prefix}slots" in file:
            sums.merge(file.read(f"{prefix}slots"), file.read(f"{prefix}digits"))
    return sums

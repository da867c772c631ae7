"""What the declaration of an output table says. The tables themselves are in `outputs`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pyarrow as pa

_BYTES_PER_NUMBER = 8
# The digits of exact money, before and after the decimal mark.
_MONEY_DIGITS = 18


class Kind(Enum):
    """A column's type, as Arrow and SQL call it. Money is a decimal under --decimals."""

    TEXT = "string", "TEXT"
    MONEY = "money", "money"
    DOUBLE = "double", "DOUBLE PRECISION"
    INTEGER = "int32", "INTEGER"
    BIGINT = "int64", "BIGINT"

    def __init__(self, in_arrow: str, in_sql: str) -> None:
        self._in_arrow = in_arrow
        self._in_sql = in_sql

    def arrow_type(self, decimals: int | None) -> pa.DataType:
        import pyarrow as pa

        if self is not Kind.MONEY:
            return pa.type_for_alias(self._in_arrow)
        return pa.float64() if decimals is None else pa.decimal128(_MONEY_DIGITS, decimals)

    def sql_type(self, decimals: int | None) -> str:
        if self is not Kind.MONEY:
            return self._in_sql
        return Kind.DOUBLE._in_sql if decimals is None else f"DECIMAL({_MONEY_DIGITS}, {decimals})"


@dataclass(frozen=True)
class Column:
    """A column of an output table."""

    name: str
    # What it holds, in words for a user. A workbook shows this as the note on its heading.
    meaning: str
    kind: Kind = Kind.TEXT
    nullable: bool = False
    # Whether a result has it only if the networks table has a column of this name.
    follows_input: bool = False
    # If there are any such flags, a result has it only with one of them.
    comes_with: tuple[str, ...] = ()
    # Whether it takes few values, so that a dictionary stores it best.
    is_repetitive: bool = False
    # Whether it is text with so many values that a dictionary would only cost time.
    is_distinct: bool = False
    may_be_negative: bool = False


_RUN_ID = Column("run_id", "The name of the run or the period that the row belongs to.")


@dataclass(frozen=True)
class Workload:
    """The sizes of a job, from which each table's rows are estimated."""

    networks: int
    rules: int
    periods: int
    events: float
    sources: int
    agents: int
    # Parties, counted once for each of their networks; and owners, counted once in all.
    parties: int
    owners: int
    edges: int
    cut_edges: int
    members: int
    kept: int
    disputes: float
    # The most rows that there can be of each, summed over all rules.
    bills: float
    steps: float
    weights: float


class Basis(Enum):
    """What a step works out only if a table is made from it. `Collation` hands it over."""

    # Probabilities and losses, added up by source and by edge; what each party owes and lost.
    SOURCE_TOTALS = auto()
    EDGE_TOTALS = auto()
    PARTY_TOTALS = auto()
    # What was lost on each contract, in exact money.
    CONTRACT_TOTALS = auto()
    # Each agent's mean bill; all its risk measures; and its years.
    AGENT_MEANS = auto()
    AGENT_RISK = auto()
    AGENT_YEARS = auto()
    # An owner's risk in one network, and its years in all.
    OWNER_RISK = auto()
    OWNER_YEARS = auto()


@dataclass(frozen=True)
class OutputTable:
    """A table that a job writes."""

    name: str
    # The columns that follow `run_id`, with which every table starts.
    own_columns: tuple[Column, ...]
    # The most rows that it gets; or exactly those, if `is_counted`.
    rows: Callable[[Workload], float]
    is_counted: bool = False
    # The columns that tell its rows apart, if any do. `verify` checks that no two rows share them.
    keys: tuple[str, ...] = field(kw_only=True)
    # Whether anything that has one row has a row under every rule, and for every return period.
    is_complete: bool = False
    # The commands that write it by default, if they have all the flags that it `needs`.
    commands: tuple[str, ...] = ("run",)
    needs: tuple[str, ...] = ()
    made_from: tuple[Basis, ...] = ()
    # The first release that wrote it. A folder that an earlier one finished is whole without it.
    since: tuple[int, int] = field(kw_only=True)

    @property
    def columns(self) -> tuple[Column, ...]:
        return _RUN_ID, *self.own_columns

    def bytes_per_row(self) -> int:
        """Estimate what a row takes on disk. Ids and counts compress to nearly nothing."""
        numbers = sum(column.kind in (Kind.MONEY, Kind.DOUBLE) for column in self.columns)
        return 1 + _BYTES_PER_NUMBER * numbers

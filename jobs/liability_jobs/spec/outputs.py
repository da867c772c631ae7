"""Every output table, declared once: its columns, when it is written, and how large it gets.

To add a table, declare it here and yield its `Rows` from a step, most simply from
`summarise.tables`. The Parquet schema, the defaults, `--dry-run` and the warehouse follow.
A released table takes no new column unless it is nullable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pyarrow as pa


class Kind(Enum):
    """A column's type, as Arrow and SQL call it. Money is a decimal under --decimals."""

    TEXT = "string", "TEXT"
    MONEY = "money", "money"
    DOUBLE = "double", "DOUBLE PRECISION"
    INTEGER = "int32", "INTEGER"
    BIGINT = "int64", "BIGINT"


@dataclass(frozen=True)
class Column:
    """A column of an output table."""

    name: str
    kind: Kind = Kind.TEXT
    nullable: bool = False
    # Whether a result has it only if the networks table has a column of this name.
    follows_input: bool = False
    # A flag without which a result lacks it.
    needs: str | None = None
    # Whether it takes few values, so that a dictionary stores it best.
    is_repetitive: bool = False
    may_be_negative: bool = False

    def arrow_type(self, decimals: int | None) -> pa.DataType:
        import pyarrow as pa

        if self.kind is not Kind.MONEY:
            return pa.type_for_alias(self.kind.value[0])
        return pa.float64() if decimals is None else pa.decimal128(18, decimals)

    def sql_type(self, decimals: int | None) -> str:
        if self.kind is not Kind.MONEY:
            return str(self.kind.value[1])
        return Kind.DOUBLE.value[1] if decimals is None else f"DECIMAL(18, {decimals})"


@dataclass(frozen=True)
class Workload:
    """The sizes of a job, from which each table's rows are estimated."""

    networks: int
    rules: int
    periods: int
    events: float
    sources: int
    agents: int
    # Owners counted once for each of their networks, and once in all.
    owners: int
    firms: int
    edges: int
    cut_edges: int
    members: int
    disputes: float
    # Over all rules, and at most.
    bills: float
    steps: float
    weights: float


class Basis(Enum):
    """What a step works out only if a table is made from it. `Collation` hands it over."""

    # Probabilities and losses, added up by source and by edge; what each party owes and lost.
    SOURCE_TOTALS = auto()
    EDGE_TOTALS = auto()
    PARTY_TOTALS = auto()
    # Each agent's mean bill; all her risk measures; and her years.
    AGENT_MEANS = auto()
    AGENT_RISK = auto()
    AGENT_YEARS = auto()
    # An owner's risk in one network, and her years in all.
    OWNER_RISK = auto()
    OWNER_YEARS = auto()


@dataclass(frozen=True)
class OutputTable:
    """A table that a job writes."""

    name: str
    # After `run_id`, with which every table starts.
    own_columns: tuple[Column, ...]
    # The most rows that it gets; or exactly those, if `is_counted`.
    rows: Callable[[Workload], float]
    is_counted: bool = False
    # The commands that write it by default, if they have all the flags that it `needs`.
    commands: tuple[str, ...] = ("run",)
    needs: tuple[str, ...] = ()
    made_from: tuple[Basis, ...] = ()
    # The first release that wrote it. A folder that an earlier one finished is whole without it.
    since: tuple[int, int] = field(kw_only=True)

    @property
    def columns(self) -> tuple[Column, ...]:
        return Column("run_id"), *self.own_columns

    def bytes_per_row(self) -> int:
        """About what a row takes on disk: ids and counts compress to nearly nothing."""
        return 1 + 8 * sum(column.kind in (Kind.MONEY, Kind.DOUBLE) for column in self.columns)


def _of_kind(kind: Kind, names: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind) for name in names.split())


def _texts(names: str) -> tuple[Column, ...]:
    return _of_kind(Kind.TEXT, names)


# The percentages at which `summary` and `owner_summary` give VaR and TVaR.
LEVELS = (95, 99)

_BOTH = ("run", "settle")
_EVENT = _texts("network_id scenario_id source rule")
_RISK = (
    *_of_kind(Kind.DOUBLE, "mean_liability mean_square_liability max_liability std_liability"),
    *_of_kind(Kind.DOUBLE, " ".join(f"var_{level} tvar_{level}" for level in LEVELS)),
    Column("standard_error", Kind.DOUBLE, nullable=True),
)
_YEARS = _of_kind(Kind.DOUBLE, "return_period mean_total largest_bill total total_tvar")
_EXPECTED = _of_kind(Kind.DOUBLE, "probability expected_loss")
_PAYMENT = (*_texts("payer payee"), Column("amount", Kind.MONEY))
_CONTRACT = Column("contract_id", nullable=True, follows_input=True)

_DECLARED = (
    OutputTable(
        "ledger",
        (*_EVENT, Column("agent"), Column("liability", Kind.MONEY)),
        lambda job: job.bills,
        commands=_BOTH,
        since=(1, 0),
    ),
    OutputTable(
        "cancellations",
        (
            *_EVENT,
            Column("step", Kind.INTEGER, is_repetitive=True),
            *_texts("from_agent to_agent"),
            Column("loss", Kind.MONEY),
            _CONTRACT,
        ),
        lambda job: job.steps,
        commands=_BOTH,
        since=(1, 0),
    ),
    OutputTable(
        "outcomes",
        (
            *_EVENT,
            Column("probability", Kind.DOUBLE, is_repetitive=True),
            *_of_kind(Kind.MONEY, "total_loss efficient_loss best_loss worst_loss"),
            Column("path_length", Kind.INTEGER, is_repetitive=True),
            Column("equilibrium_paths", Kind.DOUBLE, is_repetitive=True),
        ),
        lambda job: job.events * job.rules,
        is_counted=True,
        since=(1, 0),
    ),
    OutputTable(
        "weights",
        (*_texts("network_id source rule agent"), Column("weight", Kind.DOUBLE)),
        lambda job: job.weights,
        since=(1, 0),
    ),
    OutputTable(
        "sources",
        (
            *_texts("network_id source"),
            *_of_kind(Kind.BIGINT, "agents edges"),
            Column("log10_paths", Kind.DOUBLE),
            Column("bottlenecks", Kind.BIGINT),
        ),
        lambda job: job.sources,
        is_counted=True,
        since=(1, 0),
    ),
    OutputTable(
        "summary",
        (*_texts("network_id rule agent"), *_RISK),
        lambda job: job.agents * job.rules,
        is_counted=True,
        made_from=(Basis.AGENT_RISK,),
        since=(1, 0),
    ),
    OutputTable(
        "comparison",
        (
            *_texts("network_id rule"),
            *_of_kind(Kind.DOUBLE, "expected_loss expected_efficient_loss"),
            Column("loss_ratio", Kind.DOUBLE, nullable=True),
            *_of_kind(Kind.DOUBLE, "expected_path_length gini gini_non_sink"),
            Column("agents_better_off", Kind.BIGINT, nullable=True),
        ),
        lambda job: job.networks * job.rules,
        is_counted=True,
        made_from=(Basis.SOURCE_TOTALS, Basis.AGENT_MEANS),
        since=(1, 0),
    ),
    OutputTable(
        "transfers",
        (*_EVENT, *_PAYMENT),
        lambda job: job.bills + job.steps,
        commands=("settle",),
        since=(1, 0),
    ),
    # No command lists it: it comes with --on-error skip, whatever --tables says.
    OutputTable(
        "rejects",
        _texts("network_id reason"),
        lambda _: 0,
        commands=(),
        since=(1, 0),
    ),
    OutputTable(
        "source_risk",
        (
            *_texts("network_id source rule"),
            *_EXPECTED,
            Column("pooled_loss", Kind.DOUBLE, nullable=True, needs="--members"),
        ),
        lambda job: job.sources * job.rules,
        is_counted=True,
        made_from=(Basis.SOURCE_TOTALS,),
        since=(1, 1),
    ),
    OutputTable(
        "edge_risk",
        (*_texts("network_id rule from_agent to_agent"), *_EXPECTED),
        lambda job: min(job.edges * job.rules, job.steps),
        made_from=(Basis.EDGE_TOTALS,),
        since=(1, 1),
    ),
    OutputTable(
        "net_transfers",
        (*_texts("network_id rule"), *_PAYMENT),
        lambda job: job.owners * job.rules,
        commands=("settle",),
        made_from=(Basis.PARTY_TOTALS,),
        since=(1, 1),
    ),
    OutputTable(
        "owners",
        _texts("network_id agent owner"),
        lambda job: job.agents,
        is_counted=True,
        commands=_BOTH,
        needs=("--owners",),
        since=(1, 1),
    ),
    OutputTable(
        "owner_summary",
        (*_texts("network_id rule owner"), *_RISK),
        lambda job: job.owners * job.rules,
        is_counted=True,
        needs=("--owners",),
        made_from=(Basis.OWNER_RISK,),
        since=(1, 1),
    ),
    OutputTable(
        "annual",
        (*_texts("network_id rule agent"), *_YEARS),
        lambda job: job.agents * job.rules * job.periods,
        is_counted=True,
        needs=("--annual",),
        made_from=(Basis.AGENT_YEARS,),
        since=(1, 1),
    ),
    OutputTable(
        "portfolio",
        (*_texts("rule owner"), *_YEARS),
        lambda job: job.firms * job.rules * job.periods,
        is_counted=True,
        needs=("--annual", "--owners"),
        made_from=(Basis.OWNER_YEARS,),
        since=(1, 1),
    ),
    OutputTable(
        "cut_edges",
        _texts("network_id from_agent to_agent"),
        lambda job: job.cut_edges,
        is_counted=True,
        commands=_BOTH,
        needs=("--cycles cut",),
        since=(1, 1),
    ),
    OutputTable(
        "members",
        _texts("network_id party"),
        lambda job: job.members,
        is_counted=True,
        commands=_BOTH,
        needs=("--members",),
        since=(1, 2),
    ),
    OutputTable(
        "disputes",
        (
            *_texts("network_id scenario_id from_agent to_agent"),
            _CONTRACT,
            *_of_kind(Kind.MONEY, "supplier_report customer_report"),
        ),
        lambda job: job.disputes,
        needs=("--reports",),
        since=(1, 2),
    ),
    OutputTable(
        "fees",
        (*_texts("network_id party"), Column("amount", Kind.MONEY, may_be_negative=True)),
        lambda job: job.owners,
        commands=("settle",),
        needs=("--agreement",),
        since=(1, 2),
    ),
)

OUTPUTS = {table.name: table for table in _DECLARED}

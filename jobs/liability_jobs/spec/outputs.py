"""Every output table, declared once: its columns, their types, and where their values come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from liability_jobs.solve import records

Kind = Literal["text", "money", "double", "integer", "bigint"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    value: Callable[[Any], Any]
    nullable: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    record: type
    # After `run_id`, with which every table starts.
    columns: tuple[Column, ...]

    def schema(self, decimals: int | None) -> pa.Schema:
        types = {
            "text": pa.string(),
            "money": pa.float64() if decimals is None else pa.decimal128(18, decimals),
            "double": pa.float64(),
            "integer": pa.int32(),
            "bigint": pa.int64(),
        }
        fields = (pa.field(c.name, types[c.kind], c.nullable) for c in self.columns)
        return pa.schema([pa.field("run_id", pa.string(), False), *fields])

    def bytes_per_row(self) -> int:
        """About what a row takes on disk: ids and counts compress to nearly nothing."""
        return 1 + 8 * sum(column.kind in ("money", "double") for column in self.columns)


_EVENT = (
    Column("network_id", "text", lambda r: r.keys.network),
    Column("scenario_id", "text", lambda r: r.keys.scenario),
    Column("source", "text", lambda r: r.keys.source),
    Column("rule", "text", lambda r: r.keys.rule),
)
_NETWORK = Column("network_id", "text", lambda r: r.network)
_SOURCE = Column("source", "text", lambda r: r.source)
_RULE = Column("rule", "text", lambda r: r.rule)
_AGENT = Column("agent", "text", lambda r: r.agent)

_DECLARED = (
    Table(
        "ledger",
        records.Liabilities,
        (*_EVENT, _AGENT, Column("liability", "money", lambda r: r.amount)),
    ),
    Table(
        "cancellations",
        records.Cancellations,
        (
            *_EVENT,
            Column("step", "integer", lambda r: r.step),
            Column("from_agent", "text", lambda r: r.tail),
            Column("to_agent", "text", lambda r: r.head),
            Column("loss", "money", lambda r: r.loss),
        ),
    ),
    Table(
        "outcomes",
        records.Played,
        (
            *_EVENT,
            Column("probability", "double", lambda r: r.probability),
            Column("total_loss", "money", lambda r: r.outcomes.paths.total),
            Column("efficient_loss", "money", lambda r: r.outcomes.efficient_loss),
            Column("best_loss", "money", lambda r: r.outcomes.best_loss),
            Column("worst_loss", "money", lambda r: r.outcomes.worst_loss),
            Column("path_length", "integer", lambda r: np.diff(r.outcomes.paths.offsets)),
            Column("equilibrium_paths", "double", lambda r: r.outcomes.equilibrium_paths),
        ),
    ),
    Table(
        "weights",
        records.Weights,
        (_NETWORK, _SOURCE, _RULE, _AGENT, Column("weight", "double", lambda r: r.weight)),
    ),
    Table(
        "sources",
        records.Sources,
        (
            _NETWORK,
            _SOURCE,
            Column("agents", "bigint", lambda r: r.sizes.agents),
            Column("edges", "bigint", lambda r: r.sizes.edges),
            Column("log10_paths", "double", lambda r: r.sizes.log10_paths),
            Column("bottlenecks", "bigint", lambda r: r.sizes.bottlenecks),
        ),
    ),
    Table(
        "summary",
        records.Summary,
        (
            _NETWORK,
            _RULE,
            _AGENT,
            Column("mean_liability", "double", lambda r: r.risk.mean),
            Column("mean_square_liability", "double", lambda r: r.risk.mean_square),
            Column("max_liability", "double", lambda r: r.risk.maximum),
            Column("std_liability", "double", lambda r: r.risk.std),
            Column("var_95", "double", lambda r: r.risk.var[0]),
            Column("tvar_95", "double", lambda r: r.risk.tvar[0]),
            Column("var_99", "double", lambda r: r.risk.var[1]),
            Column("tvar_99", "double", lambda r: r.risk.tvar[1]),
            Column("standard_error", "double", lambda r: r.risk.standard_error, nullable=True),
        ),
    ),
    Table(
        "comparison",
        records.Comparison,
        (
            _NETWORK,
            _RULE,
            Column("expected_loss", "double", lambda r: r.expected_loss),
            Column("expected_efficient_loss", "double", lambda r: r.efficient_loss),
            Column("loss_ratio", "double", lambda r: r.loss_ratio, nullable=True),
            Column("expected_path_length", "double", lambda r: r.path_length),
            Column("gini", "double", lambda r: r.gini),
            Column("gini_non_sink", "double", lambda r: r.gini_non_sink),
            Column("agents_better_off", "bigint", lambda r: r.better_off, nullable=True),
        ),
    ),
    Table(
        "transfers",
        records.Payments,
        (
            *_EVENT,
            Column("payer", "text", lambda r: r.payer),
            Column("payee", "text", lambda r: r.payee),
            Column("amount", "money", lambda r: r.amount),
        ),
    ),
    Table("rejects", records.Rejects, (_NETWORK, Column("reason", "text", lambda r: r.reason))),
)

TABLES = {table.name: table for table in _DECLARED}
TABLE_OF_RECORD = {table.record: table for table in _DECLARED}

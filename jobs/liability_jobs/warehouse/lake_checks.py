"""Whether Delta or Iceberg tables can take a result.

A load only registers files. Nothing converts a value or enforces a table's rules on the way in, so
whatever a database would refuse must be refused here, before the first commit.
"""

import polars as pl
import pyarrow as pa

from liability_jobs.errors import InputError
from liability_jobs.results.result import Published
from liability_jobs.warehouse.lake_schema import MARKS, decimals_of, schemas_for
from liability_jobs.warehouse.lake_table import LakeTable
from liability_jobs.warehouse.layout import Layout

BOOKKEEPING = (MARKS, "runs", "replaced_runs")


def check_fit(result: Published, tables: dict[str, LakeTable]) -> None:
    """Raise unless these tables have the layout and the types of the result's files."""
    written = [name for name in (*BOOKKEEPING, *result.manifest.tables) if name in tables]
    layout = layout_of(tables)
    schemas = schemas_for(result)
    layout.refuse_strangers(written)
    layout.check_money(result.decimals)
    for name in {*written, *layout.our_outputs()}:
        if misfit := _misfit(tables[name], schemas[name]):
            raise InputError(
                f"the warehouse's table {name!r} {misfit}; load into another folder or "
                "namespace, where `load` makes the tables itself"
            )


def refuse_harm(name: str, table: LakeTable, result: Published, gains_rows: bool) -> None:
    """Raise if replacing the result's rows in this table would break one of the table's rules."""
    if feature := table.unknown_feature:
        raise _refusal(
            name, f"has {feature}, which `load` cannot write", "make the table again without it"
        )
    # A load always takes its own mark out again.
    if table.is_append_only and (name == MARKS or table.paths(result.manifest.run_id)):
        reason = "is append-only, and this load must take rows out of it"
        raise _refusal(name, reason, "set delta.appendOnly to false while you load")
    if not gains_rows:
        return
    if rule := table.rule_for_rows:
        reason = f"has {rule}, which `load` cannot honour as it only copies files"
        raise _refusal(name, reason, "drop that")
    for column in schemas_for(result)[name]:
        is_required = (
            column.name in table.schema.names and not table.schema.field(column.name).nullable
        )
        if is_required and column.nullable and _has_blanks(result, name, column.name):
            reason = f"requires a value in {column.name!r}, which this load does not always have"
            raise _refusal(name, reason, "drop NOT NULL from that column")


def _has_blanks(result: Published, table: str, column: str) -> bool:
    """Return whether the load would write a null to a column that may have one."""
    if table in BOOKKEEPING:  # A first load has no earlier booking to put in its mark.
        return True
    if column not in result.manifest.tables[table].columns:
        return True
    is_blank = pl.col(column).is_null().any()
    return any(result.scan(file).select(is_blank).collect().item() for file in result.files(table))


def _refusal(table: str, reason: str, fix: str) -> InputError:
    return InputError(
        f"the warehouse's table {table!r} {reason}, so nothing was loaded; {fix}, or load into "
        "another folder or namespace"
    )


def layout_of(tables: dict[str, LakeTable]) -> Layout:
    return Layout({name: decimals_of(table.schema) for name, table in tables.items()})


def _misfit(table: LakeTable, ours: pa.Schema) -> str | None:
    """Return why a table cannot take files of the schema `ours`, or `None` if it can."""
    if not table.takes_our_files:
        return "is not partitioned by run_id alone, or maps its columns to other names"
    for column in table.schema:
        if column.name not in ours.names:
            if not column.nullable:
                return f"requires the column {column.name!r}, which the result lacks"
        elif column.type != (our_type := ours.field(column.name).type):
            return f"has {column.name!r} as {column.type}, not {our_type}"
    return None

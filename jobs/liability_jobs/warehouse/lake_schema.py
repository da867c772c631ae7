"""The warehouse's tables, as the Arrow schemas that Delta and Iceberg take."""

import pyarrow as pa

from liability_jobs.results.result import Published
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.warehouse.chains import chain_values
from liability_jobs.warehouse.layout import NO_NUMBER
from liability_jobs.warehouse.schema import kind_of_type

MARKS = "incomplete_runs"

_MOMENT = pa.timestamp("us", "UTC")
_RUN_ID = pa.field("run_id", pa.string(), nullable=False)
_RUN = [
    _RUN_ID,
    pa.field("command", pa.string(), nullable=False),
    pa.field("booked_on", pa.date32(), nullable=False),
    pa.field("identity", pa.string(), nullable=False),
]
# `runs` is made last, so a warehouse that has it has the others.
_BOOKKEEPING = {
    MARKS: [
        _RUN_ID,
        pa.field("load_id", pa.string(), nullable=False),
        pa.field("marked_at", _MOMENT, nullable=False),
        pa.field("earlier_command", pa.string()),
        pa.field("earlier_booked_on", pa.date32()),
        pa.field("earlier_identity", pa.string()),
    ],
    "replaced_runs": [
        *_RUN,
        pa.field("replaced_by", pa.string(), nullable=False),
        pa.field("replaced_at", _MOMENT, nullable=False),
    ],
    "runs": _RUN,
}


def schemas_for(result: Published) -> dict[str, pa.Schema]:
    """Return the schema of every table that we declare, and of every table in the result.

    Only the result itself tells of the tables and columns that a later release added.
    """
    decimals = result.decimals
    tables = {
        name: {
            c.name: pa.field(c.name, c.kind.arrow_type(decimals), c.nullable) for c in table.columns
        }
        for name, table in OUTPUTS.items()
    }
    for name, record in result.manifest.tables.items():
        columns = tables.setdefault(name, {"run_id": _RUN_ID})
        for column, stored_type in record.columns.items():
            arrow_type = kind_of_type(stored_type, decimals).arrow_type(decimals)
            columns.setdefault(column, pa.field(column, arrow_type))
    fields = {name: list(columns.values()) for name, columns in tables.items()} | _BOOKKEEPING
    fields["runs"] = [*_RUN, *(pa.field(name, pa.string()) for name in chain_values(result))]
    return {name: pa.schema(columns) for name, columns in fields.items()}


def decimals_of(schema: pa.Schema) -> dict[str, int | None]:
    """Return each column's decimals, as a `Layout` holds them."""
    decimals: dict[str, int | None] = {}
    for column in schema:
        if pa.types.is_float64(column.type):
            decimals[column.name] = None
        elif pa.types.is_decimal(column.type):
            decimals[column.name] = column.type.scale
        else:
            decimals[column.name] = NO_NUMBER
    return decimals

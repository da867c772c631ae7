"""Records become one Parquet file per table and task."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_core.arrays import Indices
from liability_jobs.model.coded import Coded, from_numpy, take, texts
from liability_jobs.model.workspace import Attempt, StoredFile
from liability_jobs.spec.outputs import TABLE_OF_RECORD, TABLES, Table
from liability_jobs.spec.settings import Job

WRITER_OPTIONS = {
    "compression": "snappy",
    "write_batch_size": 1 << 15,
    "max_rows_per_page": 1 << 16,
    # Statistics would double the time. The manifest says which networks a file holds.
    "write_statistics": False,
    # Without Arrow's own schema, every reader sees plain strings.
    "store_schema": False,
    "store_decimal_as_integer": True,
}
_CODED = pa.dictionary(pa.int32(), pa.string())


def write_records(
    attempt: Attempt,
    job: Job,
    records: Iterable[object],
    networks: Sequence[str],
    always: Sequence[str] = (),
) -> None:
    """Write the job's tables; those in `always` get a file even if they have no rows."""
    with ExitStack() as stack:
        writers: dict[str, tuple[Any, StoredFile]] = {}

        def writer_of(table: Table) -> tuple[Any, StoredFile]:
            if table.name not in writers:
                name = f"{attempt.name}.{table.name}"
                file = StoredFile(name, "sha256", table=table.name, networks=list(networks))
                sink = pa.PythonFile(stack.enter_context(attempt.create(file)), "w")
                # Few, large writes: each one takes the GIL.
                buffered = stack.enter_context(pa.BufferedOutputStream(sink, 1 << 18))
                writer = _open(buffered, table, job.decimals)
                writers[table.name] = stack.enter_context(writer), file
            return writers[table.name]

        for name in always:
            writer_of(TABLES[name])
        for record in records:
            attempt.check()
            table = TABLE_OF_RECORD[type(record)]
            if table.name not in (*job.tables, *always):
                continue
            values = [job.run_id, *(column.value(record) for column in table.columns)]
            if rows := len(values[-1]):
                writer, file = writer_of(table)
                columns = [
                    _to_arrow(v, f, rows) for v, f in zip(values, writer.schema, strict=True)
                ]
                writer.write_batch(pa.RecordBatch.from_arrays(columns, schema=writer.schema))
                file.rows += rows


def _open(sink: Any, table: Table, decimals: int | None) -> pq.ParquetWriter:
    declared = table.schema(decimals)
    fields = [f.with_type(_CODED) if f.type == pa.string() else f for f in declared]
    repetitive = ("probability", "equilibrium_paths")
    return pq.ParquetWriter(
        sink,
        pa.schema(fields),
        use_dictionary=[
            f.name for f in fields if f.type in (_CODED, pa.int32()) or f.name in repetitive
        ],
        **WRITER_OPTIONS,
    )


@cache
def _zeros(bits: int) -> Indices:
    """The codes of every constant column."""
    return np.zeros(1 << bits, np.int32)


def _to_arrow(values: Any, field: pa.Field, rows: int) -> pa.Array:
    if isinstance(values, str):
        values = Coded(_zeros(rows.bit_length())[:rows], texts([values]))
    if isinstance(values, Coded):
        if len(values.labels) > max(rows // 8, 1000):  # Parquet stores unused labels too.
            used = np.bincount(values.codes, minlength=len(values.labels)) > 0
            codes = (np.cumsum(used, dtype=np.int32) - 1)[values.codes]
            values = Coded(codes, take(values.labels, np.flatnonzero(used)))
        return values.to_arrow()
    if pa.types.is_decimal(field.type):
        words = np.zeros((rows, 2), np.int64)
        words[:, 0] = values
        return pa.Array.from_buffers(field.type, rows, [None, pa.py_buffer(words)])
    if not field.nullable:
        return from_numpy(values).cast(field.type)
    valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    buffers = [valid, pa.py_buffer(np.nan_to_num(values))]
    return pa.Array.from_buffers(pa.float64(), rows, buffers).cast(field.type)

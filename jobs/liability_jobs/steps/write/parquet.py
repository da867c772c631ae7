"""Rows become one Parquet file per table and task."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import Coded, from_numpy, shared_zeros, texts
from liability_jobs.model.receipts import Rows, StoredFile, Values
from liability_jobs.model.workspace import Attempt
from liability_jobs.spec.output_table import Column, Kind
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.spec.settings import Job
from liability_jobs.spec.state import STATE

WRITER_OPTIONS = {
    "compression": "snappy",
    "write_batch_size": 1 << 15,
    "max_rows_per_page": 1 << 16,
    # Engines skip files by these. Each column that has statistics takes longer to encode.
    "write_statistics": ["run_id", "network_id"],
    # Without Arrow's own schema, every reader sees plain strings.
    "store_schema": False,
    "store_decimal_as_integer": True,
}
_CODED = pa.dictionary(pa.int32(), pa.string())
# The type of a column with one value in its file. Arrow finds its statistics in half the time.
CONSTANT = pa.dictionary(pa.int8(), pa.string())

# Parquet stores unused labels too, so they are dropped if a column has many labels: more than
# this number, and more than one for every so many rows.
_SPARE_LABELS = 1000
_ROWS_PER_LABEL = 8
# Writes are gathered up to this size, as each one takes the GIL.
_BUFFER_BYTES = 1 << 18


def write_rows(
    attempt: Attempt,
    job: Job,
    batches: Iterable[Rows],
    networks: Sequence[str],
    always: Sequence[str] = (),
) -> None:
    """Write a task's rows, as one file for each table that has any.

    `networks` holds the first and last network that the rows may have. The tables in `always` get a
    file even if it is empty.
    """
    has_contract_ids = load_catalogue(attempt.workspace).graphs.has_contract_ids
    with ExitStack() as stack:
        files: dict[str, _TableFile] = {}

        def file_of(table: str) -> _TableFile:
            if table not in files:
                columns = [
                    column
                    for column in (OUTPUTS | STATE)[table].columns
                    if has_contract_ids or not column.follows_input
                    if not column.comes_with or job.flags.intersection(column.comes_with)
                ]
                files[table] = _TableFile(stack, attempt, table, columns, job, networks)
            return files[table]

        for table in always:
            file_of(table)
        for rows in batches:
            attempt.check()
            if len(rows):
                file_of(rows.table).append(rows)
        attempt.workspace.folder.for_each(_TableFile.finish, files.values())


class _TableFile:
    """One table's file, which is given up if `stack` is closed by a failure."""

    def __init__(
        self,
        stack: ExitStack,
        attempt: Attempt,
        table: str,
        columns: list[Column],
        job: Job,
        networks: Sequence[str],
    ) -> None:
        self._signed = {column.name for column in columns if column.may_be_negative}
        self._constants = {"run_id": job.run_id}
        if len(set(networks)) == 1:
            self._constants["network_id"] = networks[0]
        types = {column.name: column.kind.arrow_type(job.settings.decimals) for column in columns}
        name = f"{attempt.name}.{table}"
        path = attempt.path_in_result(table)
        self._stored = StoredFile(name, "sha256", table=table, path=path, networks=list(networks))
        self._stored.columns = {column: str(kind) for column, kind in types.items()}

        # The manifest has the plain types, but the writer is handed text as codes.
        as_codes = [c.name for c in columns if c.kind is Kind.TEXT and not c.is_distinct]
        types |= dict.fromkeys(as_codes, _CODED)
        types |= dict.fromkeys(self._constants, CONSTANT)
        schema = pa.schema(pa.field(c.name, types[c.name], c.nullable) for c in columns)
        coded = [c.name for c in columns if c.name in as_codes or c.is_repetitive]

        self._open = stack.enter_context(ExitStack())
        sink = pa.PythonFile(self._open.enter_context(attempt.create(self._stored)), "w")
        buffered = self._open.enter_context(pa.BufferedOutputStream(sink, _BUFFER_BYTES))
        writer = pq.ParquetWriter(buffered, schema, use_dictionary=coded, **WRITER_OPTIONS)
        self._writer = self._open.enter_context(writer)

    def finish(self) -> None:
        self._open.close()

    def append(self, rows: Rows) -> None:
        values = {**rows.columns, **self._constants}
        schema = self._writer.schema
        arrays = [
            _to_arrow(values[field.name], field, len(rows), field.name in self._signed)
            for field in schema
        ]
        self._writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))
        self._stored.rows += len(rows)


def _to_arrow(values: Values, field: pa.Field, rows: int, may_be_negative: bool) -> pa.Array:
    """Return one column of `rows` values as an Arrow array of the field's type."""
    if field.type == CONSTANT:
        codes = pa.Array.from_buffers(pa.int8(), rows, [None, pa.py_buffer(shared_zeros(rows))])
        return pa.DictionaryArray.from_arrays(codes, texts([str(values)]), safe=False)
    if isinstance(values, str):
        values = Coded(shared_zeros(rows), texts([values]))
    if isinstance(values, Coded) and field.type != _CODED:
        return values.to_arrow(field.nullable).dictionary_decode()
    if isinstance(values, Coded):
        if len(values.labels) > max(rows // _ROWS_PER_LABEL, _SPARE_LABELS):
            values = values.compact()
        return values.to_arrow(field.nullable)
    if pa.types.is_decimal(field.type):
        words = np.zeros((rows, 2), np.int64)  # The low and high halves of each 128-bit number.
        words[:, 0] = values
        if may_be_negative:
            words[values < 0, 1] = -1
        return pa.Array.from_buffers(field.type, rows, [None, pa.py_buffer(words)])
    if field.nullable and not np.isfinite(values).all():
        # NaN is null, and a ratio that overflowed becomes the largest double.
        return from_numpy(np.nan_to_num(values), ~np.isnan(values)).cast(field.type)
    return from_numpy(values).cast(field.type)

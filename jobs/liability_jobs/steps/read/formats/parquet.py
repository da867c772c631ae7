"""Parquet, as any tool writes it."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.errors import InputError
from liability_jobs.model.coded import from_numpy
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.raw import Place, RawBatch, RawTable

# Each batch has a fixed cost, so a row group of PyArrow's default size is read as one.
_BATCH_ROWS = 1 << 20
_BATCH_BYTES = 64_000_000
# How much of a column is read at a time, from a local file and from a remote one.
_LOCAL_READ_BYTES = 1 << 20
_REQUEST_BYTES = 1 << 24


def row_groups(file: InputFile) -> list[int]:
    """Return the number of rows in each row group."""
    with _source(file) as source:
        metadata = pq.read_metadata(source)
    return [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]


def as_its_table_has_it(file: InputFile) -> InputFile:
    """Return a file of a Delta or Iceberg table with the columns that the table has now.

    Any other file is returned as it is.
    """
    if file.table is None:
        return file
    with _source(file) as source:
        stored = pq.read_schema(source)
    constants = file.table.constants(stored, file.partitions)
    return replace(file, partitions=constants, renamed=file.table.renamed(stored))


def open_parquet(file: InputFile, groups: range | None, first_row: int) -> RawTable:
    """Open these row groups of a file, or all for `None`. `first_row` rows come before them."""
    with _source(file) as source:
        footer = pq.ParquetFile(source)
        metadata = footer.metadata
        schema = footer.schema_arrow
    indexes = _range_indexes(schema)
    name_of = {name: name for name in schema.names} | dict(file.renamed)
    schema = pa.schema(field for field in schema if name_of[field.name] is not None)
    names = [str(name_of[name]) for name in schema.names] + [index["name"] for index in indexes]

    def batches(needed: list[int], further: list[int]) -> Iterator[RawBatch]:
        wanted = [*needed, *further]
        stored = {p: schema.field(p).name for p in wanted if p < len(schema)}
        for position in needed:
            if position not in stored:
                continue
            field = schema.field(position)
            # Without pandas loaded, a Period would read as a bare count from 1970.
            if b"pandas." in (field.metadata or {}).get(b"ARROW:extension:name", b""):
                raise InputError(f"{file.name}: {field.name!r} has a pandas type; store it as text")
        chosen = range(metadata.num_row_groups) if groups is None else groups
        plain = [name for p, name in stored.items() if not pa.types.is_nested(schema.types[p])]
        with _source(file, _end_of(metadata, chosen)) as source:
            reader = pq.ParquetFile(
                source,
                metadata=metadata,
                read_dictionary=_readable_as_codes(metadata, chosen, plain),
                # Stream each column, so that one huge row group needs no more memory than others.
                pre_buffer=False,
                buffer_size=_LOCAL_READ_BYTES if file.location.is_local else _REQUEST_BYTES,
                page_checksum_verification=True,
            )
            row = first_row
            to_decode = list(dict.fromkeys(stored.values()))
            for group in chosen:
                most = _batch_rows(metadata.row_group(group))
                for batch in reader.iter_batches(most, [group], to_decode, use_threads=False):
                    size = len(batch)
                    columns = {p: _column(batch, schema, p) for p in stored}
                    for p in set(wanted) - set(stored):
                        index = indexes[p - len(schema)]
                        rows = np.arange(row, row + size)
                        columns[p] = from_numpy(index["start"] + index["step"] * rows)
                    yield RawBatch(columns, range(row + 1, row + size + 1))
                    row += size

    return RawTable(
        names,
        batches,
        Place(file.name),
        typed=False,
        point_is_decimal=True,
        empty=metadata.num_rows == 0,
    )


def _column(batch: pa.RecordBatch, schema: pa.Schema, position: int) -> pa.Array:
    """Return a batch's column by its position in the file, as two may have the same name."""
    name = schema.field(position).name
    namesakes_before = schema.get_all_field_indices(name).index(position)
    return batch.column(batch.schema.get_all_field_indices(name)[namesakes_before])


def _batch_rows(group: Any) -> int:
    """Return how many rows of a row group to read at a time, which is fewer if they are wide."""
    bytes_per_row = max(group.total_byte_size // max(group.num_rows, 1), 1)
    return int(max(min(_BATCH_ROWS, _BATCH_BYTES // bytes_per_row), 1))


def _readable_as_codes(metadata: Any, groups: range, names: list[str]) -> list[str]:
    """Return those of the named columns that Arrow can hand over as codes.

    That is far faster than plain text, but Arrow cannot do it for a delta-encoded column.
    """
    delta = set()
    for group in map(metadata.row_group, groups):
        for column in map(group.column, range(group.num_columns)):
            if column.path_in_schema in names and "DELTA" in "".join(column.encodings):
                delta.add(column.path_in_schema)
    return [name for name in names if name not in delta]


def _end_of(metadata: Any, groups: range) -> int:
    """Return the byte at which these row groups end."""
    if not groups:
        return 0
    last = metadata.row_group(groups[-1])
    columns = map(last.column, range(last.num_columns))
    ends = (
        (c.dictionary_page_offset or c.data_page_offset) + c.total_compressed_size for c in columns
    )
    return max(ends, default=0)


def _source(file: InputFile, ahead_to: int = 0) -> Any:
    location = file.location
    if location.is_local:
        return pa.OSFile(location.path)
    return location.open_parts(file.size, ahead_to)


def _range_indexes(schema: pa.Schema) -> list[dict[str, Any]]:
    """Return the name, start and step of each named index that pandas stored without a column.

    It does so for an index of evenly spaced integers.
    """
    indexes = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    return [
        index
        for index in indexes
        if isinstance(index, dict) and isinstance(index.get("name"), str)
        if index["name"] not in schema.names
    ]

"""Decode one row group of Parquet, in batches.

Where a network fills many row groups, each stores its id as the same few bytes. Those cost as much
to decode as any other column. But equal bytes decode alike, so a worker decodes them only once.
A file's statistics could tell the same, but some writers have got them wrong.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.model.coded import Coded

# Each batch has a fixed cost, so a row group of PyArrow's default size is read as one.
_BATCH_ROWS = 1 << 20
_BATCH_BYTES = 64_000_000
# A column that stores fewer rows than this in each byte is not worth comparing.
_ROWS_PER_BYTE = 100


@dataclass
class _Memo:
    """What some stored bytes decode to: the one label that all their rows have, if it is known."""

    label: pa.Array | None = None


def read_row_group(
    reader: pq.ParquetFile, source: Any, number: int, names: list[str]
) -> Iterator[tuple[int, dict[str, pa.Array]]]:
    """Each batch's number of rows, and its columns by name. `source` is the reader's open file."""
    group = reader.metadata.row_group(number)
    memos = dict(_memos(reader, source, group, names))
    known = {name: memo.label for name, memo in memos.items() if memo.label is not None}
    if len(known) == len(names):  # Some column has to give the batches.
        known = {}
    decoded = [name for name in names if name not in known]
    for batch in reader.iter_batches(_batch_rows(group), [number], decoded, use_threads=False):
        columns = {name: batch.column(name) for name in decoded}
        for name in memos.keys() - known.keys():
            if len(batch) == group.num_rows and _is_constant(columns[name]):
                memos[name].label = columns[name].dictionary
        for name, label in known.items():
            columns[name] = Coded(np.zeros(len(batch), np.int32), label).to_arrow()
        yield len(batch), columns


def _batch_rows(group: Any) -> int:
    """Fewer rows where they are wide."""
    bytes_per_row = max(group.total_byte_size // max(group.num_rows, 1), 1)
    return int(max(min(_BATCH_ROWS, _BATCH_BYTES // bytes_per_row), 1))


def _memos(
    reader: pq.ParquetFile, source: Any, group: Any, names: list[str]
) -> Iterator[tuple[str, _Memo]]:
    """For the columns that are small enough to be constant."""
    chunks = [group.column(place) for place in range(group.num_columns)]
    paths = [chunk.path_in_schema for chunk in chunks]
    for name in names:
        if paths.count(name) != 1:
            continue
        chunk = chunks[paths.index(name)]
        start, size = chunk.dictionary_page_offset, chunk.total_compressed_size
        starts_with_dictionary = start is not None and 0 < start < chunk.data_page_offset
        is_small = 0 < size * _ROWS_PER_BYTE < group.num_rows
        if starts_with_dictionary and is_small:
            source.seek(start)
            kind = chunk.compression, chunk.physical_type, str(reader.schema_arrow.field(name))
            yield name, _memo_of(source.read(size), group.num_rows, kind)


@lru_cache(maxsize=32)
def _memo_of(content: bytes, rows: int, kind: tuple[str, ...]) -> _Memo:
    """Empty at first. The arguments are only its key, so chunks that decode alike share one."""
    return _Memo()


def _is_constant(values: pa.Array) -> bool:
    is_coded = pa.types.is_dictionary(values.type)
    return bool(is_coded and len(values.dictionary) == 1 and not values.null_count)

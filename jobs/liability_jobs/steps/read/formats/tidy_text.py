"""Arrow's fast CSV reader, for lines that it is sure to read as `delimited` would.

Anything else is declined, and goes to the careful reader, which also names the bad line.
"""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.csv

from liability_jobs.steps.read.files.division import are_whole_rows
from liability_jobs.steps.read.formats.cells import may_be_no_row
from liability_jobs.steps.read.layout.header import Header


def tidy_columns(
    lines: bytes,
    encoding: str,
    separator: str,
    header: Header,
    wanted: list[int],
    amounts: Collection[int],
) -> dict[int, pa.Array] | None:
    """Return the wanted columns of lines that are whole rows, or `None` if they are not tidy."""
    if not lines.isascii():
        try:
            text = lines.decode(encoding)
        except UnicodeDecodeError:
            return None
        if "\ufffd" in text or text.startswith("\ufeff"):
            return None
        lines = text.encode()
    if b'"' in lines and not are_whole_rows(lines, separator):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(lines),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(lines) + 1,
                column_names=[str(position) for position in range(len(header.names))],
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={str(position): pa.string() for position in wanted},
                include_columns=[str(position) for position in wanted],
            ),
        )
    except pa.ArrowInvalid:  # A row of another width.
        return None
    columns = {}
    for position in wanted:
        chunks = table[str(position)]
        values = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        columns[position] = values if position in amounts else values.dictionary_encode()
    # A blank line, a ruled one or a repeated header would show in every column.
    for position, values in columns.items():
        if not may_be_no_row(values if position in amounts else values.dictionary, header):
            return columns
    return None

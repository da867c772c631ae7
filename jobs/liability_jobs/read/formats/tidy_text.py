"""Arrow's fast CSV reader, for lines that it is sure to read as `delimited` would.

Anything else is declined, and goes to the careful reader, which also names the bad line.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.csv

from liability_core._native.compile import kernel
from liability_core.arrays import Array
from liability_jobs.read.formats.cells import may_be_no_row
from liability_jobs.read.layout.header import Header

_QUOTE, _NEWLINE, _RETURN = b'"\n\r'


def tidy_columns(
    lines: bytes,
    encoding: str,
    separator: str,
    header: Header,
    wanted: list[int],
    amounts: Collection[int],
) -> dict[int, pa.Array] | None:
    """The wanted columns of lines that are whole rows; or `None` if the lines are not tidy."""
    if not lines.isascii():
        try:
            text = lines.decode(encoding)
        except UnicodeDecodeError:
            return None
        if "\ufffd" in text or text.startswith("\ufeff"):
            return None
        lines = text.encode()
    if b'"' in lines and not _is_strictly_quoted(np.frombuffer(lines, np.uint8), ord(separator)):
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


@kernel
def _is_strictly_quoted(content: Array, separator: int) -> bool:
    """Whether every quote opens a value, ends one, or is doubled inside one."""
    is_quoted, is_odd, previous = False, False, _NEWLINE
    for byte in content:
        was_border = (previous == separator) | (previous == _NEWLINE) | (previous == _QUOTE)
        is_border = (byte == separator) | (byte == _NEWLINE) | (byte == _RETURN) | (byte == _QUOTE)
        is_odd |= (not is_quoted) & (byte == _QUOTE) & (not was_border)
        is_odd |= (not is_quoted) & (previous == _QUOTE) & (not is_border)
        is_quoted ^= byte == _QUOTE
        previous = byte
    return not (is_odd or is_quoted)

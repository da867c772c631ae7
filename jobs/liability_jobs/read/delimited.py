"""CSV and TSV, gzipped or not. The separator is the one that reveals the header."""

import csv
import gzip
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.findings import Findings
from liability_jobs.read.discover import InputFile
from liability_jobs.read.encoding import detect_encoding
from liability_jobs.read.raw import (
    HEADER_ROWS,
    HeaderScore,
    RawBatch,
    RawTable,
    batch_cells,
    best_header,
)

_SEPARATORS = ",;\t|"
_LONGEST_LINE = 1 << 20


def open_delimited(
    file: InputFile, given_encoding: str | None, score: HeaderScore, findings: Findings
) -> RawTable:
    with _bytes(file) as stream:
        encoding = detect_encoding(stream, file.name, given_encoding, findings)
    with _lines(file, encoding) as lines:
        top = list(islice(lines, HEADER_ROWS))
    if not "".join(top).strip():
        raise InputError(f"{file.name} is empty; export it again")
    parsed: dict[str, list[list[str]]] = {
        s: [next(_reader([line[:10_000]], s), []) for line in top] for s in _SEPARATORS
    }
    rated = {separator: best_header(rows, score) for separator, rows in parsed.items()}
    separator = max(rated, key=lambda s: rated[s][0])
    skipped = rated[separator][1]
    header = parsed[separator][skipped]
    place = f"{file.name}, line"

    def rows() -> Iterator[tuple[int, list[str]]]:
        with _lines(file, encoding) as lines:
            reader, previous = _reader(islice(lines, skipped + 1, None), separator), 0
            try:
                for row in reader:
                    number = skipped + previous + 2
                    if reader.line_num > previous + 1:
                        _check_line_breaks(row, separator, len(header), f"{place} {number}")
                    if len(row) < len(header) and "".join(row).strip():
                        _check_short_row(row, header, f"{place} {number}")
                    previous = reader.line_num
                    yield number, row
            except csv.Error as error:
                number = skipped + previous + 2
                raise InputError(f"{place} {number}: {error}; is a quote left open?") from error

    def batches(wanted: list[int]) -> Iterator[RawBatch]:
        return batch_cells(rows(), header, wanted, place)

    return RawTable([name.strip() for name in header], batches, place, True, separator == ",")


def _reader(lines: Any, separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _check_line_breaks(row: list[str], separator: str, width: int, where: str) -> None:
    """A stray quote swallows the rows after it, which must not pass for one long value."""
    swallowed = (line for cell in row for line in cell.splitlines()[1:])
    if any(line.count(separator) >= max(width - 1, 1) for line in swallowed):
        raise InputError(f"{where}: a quote is left open, and takes in the next lines; close it")


def _check_short_row(row: list[str], header: list[str], where: str) -> None:
    if "".join(header[len(row) :]).strip():
        raise InputError(
            f"{where}: there are {len(row)} values under {len(header)} column names "
            f"(it starts {row[0][:40]!r}); complete the row or remove it"
        )


@contextmanager
def _bytes(file: InputFile) -> Iterator[Any]:
    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.location.open())
        zipped = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        yield stack.enter_context(gzip.open(stream)) if zipped else stream


@contextmanager
def _lines(file: InputFile, encoding: str) -> Iterator[Iterator[str]]:
    def checked(text: io.TextIOWrapper) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE:
                raise InputError(f"{file.name}, line {number} is over a megabyte; is it a table?")
            if not line.isascii() and "\ufffd" in line:
                raise InputError(
                    f"{file.name}, line {number}: {line.strip()[:200]!r} is not valid {encoding}; "
                    "save the whole file as UTF-8, or pass its --encoding"
                )
            yield line

    with _bytes(file) as stream:
        yield checked(io.TextIOWrapper(stream, encoding, "replace", newline=""))

"""CSV and TSV, gzipped or not. The separator is the one that reveals the header."""

import csv
import gzip
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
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
    parsed = {s: [_record(top[k : k + 5], s) for k in range(len(top))] for s in _SEPARATORS}
    rated = {s: best_header([row for row, _ in own], score) for s, own in parsed.items()}
    separator = max(rated, key=lambda s: rated[s][0])
    header, height = parsed[separator][rated[separator][1]]
    skipped, place = rated[separator][1] + height, f"{file.name}, line"

    def rows() -> Iterator[tuple[int, list[str]]]:
        record: list[str] = []
        number = skipped + 1

        def recorded(lines: Iterator[str]) -> Iterator[str]:
            for line in islice(lines, skipped, None):
                record.append(line)
                yield line

        with _lines(file, encoding) as lines:
            try:
                for row in _reader(recorded(lines), separator):
                    if len(record) > 1:
                        _check_line_breaks(
                            record, separator, len(header), f"{place} {number}", findings
                        )
                    if len(row) < len(header) and "".join(row).strip():
                        _check_short_row(row, header, f"{place} {number}")
                    yield number, row
                    number += len(record)
                    record.clear()
            except csv.Error as error:
                raise InputError(
                    f"{place} {number}: a quote is left open ({error}); close it"
                ) from error

    def batches(wanted: list[int]) -> Iterator[RawBatch]:
        return batch_cells(rows(), header, wanted, place)

    return RawTable([name.strip() for name in header], batches, place, True, separator == ",")


def _reader(lines: Any, separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The row that starts at the first line, and how many lines it takes."""
    reader = _reader((line[:10_000] for line in lines), separator)
    return next(reader, []), reader.line_num


def _check_line_breaks(
    record: list[str], separator: str, width: int, where: str, findings: Findings
) -> None:
    """A stray quote swallows the rows after it, which must not pass for one long value."""
    next(_reader(record, separator, strict=True))
    if any(line.count(separator) == width - 1 for line in record[1:]):
        findings.warn_once("quoted values that hold what looks like another row", where)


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

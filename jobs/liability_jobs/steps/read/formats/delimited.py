"""CSV and TSV, gzipped or not. The separator is the one that reveals the header."""

import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.files.discover import InputFile
from liability_jobs.steps.read.files.division import are_whole_rows, count_lines
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.formats.cells import RULE, batch_cells
from liability_jobs.steps.read.formats.dialect import LONGEST_LINE, Dialect
from liability_jobs.steps.read.formats.encoding import detect_encoding
from liability_jobs.steps.read.formats.tidy_text import tidy_columns
from liability_jobs.steps.read.layout.header import HEADER_ROWS, Header, HeaderFinder, Rating, Row
from liability_jobs.steps.read.raw import Place, RawBatch, RawTable

_SEPARATORS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w "\r\n])"?[,;]*\s*', re.IGNORECASE)
_MOST_COLUMNS = 20_000
# A quoted name in the header may be wrapped over this many lines.
_HEADER_LINES = 5
# For a smaller file, reading line by line takes less time than loading the fast reader.
FAST_FROM_BYTES = 200_000
BLOCK_BYTES = 8 << 20
_FAST_ENCODINGS = ("utf-8", "utf-8-sig", "cp1252")
_GZIP_START = b"\x1f\x8b"
_SAVE_AGAIN = "open it in a spreadsheet, and save it as xlsx or CSV"
# How each kind of document starts, and what to do about it.
_DOCUMENTS = {
    "HTML": (
        r"<(!doctype html|html|head|meta|style|body|table|div)[\s>]|MIME-Version:",
        _SAVE_AGAIN,
    ),
    "XML": (r"<\?xml\s", _SAVE_AGAIN),
    "JSON": (r'(\[\s*)?\{\s*"[^"]*"\s*:', "export the table as CSV or Parquet"),
}


@dataclass(frozen=True)
class TextFile:
    """A text file, or a piece of one, whose encoding, dialect and header are known."""

    piece: FilePiece
    encoding: str
    dialect: Dialect
    header: Header
    # The lines up to the end of the header.
    top: list[str]
    # The positions of the amounts, whose values seldom repeat.
    amounts: list[int]
    findings: Findings
    # The positions of the columns in which a stray quote is an error.
    needed: Sequence[int] = ()

    @property
    def place(self) -> Place:
        return Place(self.piece.file.name, "line", header_row=len(self.top))

    def batches(self, needed: list[int], further: list[int]) -> Iterator[RawBatch]:
        return replace(self, needed=needed)._batches([*needed, *further])

    def _batches(self, wanted: list[int]) -> Iterator[RawBatch]:
        """Yield the rows of this piece. Arrow reads the tidy stretches, and `csv` the rest."""
        piece = self.piece
        encoding = self.encoding
        start, end = (piece.span.start, piece.span.stop) if piece.span else (0, None)
        number = piece.first_row + 1
        with _bytes(piece.file) as stream:
            can_be_fast = encoding in _FAST_ENCODINGS and not self.dialect.backslash_escapes
            if can_be_fast and piece.file.size >= FAST_FROM_BYTES and wanted:
                if start == 0:
                    start = len("".join(self.top).encode(encoding))
                    number = len(self.top) + 1
                stream.seek(start)
                while True:
                    remaining = None if end is None else end - start
                    lines = _next_lines(stream, remaining)
                    if lines is None:
                        break
                    count = count_lines(lines)
                    yield from self._parse_lines(lines, range(number, number + count), wanted)
                    start += len(lines)
                    number += count
            stream.seek(start)
            rest = decoded_lines(
                stream, _without_mark(encoding) if start else encoding, piece.file.name, number
            )
            if end is not None and end < piece.file.size:
                lines_left = piece.first_row + piece.rows + 1 - number
                rest = islice(rest, lines_left)
            if start == 0:
                rest = islice(rest, len(self.top), None)
                number = len(self.top) + 1
            yield from self._parse(rest, number, wanted)

    def _parse_lines(self, lines: bytes, numbers: range, wanted: list[int]) -> Iterator[RawBatch]:
        """Yield a block of whole rows, read by Arrow if it is tidy, and otherwise line by line."""
        encoding = _without_mark(self.encoding)
        separator = self.dialect.separator
        columns = tidy_columns(lines, encoding, separator, self.header, wanted, self.amounts)
        if columns is not None and len(columns[wanted[0]]) == len(numbers):
            yield RawBatch(columns, numbers)
        else:
            text = decoded_lines(io.BytesIO(lines), encoding, self.piece.file.name, numbers.start)
            yield from self._parse(text, numbers.start, wanted)

    def _parse(self, lines: Iterable[str], number: int, wanted: list[int]) -> Iterator[RawBatch]:
        """Read lines one by one into batches. `number` is that of the first line."""
        rows = self._rows(lines, number)
        return batch_cells(rows, self.header, wanted, self.place, self.findings)

    def _rows(self, lines: Iterable[str], number: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with the number of the line on which it starts."""
        record: list[str] = []

        def recorded() -> Iterator[str]:
            for line in lines:
                record.append(line)
                yield line

        try:
            for row in self.dialect.reader(recorded()):
                if '"' in record[0]:
                    self._check_quotes(record, f"{self.place} {number}")
                yield number, row
                number += len(record)
                record.clear()
        except csv.Error as error:
            raise InputError(
                f"{self.place} {number}: a value is too long, or a quote is left open ({error}); "
                "correct it"
            ) from error

    def _check_quotes(self, record: list[str], where: str) -> None:
        """Raise if the lines of one row have a stray quote, unless it can do no harm.

        A stray quote drops characters, or swallows the rows after it.
        """
        text = "".join(record)
        if not self._well_quoted.fullmatch(text):
            if '\\"' in text and not self.dialect.backslash_escapes:
                raise InputError(
                    f'{where}: a quote is escaped with a backslash (\\"), as Spark and MySQL '
                    f'write it; double it (""), or pass {Assumption.BACKSLASH_ESCAPES.flag}'
                )
            is_plain_line = len(record) == 1 and not self.dialect.backslash_escapes
            if is_plain_line and self._well_quoted_where_read.fullmatch(text):
                return
            raise InputError(
                f"{where}: a quote is left open, or text follows its end; put the whole value in "
                'quotes, and double each quote inside it ("")'
            )
        width = len(self.header.names)
        if any(line.count(self.dialect.separator) == width - 1 for line in record[1:]):
            self.findings.warn_once("quoted values that hold what looks like another row", where)

    @cached_property
    def _well_quoted(self) -> re.Pattern[str]:
        return self.dialect.quoting(())

    @cached_property
    def _well_quoted_where_read(self) -> re.Pattern[str]:
        return self.dialect.quoting(p not in self.needed for p in range(len(self.header.names)))


def _without_mark(encoding: str) -> str:
    return encoding.removesuffix("-sig")


def _next_lines(stream: Any, remaining: int | None) -> bytes | None:
    """Return the next block of lines, if each is surely one row.

    Otherwise return `None`, which leaves the rest to the careful reader.
    """
    lines: bytes = stream.read(BLOCK_BYTES if remaining is None else min(BLOCK_BYTES, remaining))
    if lines and not lines.endswith(b"\n"):
        lines += stream.readline(LONGEST_LINE)
    if lines.endswith(b"\n") and are_whole_rows(lines) and not _has_long_line(lines):
        return lines
    return None


def _has_long_line(lines: bytes) -> bool:
    """Return whether a line may be too long.

    The bytes are cut into stretches of half the limit. A line that is too long covers one of them.
    """
    half = LONGEST_LINE // 2
    return any(lines.find(b"\n", start, start + half) < 0 for start in range(0, len(lines), half))


def open_delimited(piece: FilePiece, finder: HeaderFinder, findings: Findings) -> RawTable:
    """Open a piece of a text file, by finding the file's encoding, separator and header."""
    file = piece.file
    # What there is to say of the header is said by the first piece.
    of_header = Findings() if piece.first_row else findings
    with _bytes(file) as stream:
        given = finder.reading.encoding
        encoding = detect_encoding(stream, file.name, given, of_header, piece.ascii_bytes)
    with _bytes(file) as stream:
        top = list(islice(decoded_lines(stream, encoding, file.name, 1), HEADER_ROWS))
    if not any(line.strip() for line in top):
        raise InputError(f"{file.name} is empty; export it again")
    _refuse_documents("".join(top[:_HEADER_LINES]), file)
    # Excel takes a first line such as sep=; for the name of the separator, and does not show it.
    declared = _SEPARATOR_LINE.fullmatch(top[0])
    shown = ["\n", *top[1:]] if declared else top
    separators = declared[1] + _SEPARATORS if declared else _SEPARATORS
    escapes = finder.reading.assumes(Assumption.BACKSLASH_ESCAPES)

    def rating_under(tried: Dialect) -> Rating:
        rows, _ = _top_rows(shown, tried, file)
        rating, _ = finder.best(rows)
        return rating

    dialect = max((Dialect(separator, escapes) for separator in separators), key=rating_under)
    rows, heights = _top_rows(shown, dialect, file)
    if finder.best(rows)[0].named < 1:
        _refuse_spaces(shown, finder, file)
    header = finder.find(rows, Place(file.name, "line"), of_header)
    header_lines = 1 if declared else 0
    if header.row is not None:
        header_lines = header.row + heights[header.row]
        _refuse_row_names(header, rows[header_lines:], file)
    _, amounts = finder.positions(header.names)
    text = TextFile(piece, encoding, dialect, header, top[:header_lines], amounts, findings)
    by_commas = dialect.separator == ","
    return RawTable(header.names, text.batches, text.place, typed=True, point_is_decimal=by_commas)


def top_of_text(file: InputFile, encoding: str | None) -> list[list[Row]]:
    """Return the rows in which a header is looked for, under each separator.

    This is only a glance, so a character that cannot be decoded is passed over.
    """
    with _bytes(file) as stream:
        start = io.BytesIO(stream.read(LONGEST_LINE))
    with suppress(InputError):
        encoding = detect_encoding(start, file.name, encoding, Findings(), 0)
    text = start.getvalue().decode(encoding or "utf-8", "replace")
    lines = text.splitlines(keepends=True)[:HEADER_ROWS]
    return [_top_rows(lines, Dialect(separator), file)[0] for separator in _SEPARATORS]


def _top_rows(lines: list[str], dialect: Dialect, file: InputFile) -> tuple[list[Row], list[int]]:
    """Return the row that starts at each line, and how many lines each of those rows takes."""
    rows: list[Row] = []
    heights = []
    for start in range(len(lines)):
        if lines[start].count(dialect.separator) > _MOST_COLUMNS:
            raise InputError(
                f"{file.name}, line {start + 1} has over {_MOST_COLUMNS:,} columns; "
                "export only the table"
            )
        reader = dialect.reader(lines[start : start + _HEADER_LINES])
        try:
            rows.append(next(reader, []))
        except csv.Error:  # Reported with its line, if it lies below the header.
            rows.append([])
        heights.append(reader.line_num)
    return rows, heights


def _refuse_documents(start: str, file: InputFile) -> None:
    """Raise if the file starts like HTML, XML or JSON.

    Many programs save a web page under a name that ends in .xls or .csv.
    """
    for kind, (opening, fix) in _DOCUMENTS.items():
        if re.match(rf"\s*(?:{opening})", start, re.IGNORECASE):
            raise InputError(f"{file.name} is {kind}, whatever its name says; {fix}")


def _refuse_spaces(lines: list[str], finder: HeaderFinder, file: InputFile) -> None:
    """Raise if the header is found only by taking spaces for the separator."""
    rating, at = finder.best([line[:1000].split() for line in lines])
    if rating.named == 1 and rating.filled > 1 and not set(lines[at]) & set(_SEPARATORS):
        raise InputError(
            f"{file.name}, line {at + 1}: the columns are separated by spaces, which ids may hold "
            "too; export the table with commas or tabs (in R, with write.csv)"
        )


def _refuse_row_names(header: Header, below: list[Row], file: InputFile) -> None:
    """Raise if each row seems to start with a name of its own that the header lacks.

    R's write.table puts a name before each row, and none above that column.
    """
    rows = [row for row in below if "".join(row).strip() and not RULE.fullmatch("".join(row))]
    longer = all(len(row) == len(header.names) + 1 and row[-1].strip() for row in rows)
    if rows and longer and len({row[0] for row in rows}) == len(rows):
        raise InputError(
            f"{file.name}: each row has one value more than the header has names. If the first "
            "column is R's unnamed row names, write it with row.names=FALSE, or give it a name; "
            "otherwise put quotes around a value that holds the separator"
        )


@contextmanager
def _bytes(file: InputFile) -> Iterator[Any]:
    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.location.open())
        zipped = stream.read(len(_GZIP_START)) == _GZIP_START
        stream.seek(0)
        yield stack.enter_context(gzip.open(stream)) if zipped else stream


def decoded_lines(stream: Any, encoding: str, name: str, first: int) -> Iterator[str]:
    """Yield the lines of a stream of bytes as text. Messages number them from `first`."""
    text = io.TextIOWrapper(stream, encoding, "replace", newline="")
    for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), first):
        if len(line) == LONGEST_LINE:
            raise InputError(f"{name}, line {number} is over a megabyte; is it a table?")
        if not line.isascii() and "\ufffd" in line:
            raise InputError(
                f"{name}, line {number}: {line.strip()[:200]!r} is not valid {encoding}; "
                "save the whole file as UTF-8, or pass its --encoding"
            )
        yield line

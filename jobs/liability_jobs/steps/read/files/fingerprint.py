"""A first look at each file: its format, its fingerprint, and how it divides among tasks."""

import errno
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise

from liability_jobs.errors import InputChangedError, InputError, JobError
from liability_jobs.steps.read.files.discover import InputFile, stamp_of
from liability_jobs.steps.read.files.division import Divider
from liability_jobs.steps.read.formats.parquet import as_its_table_has_it, row_groups
from liability_jobs.storage.atomic import checksum

# A piece of Parquet takes whole row groups until it has this many rows.
_PIECE_ROWS = 1_000_000
# The rows of a text file or a workbook are estimated from this. Few rows are shorter.
_BYTES_PER_ROW = 10
# A smaller text file is not worth dividing among workers.
_DIVIDED_FROM_BYTES = 4_000_000

# The first four bytes of each kind of file.
_PARQUET = b"PAR1"
_ENCRYPTED_PARQUET = b"PARE"
_ZIP = b"PK\x03\x04"
_OLD_OR_ENCRYPTED_WORKBOOK = b"\xd0\xcf\x11\xe0"
_PDF = b"%PDF"
_UNREADABLE_ENDINGS = (".ods", ".zip", ".xlsb", ".bz2", ".zst", ".xz")


@dataclass(frozen=True)
class FilePiece:
    """A file, some row groups of a Parquet file, or some lines of a text file."""

    file: InputFile
    # "parquet", "xlsx" or "text"; or "none" for a Delta or Iceberg table with no files.
    format: str
    # Exact for Parquet; estimated from the size otherwise.
    rows: int
    groups: range | None = None
    first_row: int = 0
    # The file's stamp just before it was fingerprinted.
    stamp: str = ""
    # For a part of a text file: its bytes, which are whole lines. `first_row` lines precede them.
    span: range | None = None
    # How many bytes at the start of a text file are plain ASCII.
    ascii_bytes: int = 0

    def whole_file(self) -> "FilePiece":
        return replace(self, rows=0, groups=None, first_row=0, span=None)

    def confirm_unchanged(self) -> None:
        """Raise if the file has changed since it was fingerprinted.

        Call this after reading, so that nothing is stored under the fingerprint of other bytes.
        """
        if not self.file.is_empty_table and _stamp(self.file) != self.stamp:
            raise InputChangedError(f"{self.file.name} changed while it was being read")


@dataclass(frozen=True)
class FileFingerprint:
    """A file's checksum and pieces, or the reason why it cannot be read."""

    file: InputFile
    sha256: str
    pieces: tuple[FilePiece, ...]
    problem: str | None = None


def joined(pieces: Sequence[FilePiece]) -> list[FilePiece]:
    """Join pieces of neighbouring row groups, so that their file is opened once for them."""
    longer: list[FilePiece] = []
    for piece in pieces:
        last = longer[-1] if longer and longer[-1].file == piece.file else None
        if last and last.groups and piece.groups and last.groups.stop == piece.groups.start:
            groups = range(last.groups.start, piece.groups.stop)
            longer[-1] = replace(last, rows=last.rows + piece.rows, groups=groups)
        else:
            longer.append(piece)
    return longer


def fingerprint(files: Sequence[InputFile]) -> list[FileFingerprint]:
    """Return each file's checksum and pieces, or the reason why it cannot be read."""
    fingerprints = []
    for file in files:
        try:
            with naming_damage(file):
                fingerprints.append(_fingerprint(file))
        except InputError as error:
            fingerprints.append(FileFingerprint(file, "", (), str(error)))
    return fingerprints


def _fingerprint(file: InputFile) -> FileFingerprint:
    if file.is_empty_table:
        return FileFingerprint(file, hashlib.sha256().hexdigest(), (FilePiece(file, "none", 0),))
    stamp = _stamp(file)
    file = as_its_table_has_it(file)
    pieces = tuple(replace(piece, stamp=stamp) for piece in _pieces(file))
    if pieces and pieces[0].format == "text" and file.size > _DIVIDED_FROM_BYTES:
        divider = Divider()
        sha256 = checksum(file.location, also=divider.update)
        return FileFingerprint(file, sha256, tuple(_divided(pieces[0], divider)))
    return FileFingerprint(file, checksum(file.location), pieces)


@contextmanager
def naming_damage(file: InputFile) -> Iterator[None]:
    """Tell a damaged file, which is bad input, from a failure of the machine or the network."""
    try:
        yield
    except (InputError, JobError, MemoryError, ConnectionError, TimeoutError):
        raise
    except FileNotFoundError as error:
        raise JobError(
            f"a worker cannot see {file.location}; every worker needs the same storage as the "
            "client, under the same path"
        ) from error
    except PermissionError as error:
        raise JobError(f"a worker may not read {file.location}; check its permissions") from error
    except Exception as error:
        # Each format's library has many exceptions of its own. So we recognise the failures of the
        # machine and the network, and take any other for damage.
        code = error.errno if isinstance(error, OSError) else None
        if code not in (None, errno.EINVAL) or type(error).__module__.startswith(("boto", "aio")):
            raise
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if re.search("(en|de)crypt", detail, re.IGNORECASE):
            raise _encrypted(file) from error
        raise InputError(f"{file.name} is damaged ({detail}); export it again") from error


def _encrypted(file: InputFile) -> InputError:
    return InputError(f"{file.name} is encrypted Parquet; export it without encryption")


def format_of(file: InputFile) -> str:
    """Tell a file's format from its first bytes and its name, or raise if we cannot read it."""
    with file.location.open_parts(file.size) as stream:
        magic = stream.read(4)
    name = file.location.name.lower()
    if not magic:
        raise InputError(f"{file.name} is empty; export it again")
    if magic == _PDF:
        raise InputError(f"{file.name} is a PDF document; export the table as xlsx, CSV or Parquet")
    if magic == _ENCRYPTED_PARQUET and _ends_with(file, magic):
        raise _encrypted(file)
    if magic == _OLD_OR_ENCRYPTED_WORKBOOK or name.endswith(_UNREADABLE_ENDINGS):
        raise InputError(
            f"{file.name} is an old or encrypted workbook, or an archive; "
            "save it as xlsx, CSV (which may be gzipped) or Parquet"
        )
    if magic == _PARQUET or name.endswith((".parquet", ".pq")):
        return "parquet"
    return "xlsx" if magic == _ZIP or name.endswith(".xlsx") else "text"


def _pieces(file: InputFile) -> Iterator[FilePiece]:
    """Yield a file's pieces. Only Parquet is divided here."""
    kind = format_of(file)
    if kind != "parquet":
        yield FilePiece(file, kind, file.size // _BYTES_PER_ROW)
        return
    sizes = row_groups(file)
    if not sizes:  # Its columns still count.
        yield FilePiece(file, kind, 0, range(0))
    first_group = 0
    first_row = 0
    rows = 0
    for group, size in enumerate(sizes, 1):
        rows += size
        if rows >= _PIECE_ROWS or group == len(sizes):
            yield FilePiece(file, "parquet", rows, range(first_group, group), first_row)
            first_group = group
            first_row += rows
            rows = 0


def _divided(whole: FilePiece, divider: Divider) -> list[FilePiece]:
    """Return the pieces of a text file, cut where the divider found that they may be.

    The last piece runs to the end of the file, whatever that holds.
    """
    whole = replace(whole, ascii_bytes=divider.ascii_bytes)
    starts = [start for start in divider.starts if start.byte < whole.file.size]
    pieces = [
        replace(whole, rows=next_line - line, first_row=line, span=range(byte, next_byte))
        for (byte, line), (next_byte, next_line) in pairwise(starts)
    ]
    byte, line = starts[-1]
    if not line:
        return [whole]
    # The last piece's rows are estimated from the length of the lines before it.
    rows = (whole.file.size - byte) * line // byte
    return [*pieces, replace(whole, rows=rows, first_row=line, span=range(byte, whole.file.size))]


def _ends_with(file: InputFile, magic: bytes) -> bool:
    with file.location.open() as stream:
        stream.seek(-len(magic), os.SEEK_END)
        return stream.read() == magic


def _stamp(file: InputFile) -> str:
    return stamp_of(file.location.info() or {"size": None})

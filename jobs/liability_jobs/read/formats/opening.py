"""Open a piece of a file, whatever its format."""

from liability_jobs.model.findings import Findings
from liability_jobs.read.files.fingerprint import FilePiece
from liability_jobs.read.formats.delimited import open_delimited
from liability_jobs.read.formats.parquet import open_parquet
from liability_jobs.read.formats.spreadsheet import open_spreadsheet
from liability_jobs.read.layout.columns import simplify
from liability_jobs.read.layout.header import HeaderFinder
from liability_jobs.read.raw import RawTable
from liability_jobs.spec.inputs import INPUTS, InputTable
from liability_jobs.spec.reading import Reading


def open_piece(piece: FilePiece, finder: HeaderFinder, findings: Findings) -> RawTable:
    if piece.format == "parquet":
        return open_parquet(piece.file, piece.groups, piece.first_row)
    if piece.format == "xlsx":
        return open_spreadsheet(piece.file, finder, findings)
    return open_delimited(piece, finder, findings)


def open_table(
    piece: FilePiece, table: InputTable, reading: Reading, findings: Findings
) -> RawTable:
    """As a piece of this input table."""
    # A header is recognised without `network_id`, so that its lack can be named.
    declared = INPUTS.get(table.name, table)
    finder = HeaderFinder(declared, reading, tuple(dict(piece.file.partitions)))
    return open_piece(piece, finder, findings)


def folder_columns(piece: FilePiece, raw: RawTable) -> dict[str, str | None]:
    """The columns that only the file's `key=value` folders supply."""
    stored = set(map(simplify, raw.names))
    return {key: value for key, value in piece.file.partitions if simplify(key) not in stored}

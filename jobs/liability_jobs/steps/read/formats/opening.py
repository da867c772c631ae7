"""Open a piece of a file, whatever its format."""

from collections.abc import Iterator
from dataclasses import replace

from liability_jobs.model.coded import Coded
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS, InputTable
from liability_jobs.spec.reading import Reading, SealedReading
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.formats.delimited import open_delimited
from liability_jobs.steps.read.formats.parquet import open_parquet
from liability_jobs.steps.read.formats.sealed import open_sealed
from liability_jobs.steps.read.formats.spreadsheet import open_spreadsheet
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.layout.header import HeaderFinder
from liability_jobs.steps.read.raw import Place, RawBatch, RawTable


def open_piece(piece: FilePiece, finder: HeaderFinder, findings: Findings) -> RawTable:
    if piece.format == "none":  # All its columns are among the file's `partitions`.
        return RawTable([], lambda *_: iter(()), Place(piece.file.name), False, True)
    if piece.format == "parquet":
        return open_parquet(piece.file, piece.groups, piece.first_row)
    if piece.format == "xlsx":
        is_sealed = isinstance(finder.reading, SealedReading)
        sealed = open_sealed(piece.file, findings) if is_sealed else None
        return sealed or open_spreadsheet(piece.file, finder, findings)
    return open_delimited(piece, finder, findings)


def open_table(
    piece: FilePiece, table: InputTable, reading: Reading, findings: Findings
) -> RawTable:
    """Open a piece of this input table, and add the columns that only its folders supply.

    Those are the `key=value` folders above the file. Their columns come after the file's own.
    """
    partitions = dict(piece.file.partitions)
    # A header is recognised without `network_id`, so that its lack can be named.
    finder = HeaderFinder(INPUTS.get(table.name, table), reading, tuple(partitions))
    raw = open_piece(piece, finder, findings)
    stored = set(map(simplify, raw.names))
    width = len(raw.names)
    folders = {key: value for key, value in partitions.items() if simplify(key) not in stored}

    def batches(needed: list[int], further: list[int]) -> Iterator[RawBatch]:
        needed_in_file = [position for position in needed if position < width]
        further_in_file = [position for position in further if position < width]
        for batch in raw.batches(needed_in_file, further_in_file):
            for position, value in enumerate(folders.values(), width):
                batch.columns[position] = Coded.constant(value or "", len(batch.numbers)).to_arrow()
            yield batch

    return replace(raw, names=[*raw.names, *folders], batches=batches, from_folders=len(folders))

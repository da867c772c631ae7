"""A matrix has ids along its first row and column. A cell is the loss of an edge between them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa

from liability_jobs.check.spellings import check_labels
from liability_jobs.errors import InputError
from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.read.amounts import as_text, read_amounts
from liability_jobs.read.columns import simplify
from liability_jobs.read.fingerprint import FilePiece, naming_damage
from liability_jobs.read.header import Header, HeaderFinder, Rating, Row
from liability_jobs.read.ids import read_ids
from liability_jobs.read.numerals import Numerals
from liability_jobs.read.raw import Place, RawBatch, RawTable
from liability_jobs.read.spellings import like_totals
from liability_jobs.read.table import open_piece
from liability_jobs.spec.inputs import InputTable
from liability_jobs.spec.reading import Assumption, Reading

_SCHEMA = {"from_agent": pl.String(), "to_agent": pl.String(), "loss": pl.Float64()}


class _FirstRowOfIds(HeaderFinder):
    """The header is the first row with a cell past the corner. Only titles can stand above it."""

    def best(self, rows: Sequence[Row]) -> tuple[Rating, int]:
        for position, row in enumerate(rows):
            if filled := sum(bool(cell.strip()) for cell in row[1:]):
                # A wrong separator may cut a title in two, but it cannot find as many cells.
                return Rating(1.0, 0, filled), position
        return Rating(0.0, 0, 0), 0

    def find(
        self, rows: Sequence[Row], numbers: Sequence[int], place: Place, findings: Findings
    ) -> Header:
        rating, at = self.best(rows)
        if not rating.named:
            raise InputError(
                f"{place} 1: there is no row of ids; a matrix has them along its first row"
            )
        for position in range(at):
            if "".join(rows[position]).strip():
                findings.warn_once(
                    "rows above the header, not read", f"{place} {numbers[position]}"
                )
        return Header([cell.strip() for cell in rows[at]], at)


def matrix_edges(
    pieces: Sequence[FilePiece], reading: Reading, transpose: bool, findings: Findings
) -> pl.DataFrame:
    if len({piece.file for piece in pieces}) != 1:
        raise InputError("a matrix is one file with at least one row; name it")
    piece = replace(pieces[0], groups=None, span=None)
    with naming_damage(piece.file):
        raw = open_piece(piece, _FirstRowOfIds(InputTable("matrix", "", "", ()), reading), findings)
        batches = list(raw.batches(list(range(len(raw.names)))))
    edges = _edges(raw, batches, reading, findings) if batches else pl.DataFrame(schema=_SCHEMA)
    if transpose:
        edges = edges.select(from_agent="to_agent", to_agent="from_agent", loss="loss")
    return edges.sort("from_agent", "to_agent")


def _edges(
    raw: RawTable, batches: list[RawBatch], reading: Reading, findings: Findings
) -> pl.DataFrame:
    file, numbers = raw.place.table, [n for batch in batches for n in batch.numbers]
    ignored, corner = set(map(simplify, reading.ignored)) - {""}, _id_column(raw, batches[0])
    tails = [name for batch in batches for name in _ids(batch.columns[corner], raw, findings)]
    heads = _ids(texts(raw.names), raw, findings)
    columns = [
        p for p, name in enumerate(raw.names) if p != corner and simplify(name) not in ignored
    ]
    is_read = np.array([simplify(name or "") not in ignored for name in tails])

    def every_cell() -> Iterator[str]:
        for batch in batches:
            for position in columns:
                yield from as_text(batch.columns[position]).labels.to_pylist()

    numerals = Numerals(
        every_cell, reading.decimal_mark, point_is_decimal=raw.point_is_decimal, percent=False
    )
    edges, first = [], 0
    for batch in batches:
        for position in columns:
            found, head = read_amounts(batch.columns[position], None, numerals), heads[position]
            for row in found.faulty[is_read[first + found.faulty]].tolist():
                where = f"{raw.place} {numbers[first + row]}, column {raw.names[position]!r}"
                findings.problem("bad loss", f"{where}: the loss {found.fault(row)}")
            for row in np.flatnonzero(
                (found.values > 0) & is_read[first : first + len(found.values)]
            ).tolist():
                if tails[first + row] is None or head is None:
                    where = f"{raw.place} {numbers[first + row]}, column {position + 1}"
                    findings.problem(
                        "null id", f"{where}: the cell's row or column has no id; give it one"
                    )
                edges.append((tails[first + row], head, float(found.values[row])))
        first += len(batch.numbers)
    kept = [name for name, flag in zip(tails, is_read, strict=True) if flag]
    _check_ids(kept, [heads[position] for position in columns], file, raw.typed, reading, findings)
    return pl.DataFrame(edges, _SCHEMA, orient="row")


def _id_column(raw: RawTable, batch: RawBatch) -> int:
    """The first; but pandas stores a frame's index last, and then it is the only text."""
    kinds = {p: getattr(own.type, "value_type", own.type) for p, own in batch.columns.items()}
    text = [
        p for p, kind in kinds.items() if pa.types.is_string(kind) or pa.types.is_large_string(kind)
    ]
    index = [p for p, name in enumerate(raw.names) if name.startswith("__index_level_")]
    return 0 if raw.typed else next(iter(index or (text if len(text) == 1 else [])), 0)


def _ids(values: pa.Array, raw: RawTable, findings: Findings) -> list[str | None]:
    ids, faults, _ = read_ids(values, raw.typed)
    for fault in faults.values():
        findings.problem("unusable id", f"{raw.place.table}: an id {fault}")
    return list(ids.to_arrow(nullable=True).to_pylist())


def _check_ids(
    rows: list[str | None],
    columns: list[str | None],
    file: str,
    typed: bool,
    reading: Reading,
    findings: Findings,
) -> None:
    for side, names in (("row", rows), ("column", columns)):
        for name, count in Counter(filter(None, names)).items():
            if count > 1:
                findings.problem(
                    "repeated id", f"{file}: {count} {side}s have the id {name!r}; keep one"
                )
    every = texts(sorted({name for name in (*rows, *columns) if name}))
    if typed:
        findings.columns.typed.add("id")
    check_labels("id", every, file, reading, findings)
    if not reading.assumes(Assumption.LITERAL_IDS):
        for name in (every[k].as_py() for k in like_totals(every)):
            findings.problem(
                "totals",
                f"{file}: {name!r} looks like a row or column of totals, which would become an "
                f"agent; "
                f"leave it out with --ignore-column {name!r}, or pass "
                f"{Assumption.LITERAL_IDS.flag}",
            )
    if not set(filter(None, rows)) & set(columns):
        findings.warn_once("matrices whose rows and columns have no id in common", file)

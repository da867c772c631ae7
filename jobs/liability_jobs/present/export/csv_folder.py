"""Frames become the CSV files of a folder. Its file of notes lists them, with their checksums."""

import codecs
import csv
import io
import os

import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.results.destination import Seal
from liability_jobs.results.table_file import with_guarded_text
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_NOTES = "assumptions.csv"
# Accounting imports these. So they have no byte-order mark, and only a formula is disguised.
_FOR_PROGRAMS = ("payments",)
_FILE = "file"
_CHECKSUM = "checksum of "
_SEAL = Seal("checksum of the lines above,SHA-256 {}\n")


def write_folder(
    folder: Location, tables: dict[str, pl.LazyFrame], notes: pl.DataFrame, overwrite: bool
) -> dict[str, int]:
    """Write each table and the notes as CSV files, and return each table's number of rows.

    All the files of an earlier export are deleted, so that no statement keeps another party's.
    No other file is deleted.
    """
    if (info := folder.info()) and info["type"] != "directory":
        raise InputError(
            f"--out {folder.short} is a file; name a folder, or a file that ends in .xlsx"
        )
    files = {f"{name}.csv": table for name, table in tables.items()}
    notes = _extended(notes, [(_FILE, name) for name in (_NOTES, *files)])
    present = set(folder.files())
    earlier = {name for item, name in _earlier_notes(folder) if item == _FILE}
    if not overwrite:
        fix = "choose another --out, or add --overwrite"
        if present - earlier:
            raise InputError(f"{folder.short} holds files that are not an export; {fix}")
        for name in sorted(present):
            if not _loses_nothing(folder, name, files | {_NOTES: notes.lazy()}):
                raise InputError(f"{(folder / name).short} may have been edited; {fix}")
    for name in present & earlier:
        (folder / name).remove()
    folder.make_folder()

    # The list comes first, so that the files of an export that is cut off are known for ours.
    atomic.write(folder / _NOTES, _as_bytes(notes))
    rows = {}
    checksums = []
    for name, table in tables.items():
        with atomic.create(folder / f"{name}.csv") as sink:
            rows[name] = _write_csv(table, sink, name in _FOR_PROGRAMS)
        checksums.append((f"{_CHECKSUM}{name}.csv", f"SHA-256 {sink.digest.hexdigest()}"))
    atomic.write(folder / _NOTES, _SEAL.applied_to(_as_bytes(_extended(notes, checksums))))
    return rows


def _extended(notes: pl.DataFrame, more: list[tuple[str, str]]) -> pl.DataFrame:
    return notes.vstack(pl.DataFrame(more, notes.schema, orient="row"))


def _earlier_notes(folder: Location) -> list[tuple[str, str]]:
    """Return the items and details in the notes of an export that is already in the folder."""
    content = (folder / _NOTES).read() or b""
    if b"made by,liability" not in content:
        return []
    rows = csv.reader(io.StringIO(content.decode("utf-8-sig", "replace"), newline=""))
    return [(row[0], row[1]) for row in rows if len(row) > 1]


def _loses_nothing(folder: Location, name: str, coming: dict[str, pl.LazyFrame]) -> bool:
    """Return whether a file is as an export left it, or else is just what this one will write."""
    checksum = atomic.checksum(folder / name)
    if (_CHECKSUM + name, f"SHA-256 {checksum}") in _earlier_notes(folder):
        return True
    if name == _NOTES and _SEAL.is_intact((folder / name).read() or b""):
        return True
    if name not in coming:
        return False
    with open(os.devnull, "wb") as nowhere:  # Release 1.1 recorded no checksums.
        sink = atomic.Sink(nowhere, "sha256")
        _write_csv(coming[name], sink)
    return bool(sink.digest.hexdigest() == checksum)


def _as_bytes(frame: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    _write_csv(frame.lazy(), content)
    return content.getvalue()


def _write_csv(
    table: pl.LazyFrame, sink: atomic.Sink | io.BytesIO, for_programs: bool = False
) -> int:
    """Write a table in batches, and return its number of rows."""
    if not for_programs:  # Without the byte-order mark, Excel reads UTF-8 as the local code page.
        sink.write(codecs.BOM_UTF8)
    sink.write(table.clear().collect().write_csv().encode())
    rows = 0
    for batch in table.collect_batches():
        text = io.BytesIO()
        with_guarded_text(batch, for_people=not for_programs).write_csv(text, include_header=False)
        sink.write(text.getbuffer())
        rows += len(batch)
    return rows

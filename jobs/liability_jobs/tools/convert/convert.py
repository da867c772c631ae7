"""`liability convert`: read one shape, and write its edges only if all of it made sense."""

import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.results.destination import make_room
from liability_jobs.results.table_file import check_ending, table_bytes
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.across_files import check_across_files
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import FilePiece, fingerprint
from liability_jobs.steps.read.layout.columns import check_renames
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location
from liability_jobs.tools.convert.matrix import matrix_edges
from liability_jobs.tools.convert.predecessors import SCHEDULE, schedule_edges


def convert(
    shape: str,
    path: str,
    target: Location,
    reading: Reading,
    *,
    transpose: bool,
    overwrite: bool,
    strict: bool,
) -> int:
    """Write the schedule or matrix at `path` as a networks table. Return its number of edges."""
    check_ending(target)
    if transpose and shape != "matrix":
        raise InputError("--transpose is for the shape matrix; drop it")
    if reading.columns and shape == "matrix":
        raise InputError("a matrix has no named columns to map; drop --column")
    check_renames(reading, [SCHEDULE])
    findings = Findings()
    files = discover(path, reading, findings)
    if any(file.location == target for file in files):
        raise InputError(f"--out {target.short} is the input; choose another")
    pieces: list[FilePiece] = []
    for scanned in fingerprint(files):
        if scanned.problem:
            raise InputError(scanned.problem)
        pieces += scanned.pieces

    if shape == "matrix":
        edges = matrix_edges(pieces, reading, transpose, findings)
    else:
        edges = schedule_edges(pieces, reading, findings)
        if "unreadable file" not in findings.counts:
            check_across_files(reading, findings)
    loops = edges.filter(pl.col("from_agent") == pl.col("to_agent"))["from_agent"]
    text = "self-loops, which a run leaves out only with --cycles follow or cut"
    findings.warn(text, range(len(loops)), lambda row: repr(loops[row]))
    if findings.counts:
        findings.log()
        raise findings.error()
    findings.accept(strict)
    if edges.is_empty():
        raise InputError(f"{path} has no edges, so there is no network to write")
    content = table_bytes(edges, target, decimal_comma=reading.decimal_mark == "comma")
    make_room(target, "this same table", content.__eq__, overwrite)
    atomic.write(target, content)
    return len(edges)

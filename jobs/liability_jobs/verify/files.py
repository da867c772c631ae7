"""Check each file by itself, and read files with their ids as codes. This runs on the workers."""

from collections.abc import Iterator

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.errors import JobError
from liability_jobs.model.coded import Coded
from liability_jobs.model.manifest import FileRecord
from liability_jobs.results.result import Published
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.verify.manifest import footer_fault

_BATCH_ROWS = 1 << 20


def file_faults(result: Published) -> list[str]:
    """Return the faults where the files are not what the manifest says."""
    if not any(result.root.children()):
        raise JobError(
            f"a worker cannot see {result.root}; every worker needs the same storage as the "
            "client, under the same path"
        )
    folder = OutputFolder(result.root)
    faults = (
        folder.fault(file, (result.root / file.path).info(), checksum=True)
        or footer_fault(result, file)
        for file in result.manifest.files
    )
    return list(filter(None, faults))


def coded_batches(result: Published, table: str, faults: list[str]) -> Iterator[pl.DataFrame]:
    """Yield the table's rows, with text as categories, which join and group as fast as numbers.

    What is wrong with single values is added to `faults`.
    """
    schema = result.schema(table)
    text = [column for column, kind in schema.items() if kind == pl.String]
    for file in result.files(table):
        with (result.root / file.path).open() as stream:
            for batch in pq.ParquetFile(stream, read_dictionary=text).iter_batches(_BATCH_ROWS):
                rows = pl.DataFrame(batch)
                faults += (
                    f"{file.path} {fault}" for fault in _value_faults(rows, batch, result, file)
                )
                yield rows.drop("run_id")


def coded_rows(result: Published, table: str, faults: list[str]) -> pl.DataFrame:
    empty = as_codes(pl.DataFrame(schema=result.schema(table))).drop("run_id")
    return pl.concat([empty, *coded_batches(result, table, faults)])


def as_codes(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.cast({pl.String: pl.Categorical})


def as_strings(rows: pl.DataFrame) -> pl.DataFrame:
    """Turn categories back into text, as their codes mean nothing to another process."""
    return rows.cast({pl.Categorical: pl.String})


def _value_faults(
    rows: pl.DataFrame, batch: pa.RecordBatch, result: Published, file: FileRecord
) -> Iterator[str]:
    def labels(column: str) -> list[str]:
        used: list[str] = Coded.encode(batch.column(column)).used_labels().to_pylist()
        return used

    manifest = result.manifest
    if set(labels("run_id")) - {manifest.run_id}:
        yield f"has rows of another run than {manifest.run_id!r}"
    if "rule" in rows.columns and set(labels("rule")) - set(manifest.settings.rules):
        yield "has rows of a rule that the manifest lacks"
    # Readers pass over a file by the range of networks that the manifest gives it.
    if file.networks and "network_id" in rows.columns:
        first, last = file.networks[0], file.networks[-1]
        if not all(first <= network <= last for network in labels("network_id")):
            yield "has other networks than the manifest says"
    if file.table not in OUTPUTS:
        return
    for column in OUTPUTS[file.table].columns:
        if column.name not in rows.columns:
            continue
        values = rows[column.name]
        if values.null_count() and not column.nullable:
            yield f"has a null {column.name}"
        if values.dtype.is_numeric() and not column.may_be_negative and (values < 0).any():
            yield f"has a negative {column.name}"
        if values.dtype.is_float():
            # Only a count of paths can pass the largest double.
            may_be_infinite = column.name == "equilibrium_paths"
            is_wrong = values.is_nan() if may_be_infinite else ~values.is_finite()
            if is_wrong.any():
                yield f"has a {column.name} that is no finite number"

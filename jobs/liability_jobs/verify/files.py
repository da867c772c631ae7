"""Check each file by itself, and each value in it as it is read."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from liability_core.arrays import Array
from liability_jobs.errors import JobError
from liability_jobs.model.coded import Coded, to_numpy, units_in
from liability_jobs.model.manifest import FileRecord
from liability_jobs.results.result import Published
from liability_jobs.spec.state import declaration_of
from liability_jobs.steps.publish.folder import OutputFolder
from liability_jobs.verify.manifest import footer_fault

_BATCH_ROWS = 1 << 19


class UnsoundValues(Exception):
    """Some values are wrong by themselves, so that nothing can be worked out from them."""

    def __init__(self, faults: list[str]) -> None:
        super().__init__(faults)
        self.faults = faults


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


def sound_batches(
    result: Published, table: str, most_rows: int = _BATCH_ROWS
) -> Iterator[pa.RecordBatch]:
    """Yield the table's rows, with text as dictionaries, or raise `UnsoundValues`."""
    text = [column for column, kind in result.schema(table).items() if kind == pl.String]
    for file in result.files(table):
        with (result.root / file.path).open() as stream:
            parquet = pq.ParquetFile(stream, read_dictionary=text, pre_buffer=False)
            for batch in parquet.iter_batches(min(most_rows, _BATCH_ROWS), use_threads=False):
                faults = [*_id_faults(batch, result, file), *_value_faults(batch, table)]
                if faults:
                    raise UnsoundValues([f"{file.path} {fault}" for fault in faults])
                yield batch


def no_rows(result: Published, table: str) -> pa.RecordBatch:
    """Return an empty batch with the columns that `sound_batches` gives."""
    columns = {}
    for column in pl.DataFrame(schema=result.schema(table)):
        is_text = column.dtype == pl.String
        columns[column.name] = Coded.constant(None, 0).to_arrow() if is_text else column.to_arrow()
    return pa.record_batch(columns)


def sound_rows(result: Published, table: str, faults: list[str]) -> pl.DataFrame:
    """Return a whole table without its `run_id`. What is wrong with values is added to `faults`."""
    parts = [pl.DataFrame(schema=result.schema(table))]
    try:
        for batch in sound_batches(result, table):
            parts.append(pl.DataFrame(batch).cast({pl.Categorical: pl.String}))
    except UnsoundValues as error:
        faults += error.faults
    return pl.concat(parts).drop("run_id")


def numbers_of(column: pa.Array) -> Array:
    """Return a column's numbers, with exact money as whole units, and with 0 for a null."""
    if not pa.types.is_decimal(column.type):
        return to_numpy(column, np.dtype(str(column.type)).type, missing=0, share=True)
    return units_in(column.fill_null(0) if column.null_count else column)


def _id_faults(batch: pa.RecordBatch, result: Published, file: FileRecord) -> Iterator[str]:
    def has_any(column: str, is_wrong: Callable[[str], bool]) -> bool:
        if column not in batch.column_names:
            return False
        ids = batch.column(column)
        # A dictionary may hold labels that no row uses, but looking at the rows takes longer.
        if not any(map(is_wrong, ids.dictionary.to_pylist())):
            return False
        return any(map(is_wrong, Coded.encode(ids).used_labels().to_pylist()))

    manifest = result.manifest
    if has_any("run_id", lambda run_id: run_id != manifest.run_id):
        yield f"has rows of another run than {manifest.run_id!r}"
    if has_any("rule", lambda rule: rule not in manifest.settings.rules):
        yield "has rows of a rule that the manifest lacks"
    # Readers pass over a file by the range of networks that the manifest gives it.
    span = file.networks
    if span and has_any("network_id", lambda network: not span[0] <= network <= span[-1]):
        yield "has other networks than the manifest says"


def _value_faults(batch: pa.RecordBatch, table: str) -> Iterator[str]:
    declared = declaration_of(table)
    for column in declared.columns if declared else ():
        if column.name not in batch.column_names:
            continue
        stored = batch.column(column.name)
        if stored.null_count and not column.nullable:
            yield f"has a null {column.name}"
        if pa.types.is_dictionary(stored.type):
            continue
        values = numbers_of(stored)
        if not column.may_be_negative and (values < 0).any():
            yield f"has a negative {column.name}"
        if pa.types.is_floating(stored.type):
            # Only a count of paths can pass the largest double.
            may_be_infinite = column.name == "equilibrium_paths"
            is_wrong = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
            if is_wrong.any():
                yield f"has a {column.name} that is no finite number"

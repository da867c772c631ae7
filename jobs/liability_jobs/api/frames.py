"""A caller's tables become files, which is how workers get them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.errors import InputError
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location


def as_path(data: Any, target: Location) -> str:
    """Return the path of an input. A table in memory is first written to `target`."""
    if isinstance(data, str | os.PathLike):
        return os.fspath(data)
    library = type(data).__module__.partition(".")[0]
    try:
        if library == "polars":
            table = _from_polars(data)
        elif library == "pandas":
            table = _from_pandas(data)
        else:
            table = pa.table(data)
        with atomic.create(target, atomic.QUICK) as sink:
            pq.write_table(table, sink)
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"{target.name} must be a Polars, pandas or Arrow table, or a path: {error}"
        ) from error
    return str(target)


@contextmanager
def without_folder(folder: Location) -> Iterator[None]:
    """Take `folder` out of input errors, so that they name a table in memory by its argument."""
    try:
        yield
    except InputError as error:
        message = str(error).replace(f"{folder}/", "").replace(f"{folder.short}/", "")
        raise InputError(message) from None


def _from_polars(frame: Any) -> pa.Table:
    import polars as pl

    wide = pl.selectors.by_dtype(pl.Int128, pl.UInt128)  # Parquet has no such type.
    return frame.lazy().with_columns(wide.cast(pl.String)).collect().to_arrow()


def _from_pandas(frame: Any) -> pa.Table:
    """Convert a pandas frame to Arrow.

    A column of Python objects may mix numbers and text. Arrow cannot hold that, so it becomes text.
    """

    def text(value: Any) -> str:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    frame = frame.copy(deep=False)
    for column in frame.columns[frame.dtypes == "object"]:
        if len(set(map(type, frame[column].dropna()))) > 1:
            frame[column] = frame[column].map(text, na_action="ignore")
    return pa.Table.from_pandas(frame)

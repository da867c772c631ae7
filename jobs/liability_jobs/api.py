"""The job on tables in memory."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from liability_jobs.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from liability_core import Rule


def run_tables(
    networks: Any,
    scenarios: Any = None,
    shocks: Any = None,
    *,
    rules: Sequence[str | Rule] | str | Rule = ("shapley",),
    custom_weights: Any = None,
    draws: int | None = None,
    seed: int | None = None,
    distribution: str | None = None,
    decimals: int | None = None,
    tables: Sequence[str] | str | None = None,
    run_id: str = "run",
    on_error: str = "fail",
    columns: Mapping[str, str] | None = None,
    ignore_columns: Sequence[str] = (),
    decimal_mark: str | None = None,
    encoding: str | None = None,
    assume: Sequence[str] = (),
) -> dict[str, pl.DataFrame]:
    """Run the job on this machine, and return each output table as a Polars frame.

    Each input is a Polars, pandas or Arrow table, or a path. The options mirror the flags of
    `liability run`. Raises `InputError` with every problem found, or `JobError`.
    """
    options = dict(locals())
    import polars as pl

    from liability_jobs.driver.job import launch
    from liability_jobs.driver.request import make_job
    from liability_jobs.spec.settings import Resources
    from liability_jobs.storage.location import Location

    options["rules"] = (
        [rules] if isinstance(rules, str) or not isinstance(rules, Sequence) else rules
    )
    options["tables"] = tables.split(",") if isinstance(tables, str) else tables
    given = {
        "networks": networks,
        "scenarios": scenarios,
        "shocks": shocks,
        "weights": custom_weights,
    }
    with tempfile.TemporaryDirectory(prefix="liability-") as temporary:
        folder = Location.of(temporary)
        paths = {
            t: _as_path(data, t, f"{folder}/{t}") for t, data in given.items() if data is not None
        }
        try:
            with launch(make_job("run", paths, run_id, options), Resources()) as launched:
                manifest = launched.run(folder / "out")
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None
        return {
            table: pl.read_parquet(
                [
                    f"{folder}/out/{file['path']}"
                    for file in manifest["files"]
                    if file["table"] == table
                ],
                glob=False,
            )
            for table in manifest["tables"]
        }


def _as_path(data: Any, name: str, path: str) -> str:
    import pyarrow as pa
    import pyarrow.parquet as pq

    if isinstance(data, str | os.PathLike):
        return os.fspath(data)
    library = type(data).__module__.partition(".")[0]
    try:
        if library == "polars":
            import polars as pl

            wide = pl.selectors.by_dtype(pl.Int128, pl.UInt128)  # Parquet has no such type.
            data.lazy().with_columns(wide.cast(pl.String)).collect().write_parquet(path)
        else:
            pq.write_table(_from_pandas(data) if library == "pandas" else pa.table(data), path)
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"{name} must be a Polars, pandas or Arrow table, or a path: {error}"
        ) from error
    return path


def _from_pandas(frame: Any) -> Any:
    """A column of Python objects may mix numbers and text, which Arrow cannot hold."""
    import pyarrow as pa

    def text(value: Any) -> str:
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    frame = frame.copy(deep=False)
    for column in frame.columns[frame.dtypes == "object"]:
        if len(set(map(type, frame[column].dropna()))) > 1:
            frame[column] = frame[column].map(text, na_action="ignore")
    return pa.Table.from_pandas(frame)

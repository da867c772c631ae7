"""A published result, for Python's callers."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from liability_jobs.api.arguments import checked
from liability_jobs.errors import JobError
from liability_jobs.spec.settings import Resources

if TYPE_CHECKING:
    import polars as pl

    from liability_jobs.agreement.design.verdict import Design
    from liability_jobs.present.compare.changes import Changes
    from liability_jobs.results.result import Published

_Path = str | os.PathLike[str]


class Result(Mapping[str, "pl.LazyFrame"]):
    """The folder that a job published, as a mapping from table names to lazy Polars frames.

    Parameters
    ----------
    path : path or URL
        The `out` of a finished job, of this release or an earlier one.

    Raises
    ------
    InputError
        If the folder holds no complete result. The methods raise it if a table that they need was
        left out, or if their `out` would replace a file that is not ours.

    Examples
    --------
    >>> import tempfile
    >>> import polars as pl
    >>> from liability_jobs import run_tables
    >>> edges = pl.DataFrame({"from": ["s", "s", "i"], "to": ["i", "t", "t"], "loss": [1, 4, 9]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run_tables(edges, rules=["shapley", "local"], out=f"{folder}/books").verify()
    ...     ledger = Result(f"{folder}/books")["ledger"].collect()
    >>> ledger.filter(rule="local").select("agent", "liability").rows()
    [('s', 1.0), ('i', 9.0)]
    """

    def __init__(self, path: _Path) -> None:
        from liability_jobs.results.result import Published

        self._published = Published.open(checked("path", path))

    @property
    def path(self) -> str:
        """Return the folder, as an absolute path or a URL."""
        return str(self._published.root)

    def __getitem__(self, table: str) -> pl.LazyFrame:
        if table not in self._published.tables:
            raise KeyError(f"{table!r} is not among the result's tables: {', '.join(self)}")
        return self._published.frame(table)

    def __iter__(self) -> Iterator[str]:
        return iter(self._published.tables)

    def __len__(self) -> int:
        return len(self._published.tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self._published == other._published

    def __repr__(self) -> str:
        return f"Result({self.path!r})"

    def verify(self, *, client: Any = None) -> None:
        """Check the files, the manifest and the books, and return nothing if all is sound.

        Parameters
        ----------
        client : distributed.Client, optional
            Check on this cluster. By default, on threads of this process.

        Raises
        ------
        JobError
            With every fault found.

        Examples
        --------
        >>> import polars as pl
        >>> from liability_jobs import run_tables
        >>> ends = {"from": ["s", "s", "i"], "to": ["i", "t", "t"]}
        >>> edges = pl.DataFrame({**ends, "loss": [1, 4, 9]})
        >>> result = run_tables(edges, rules=["shapley", "local"], out="books")
        >>> result.verify()
        """
        from liability_jobs.verify.command import verify

        if faults := verify(self._published.root, Resources(client=client)).faults:
            raise JobError("\n  ".join([f"{self.path} is not sound:", *faults]))

    def report(
        self, out: _Path | None = None, *, firm: str | None = None, currency: str | None = None
    ) -> str:
        """Write one HTML file.

        Parameters
        ----------
        out : path or URL, optional
            By default, beside the folder.
        firm : str, optional
            Make that firm's statement, with no other firm's figures.
        currency : str, optional
            Such as "EUR". It labels the amounts, and converts nothing.

        Returns
        -------
        str
            The path or URL of what was written.

        Raises
        ------
        InputError
            If `firm` is unknown, a table is missing, or `out` would replace a file of yours.

        Examples
        --------
        >>> import polars as pl
        >>> from liability_jobs import run_tables
        >>> ends = {"from": ["s", "s", "i"], "to": ["i", "t", "t"]}
        >>> edges = pl.DataFrame({**ends, "loss": [1, 4, 9]})
        >>> result = run_tables(edges, rules=["shapley", "local"], out="books")
        >>> result.report("statement.html", firm="s", currency="EUR").endswith("statement.html")
        True
        """
        from liability_jobs.present.report.page import write_report

        out = checked("out", out)
        currency = checked("currency", currency)
        return str(write_report(self._published, out, _as_id(firm), currency))

    def export(
        self,
        out: _Path,
        *,
        firm: str | None = None,
        tables: Sequence[str] | None = None,
        overwrite: bool = False,
    ) -> str:
        """Write a workbook, or a folder of CSV files.

        Parameters
        ----------
        out : path or URL
            A name that ends in .xlsx, or a folder.
        firm : str, optional
            Make that firm's statement, with no other firm's figures.
        tables : sequence of str, optional
            Only these. A table too large for a sheet is left out, with a warning.
        overwrite : bool, default False
            Replace a file that is not an untouched export.

        Returns
        -------
        str
            The path or URL of what was written.

        Raises
        ------
        InputError
            If `firm` or a table is unknown, or `out` would replace a file of yours.

        Examples
        --------
        >>> import polars as pl
        >>> from liability_jobs import run_tables
        >>> ends = {"from": ["s", "s", "i"], "to": ["i", "t", "t"]}
        >>> edges = pl.DataFrame({**ends, "loss": [1, 4, 9]})
        >>> result = run_tables(edges, rules=["shapley", "local"], out="books")
        >>> pl.read_csv(result.export("sheets") + "/comparison.csv")["expected_loss"].to_list()
        [4.0, 10.0]
        """
        from liability_jobs.present.export.export import export

        out = checked("out", out)
        names = checked("tables", tables)
        overwrite = checked("overwrite", overwrite)
        return str(export(self._published, out, _as_id(firm), names, overwrite).target)

    def design(
        self,
        out: _Path | None = None,
        *,
        views: Sequence[Result | _Path] = (),
        min_gain: float | None = None,
        overwrite: bool = False,
    ) -> Design:
        """Find terms that every party gains from. It needs "shapley", and "local" or "owner-local".

        Parameters
        ----------
        out : path or URL, optional
            Also write the terms there, as CSV or Parquet.
        views : sequence of Result or path, optional
            More results of the same contracts, in each of which the terms must hold too.
        min_gain : float, optional
            The share of its baseline that each party must save. By default, a quarter of what its
            network saves; or with `views`, as much as can be found.
        overwrite : bool, default False
            Replace a file that does not hold terms.

        Returns
        -------
        Design
            Its `terms` is the frame that `run_tables` takes as `terms`. `is_found` is false if
            somebody would lose. Print it for the verdict.

        Raises
        ------
        InputError
            If a rule or a table is missing, or `min_gain` is more than can be granted.

        Examples
        --------
        >>> import polars as pl
        >>> from liability_jobs import run_tables
        >>> ends = {"from": ["s", "s", "i"], "to": ["i", "t", "t"]}
        >>> edges = pl.DataFrame({**ends, "loss": [1, 4, 9]})
        >>> result = run_tables(edges, rules=["shapley", "local"], out="books")
        >>> terms = result.design().terms
        >>> bool((terms["mean_designed"] + terms["fee"] <= terms["mean_local"]).all())
        True
        """
        from liability_jobs.agreement.design.verdict import design

        out = checked("out", out)
        min_gain = checked("min_gain", min_gain)
        others = [views] if isinstance(views, Result | str | os.PathLike) else views
        results = [self._published, *map(_opened, others)]
        return design(results, out, min_gain, checked("overwrite", overwrite))

    def compare(self, other: Result | _Path) -> Changes:
        """Return what changed from this result to another.

        Parameters
        ----------
        other : Result, path or URL

        Returns
        -------
        Changes
            Its frames `networks` and `firms` have `before`, `after` and `change`, the largest
            first. `differences` lists the inputs and settings that differ. Print it for a summary.

        Raises
        ------
        InputError
            If one is a run and the other a settlement, or a table is missing.

        Examples
        --------
        >>> import polars as pl
        >>> from liability_jobs import run_tables
        >>> ends = {"from": ["s", "s", "i"], "to": ["i", "t", "t"]}
        >>> edges = pl.DataFrame({**ends, "loss": [1, 4, 9]})
        >>> result = run_tables(edges, rules=["shapley", "local"], out="books")
        >>> dearer = run_tables(edges.with_columns(pl.col("loss") * 2), out="dearer")
        >>> result.compare(dearer).networks.select("rule", "before", "after").rows()
        [('shapley', 4.0, 8.0)]
        """
        from liability_jobs.present.compare.changes import compare

        return compare(self._published, _opened(other))


def _opened(result: Result | _Path) -> Published:
    return (result if isinstance(result, Result) else Result(result))._published


def _as_id(firm: object) -> str | None:
    """Return a firm's id as text, which is what whole numbers in the input became."""
    return None if firm is None else str(firm)

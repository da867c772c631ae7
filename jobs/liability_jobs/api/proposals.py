"""`liability propose`, for Python's callers."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from liability_jobs.api.arguments import checked
from liability_jobs.spec.settings import Resources

if TYPE_CHECKING:
    from liability_jobs.agreement.propose.proposal import Proposal


def propose(
    inputs: Any,
    out: str | os.PathLike[str],
    *,
    rule: str = "designed",
    spreads: Sequence[float] = (0.25, 0.5, 1),
    draws: int = 10_000,
    currency: str | None = None,
    decimals: int = 2,
    error: float = 0.3,
    cycles: str = "refuse",
    columns: Mapping[str, str] | None = None,
    ignore_columns: Sequence[str] = (),
    ignore_tables: Sequence[str] = (),
    decimal_mark: str | None = None,
    encoding: str | None = None,
    assume: Sequence[str] = (),
    strict: bool = False,
    client: Any = None,
    overwrite: bool = False,
) -> Proposal:
    """Write a report, an offer for each party and an agreement, as `liability propose` does.

    Parameters
    ----------
    inputs : path, table, or mapping
        A workbook or folder of tables; a networks table alone; or a mapping from "networks",
        "shocks", "owners" and "members" to tables or paths.
    out : path or URL
        The folder to write. The same call again resumes.
    rule : {"designed", "robust", "pro-rata"}, default "designed"
    spreads : sequence of float, default (0.25, 0.5, 1)
        The sigmas of the lognormal losses under which the terms must hold.
    draws : int, default 10,000
        For each spread.
    currency : str, optional
        Such as "EUR". It labels the amounts, and converts nothing.
    decimals : int, default 2
        The decimal places of the bills under the agreement.
    error : float, default 0.3
        How far off a listed loss may be in the wrong worlds that the agreement is tried in.
    cycles, client : optional
        As for `run_tables`.
    columns, ignore_columns, ignore_tables, decimal_mark, encoding, assume, strict : optional
        As for `run_tables`.
    overwrite : bool, default False
        Replace a proposal with other inputs or settings in `out`.

    Returns
    -------
    Proposal
        With the paths `report`, `agreement` and `offers`, the agreement's `reference`, and the
        parties that are `left_out` because their group has no terms. Print it for the advice.

    Raises
    ------
    InputError
        With every problem found in the inputs.
    JobError
        For a failure of the cluster or of storage.

    Examples
    --------
    >>> import polars as pl
    >>> edges = pl.DataFrame({"from": ["s", "s", "i"], "to": ["i", "t", "t"], "loss": [1, 4, 9]})
    >>> sorted(propose(edges, "proposal", draws=500).offers)
    ['i', 's']
    """
    options = {
        name: value if name == "inputs" else checked(name, value)
        for name, value in locals().items()
    }

    from liability_jobs.agreement.propose import proposal, request
    from liability_jobs.api.frames import as_path, without_folder
    from liability_jobs.driver.job import temporary_folder
    from liability_jobs.steps.read.files.supply import Supplied
    from liability_jobs.storage.location import Location

    target = Location.for_work(options["out"], "out")
    # A cluster's workers may not see this machine's temporary folder, but they see `out`.
    scratch = None if client is None else target.parent
    with temporary_folder(scratch) as folder:
        if isinstance(inputs, str | os.PathLike):
            supplied = request.tables_in(os.fspath(inputs), options)
        else:
            is_named = isinstance(inputs, Mapping) and "networks" in inputs
            given = inputs if is_named else {"networks": inputs}
            tables = {
                name: as_path(data, folder / name)
                for name, data in given.items()
                if data is not None
            }
            supplied = Supplied(tables)
        with without_folder(folder):
            asked = request.Request.of(supplied, options)
            return proposal.propose(asked, target, bool(overwrite), Resources(client=client))

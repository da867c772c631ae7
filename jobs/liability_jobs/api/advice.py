"""`liability advise`, for Python's callers."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from liability_jobs.api.arguments import checked

if TYPE_CHECKING:
    from liability_jobs.agreement.advise.advice import Advice


def advise(
    agent: str,
    agreement: str | os.PathLike[str],
    *,
    network: str | None = None,
    reports: Any = None,
    after: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    ignore_columns: Sequence[str] = (),
    ignore_tables: Sequence[str] = (),
    decimal_mark: str | None = None,
    encoding: str | None = None,
    assume: Sequence[str] = (),
    strict: bool = False,
) -> Advice:
    """Say which contract an agent that is hit should cancel, as `liability advise` does.

    Parameters
    ----------
    agent : str
        The agent that has been hit.
    agreement : path or URL
        The workbook from `propose`.
    network : str, optional
        It is needed only if several of the agreement's networks have this agent.
    reports : table or path, optional
        Today's losses: [network_id], from_agent, to_agent, [contract_id], loss, [reporter].
    after : sequence of str, optional
        The agents that were hit before, the first one first. That matters on a cycle.
    columns, ignore_columns, ignore_tables, decimal_mark, encoding, assume, strict : optional
        How to read the reports, as for `run_tables`.

    Returns
    -------
    Advice
        With the customer to `cancel` on, the `route` that will probably follow, and a frame of the
        `options`, the best first. Print it for the reasons.

    Raises
    ------
    InputError
        With every problem found in the inputs.

    Examples
    --------
    The contract with i is the cheaper one, but i would then have to cancel a dear one.

    >>> import polars as pl
    >>> from liability_jobs import propose
    >>> edges = pl.DataFrame({"from": ["s", "s", "i"], "to": ["i", "t", "t"], "loss": [1, 4, 9]})
    >>> agreement = propose(edges, "proposal", draws=500).agreement
    >>> advise("s", agreement).route
    ['s', 't']
    >>> advise("s", agreement, reports=pl.DataFrame({"from": "i", "to": "t", "loss": 2})).route
    ['s', 'i', 't']

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 6.1.
    """
    options = {name: checked(name, value) for name, value in locals().items()}

    from liability_jobs.agreement.advise.advice import advise_on
    from liability_jobs.agreement.advise.situation import read_situation
    from liability_jobs.api.frames import as_path, without_folder
    from liability_jobs.driver.job import temporary_folder

    with temporary_folder(None) as folder, without_folder(folder):
        if reports is not None:
            options["reports"] = as_path(reports, folder / "reports")
        return advise_on(read_situation(options["agent"], options["after"] or (), options))

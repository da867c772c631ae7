"""The two jobs, on tables in memory or on paths."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from liability_jobs.api.arguments import checked
from liability_jobs.api.result import Result
from liability_jobs.errors import InputError
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.settings import Command, Resources

if TYPE_CHECKING:
    from fractions import Fraction

    from liability_core.rules.base import RuleLike

_Path = str | os.PathLike[str]


def run_tables(
    networks: Any = None,
    scenarios: Any = None,
    shocks: Any = None,
    *,
    inputs: _Path | None = None,
    agreement: _Path | None = None,
    draws: int | None = None,
    seed: int | None = None,
    distribution: str | None = None,
    annual: bool = False,
    return_periods: Sequence[float] | None = None,
    rules: Sequence[RuleLike] | RuleLike = ("shapley",),
    custom_weights: Any = None,
    terms: Any = None,
    owners: Any = None,
    members: Any = None,
    reports: Any = None,
    playbook: Any = None,
    cycles: str = "refuse",
    decimals: int | None = None,
    tables: Sequence[str] | str | None = None,
    run_id: str | None = None,
    on_error: str = "fail",
    columns: Mapping[str, str] | None = None,
    ignore_columns: Sequence[str] = (),
    ignore_tables: Sequence[str] = (),
    decimal_mark: str | None = None,
    encoding: str | None = None,
    assume: Sequence[str] = (),
    strict: bool = False,
    client: Any = None,
    out: _Path | None = None,
    overwrite: bool = False,
    scratch: _Path | None = None,
    progress: bool = False,
) -> Any:
    """Play every shock under each rule, as `liability run` does.

    A table is a Polars, pandas or Arrow table. Warnings go to the logger "liability".

    Parameters
    ----------
    networks : table or path
        [network_id], from_agent, to_agent, [loss], [contract_id].
    scenarios : table or path, optional
        The losses that differ from the baseline: [network_id], scenario_id, from_agent, to_agent,
        loss, [contract_id].
    shocks : table or path, optional
        [network_id], source, [scenario_id], [probability] or [annual_rate]. By default, each agent
        with no supplier is equally likely to be hit.
    inputs : path or URL, optional
        A workbook or folder that supplies each table that no argument gives, by its name.
    agreement : path or URL, optional
        The workbook from `propose`. It fixes the networks, owners, members, rules and decimals.
    draws, seed, distribution : optional
        Draw this many scenarios instead, from "uniform:LOW,HIGH" or "lognormal:SIGMA[,RHO]".
    annual : bool, default False
        Shocks come at yearly rates, and the tables `annual` and `portfolio` price whole years.
    return_periods : sequence of float, optional
        In years. By default 10, 20, 50, 100, 200 and 250.
    rules : str, Rule or function, or a sequence of them, default "shapley"
        Names from `liability rules`, "FILE.py:NAME", or your own.
    custom_weights, terms : table or path, optional
        The tables of the rules "custom" and "designed".
    owners : table or path, optional
        [network_id], agent, owner: the firm that pays for each agent.
    members : table or path, optional
        [network_id], party: those that share losses. The others pay for what they cancel.
    reports : table or path, optional
        [network_id], [scenario_id], from_agent, to_agent, [contract_id], loss, [reporter]: the
        losses that movers choose on. They are billed the true ones.
    playbook : table or path, optional
        [network_id], agent, knock_on. A mover who shares then sees only its own contracts, and
        cancels the one with the least sum of its loss and its customer's knock-on.
    cycles : {"refuse", "follow", "cut"}, default "refuse"
    decimals : int, optional
        Exact money, to this many places. By default amounts are floats.
    tables : sequence of str, optional
        Write only these.
    run_id : str, optional
        By default the last part of `out`, or else the command's name.
    on_error : {"fail", "skip"}, default "fail"
        With "skip", bad networks are left out and listed in the table `rejects`.
    columns : mapping, optional
        Your names for our columns, as in {"from_agent": "Vendor"}.
    ignore_columns, ignore_tables, decimal_mark, encoding, assume : optional
        How to read untidy files, as the flags of the same names do.
    strict : bool, default False
        Raise `InputError` if there is any warning about the inputs.
    client : distributed.Client, optional
        Run on this cluster, which is left open. By default, on threads of this process.
    out : path or URL, optional
        Publish the result there, and load none of it. The same call again resumes.
    overwrite : bool, default False
        Replace what a run with other inputs left in `out`.
    scratch : path or URL, optional
        Where tables in memory are put for the workers, who must all see it. By default that is
        beside `out` if there is a `client`, and otherwise the temporary folder.
    progress : bool, default False
        Print each step's start and end to stderr, and how far it is every ten seconds.

    Returns
    -------
    dict of str to polars.DataFrame, or Result
        Each output table by name; or, with `out`, the published `Result`.

    Raises
    ------
    InputError
        With every problem found in the inputs. Nothing was published.
    JobError
        For a failure of the cluster or of storage.

    Examples
    --------
    If each firm pays for the contract that it cancels, s takes the cheap first step of a dear path.

    >>> import polars as pl
    >>> edges = pl.DataFrame({"from": ["s", "s", "i"], "to": ["i", "t", "t"], "loss": [1, 4, 9]})
    >>> tables = run_tables(edges, rules=["shapley", "local"])
    >>> tables["comparison"].select("rule", "expected_loss").rows()
    [('shapley', 4.0), ('local', 10.0)]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation".
    """
    return _execute("run", dict(locals()))


def settle_tables(
    networks: Any = None,
    cancellations: Any = None,
    *,
    inputs: _Path | None = None,
    agreement: _Path | None = None,
    years: float | Fraction | str | None = None,
    since: Result | _Path | None = None,
    nightly: bool = False,
    branching: bool = False,
    scenarios: Any = None,
    members: Any = None,
    rules: Sequence[RuleLike] | RuleLike = ("shapley",),
    custom_weights: Any = None,
    terms: Any = None,
    owners: Any = None,
    cycles: str = "refuse",
    decimals: int | None = None,
    tables: Sequence[str] | str | None = None,
    run_id: str | None = None,
    on_error: str = "fail",
    columns: Mapping[str, str] | None = None,
    ignore_columns: Sequence[str] = (),
    ignore_tables: Sequence[str] = (),
    decimal_mark: str | None = None,
    encoding: str | None = None,
    assume: Sequence[str] = (),
    strict: bool = False,
    client: Any = None,
    out: _Path | None = None,
    overwrite: bool = False,
    scratch: _Path | None = None,
    progress: bool = False,
) -> Any:
    """Book what was really cancelled, and the payments that settle it, as `liability settle` does.

    Parameters
    ----------
    networks : table or path
        As for `run_tables`. It needs no losses.
    cancellations : table or path
        [network_id], scenario_id, from_agent, to_agent, loss, [contract_id], [shock_source],
        [claim_id], [status].
    inputs : path or URL, optional
        As for `run_tables`.
    agreement : path or URL, optional
        The workbook from `propose`. It fixes the networks, owners, members, rule and decimals.
    years : float, Fraction or str, optional
        Book this many years of the agreement's yearly fees, such as "1/12". By default, none.
    since : Result, path or URL, optional
        The last settlement under the agreement. `cancellations` then has all claims to date, and
        only what has changed since is booked.
    nightly : bool, default False
        `out` is named by its day, as in "books/2026-01-31". Follow the last complete night beside
        it, and book the fees of the days since. A night that is complete stays as it is.
    branching : bool, default False
        Take cascades that fork, meet again or stop before a sink.
    scenarios : table or path, optional
        The assessed losses of contracts that were not cancelled, for a rule such as "pro-rata".
    rules, custom_weights, terms, owners, members, cycles, decimals, tables, run_id : optional
        As for `run_tables`.
    columns, ignore_columns, ignore_tables, decimal_mark, encoding, assume, strict : optional
        As for `run_tables`.
    on_error, client, out, overwrite, scratch, progress : optional
        As for `run_tables`.

    Returns
    -------
    dict of str to polars.DataFrame, or Result
        Each output table by name; or, with `out`, the published `Result`.

    Raises
    ------
    InputError
        With every problem found in the inputs. Nothing was published.
    JobError
        For a failure of the cluster or of storage.

    Examples
    --------
    The end customer t lost 100. It is repaid by s and i, whose weights are 3/4 and 1/4.

    >>> import polars as pl
    >>> edges = pl.DataFrame({"from": ["s", "s", "i"], "to": ["i", "t", "t"]})
    >>> lost = pl.DataFrame({"scenario_id": "fire", "from": "s", "to": "t", "loss": 100})
    >>> settle_tables(edges, lost)["net_transfers"].select("payer", "payee", "amount").rows()
    [('i', 't', 25.0), ('s', 't', 75.0)]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation".
    """
    return _execute("settle", dict(locals()))


def _execute(command: Command, options: dict[str, Any]) -> Any:
    """Run a job on a caller's arguments. Return the `Result`, or without `out` its tables."""
    from liability_jobs.api.frames import as_path, without_folder
    from liability_jobs.driver.executor import silent
    from liability_jobs.driver.job import launch, temporary_folder
    from liability_jobs.driver.nightly import for_the_night, settled_night
    from liability_jobs.driver.request import make_job
    from liability_jobs.driver.step_log import StepLog
    from liability_jobs.storage.location import Location

    # An agreement names its own rule, which replaces the default.
    if options["agreement"] is not None and options["rules"] == ("shapley",):
        options["rules"] = None
    if isinstance(options.get("since"), Result):
        options["since"] = options["since"].path
    options = {name: checked(name, value) for name, value in options.items()}
    out = None if options["out"] is None else Location.for_work(options["out"], "out")
    if options.get("nightly"):
        if out is None:
            raise InputError("nightly needs a folder that is named by its day; give it as out")
        if settled_night(out, options):
            return Result(str(out))
        options = for_the_night(out, options)
    scratch = None
    if options["scratch"] is not None:
        scratch = Location.for_work(options["scratch"], "scratch")
    elif out is not None and options["client"] is not None:
        # A cluster's workers may not see this machine's temporary folder, but they see `out`.
        scratch = out.parent
    run_id = options["run_id"]
    if run_id is None:
        run_id = out.name if out else command

    with temporary_folder(scratch) as folder:
        for table in INPUTS.values():
            if options.get(table.argument) is not None:
                options[table.argument] = as_path(options[table.argument], folder / table.name)
        target = out or folder / "out"
        with without_folder(folder):
            job = make_job(command, run_id, options)
            progress = StepLog() if options["progress"] else silent
            with launch(job, Resources(client=options["client"]), progress) as driver:
                driver.run(target, options["overwrite"])

        result = Result(str(target))
        return result if out else {name: frame.collect() for name, frame in result.items()}

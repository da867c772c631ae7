"""The commands that check a published result, explain it, or load it."""

import datetime
import logging
from typing import Any

import click
from click.core import ParameterSource

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import command, log_failure, progress, show
from liability_jobs.cli.options import FOLDER, example
from liability_jobs.errors import JobError
from liability_jobs.spec.settings import Resources

_FAULTS_SHOWN = 50


@command("verify", example("liability verify out/books"))
@FOLDER
@flags.together(flags.CLUSTER, flags.CONFIG)
def verify(folder: str, **options: Any) -> int:
    """Check a result's files, checksums and manifest, and that its tables agree.

    Names what is wrong, and exits with 1 if anything is.
    """
    from liability_jobs.storage.location import Location
    from liability_jobs.verify.command import verify as check

    root = Location.of(folder)
    resources = flags.resources_of(options)
    source = click.get_current_context().get_parameter_source("scheduler")
    with progress() as advance:
        try:
            verdict = check(root, resources, advance)
        except JobError as error:
            # A scheduler that is named only in the environment may be meant for `run` alone.
            if not resources.scheduler or source is ParameterSource.COMMANDLINE:
                raise
            logging.getLogger("liability").warning("%s. Verifying on this machine instead", error)
            verdict = check(root, Resources(), advance)
    if verdict.faults:
        lines = [f"{folder} has {len(verdict.faults):,} fault(s):"]
        lines += [f"  {fault}" for fault in verdict.faults[:_FAULTS_SHOWN]]
    else:
        lines = [f"{folder} is sound: {verdict.files:,} files, {verdict.rows:,} rows."]
        if len(verdict.compared) > 1:
            tables = ", ".join(verdict.compared)
            lines.append(
                f"The books balance for {verdict.balanced:,} pairs of event and rule ({tables})."
            )
        else:
            lines.append(
                "Balance was not checked: that takes two of ledger, cancellations, outcomes."
            )
    show(lines, **vars(verdict))
    if verdict.faults:
        log_failure(1, "damage", f"{folder} is not sound, and verifying again will not change that")
        return 1
    return 0


@command(
    "explain",
    example(
        "liability explain out/books --scenario port-strike --source Mine",
        "liability explain out/books --agent Smelter",
    ),
)
@FOLDER
@click.option("--network", metavar="ID", help="Needed if there is more than one.")
@click.option("--scenario", metavar="ID", help="The event's scenario.")
@click.option("--source", metavar="AGENT", help="The event's shocked agent.")
@click.option(
    "--agent", metavar="ID", help="An agent or owner: explain its bills, and the largest in full."
)
@click.option(
    "--rule", metavar="NAME", help="A rule of the result.  [default: shapley, or its first]"
)
def explain(folder: str, **question: Any) -> None:
    """Show why one event, agent or owner is billed as it is."""
    from liability_jobs.present.explain import question as explanation
    from liability_jobs.results.result import Published

    show(list(explanation.explain(Published.open(folder), explanation.Question(**question))))


@command("load", example("liability load out/books --into out/warehouse.duckdb"))
@FOLDER
@flags.setting(
    "--into",
    metavar="TARGET",
    required=True,
    help="A DuckDB file, a postgresql:// URL, delta:FOLDER or iceberg:CATALOG/NAMESPACE.",
)
@flags.setting(
    "--wait",
    type=click.FloatRange(0),
    metavar="SECONDS",
    default=600,
    show_default=True,
    help="How long to wait for _SUCCESS.",
)
@flags.setting(
    "--booked-on",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="The day that the run counts for.  [default: as before, or the day it completed, in UTC]",
)
@flags.setting("--overwrite", is_flag=True, help="Replace another run with the same run_id.")
@click.option(
    "--nightly",
    is_flag=True,
    help="DIR is from `settle --nightly`. First load the nights before it that are missing.",
)
@flags.CONFIG
def load(
    folder: str,
    into: str,
    wait: float,
    booked_on: datetime.datetime | None,
    overwrite: bool,
    nightly: bool,
) -> None:
    """Load a result into a warehouse. Loading it twice changes nothing."""
    from liability_jobs.warehouse import load as warehouse

    result = warehouse.wait_for(folder, wait)
    if nightly:
        warehouse.catch_up(result, into)
    done = warehouse.load(result, into, booked_on.date() if booked_on else None, overwrite)
    if done.rows is not None:
        what = "replaced the earlier one" if done.is_correction else "loaded"
        line = f"{what}: {done.rows:,} rows, booked on {done.booked_on}"
    elif done.is_correction:
        line = f"is already loaded, and is now booked on {done.booked_on}"
    else:
        line = "is already loaded; nothing changed"
    run_id = result.manifest.run_id
    show(
        [f"Run {run_id} {line}."], run_id=run_id, rows=done.rows or 0, booked_on=str(done.booked_on)
    )


@command("schema", example("liability schema --decimals 2"))
@flags.DECIMALS
@click.option("--indexes", is_flag=True, help="Add the indexes, which are for PostgreSQL only.")
@click.option(
    "--agreements",
    is_flag=True,
    help="Add the columns of runs that settlements under an agreement fill.",
)
def schema(decimals: int | None, indexes: bool, agreements: bool) -> None:
    """Print the warehouse's table definitions, for DuckDB and PostgreSQL."""
    from liability_jobs.warehouse.schema import chain_statements, index_statements, statements

    script = statements(decimals)
    if agreements:
        script += chain_statements()
    if indexes:
        script += index_statements()
    show(["\n\n".join(script)])


COMMANDS = (verify, explain, load, schema)

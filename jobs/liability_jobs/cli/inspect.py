"""The commands that work on a published result."""

import datetime
from typing import Any

import click

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import command, show
from liability_jobs.cli.options import example

_FOLDER = click.argument("folder", metavar="DIR")
_FAULTS_SHOWN = 50


@command("verify", example("liability verify out/books"))
@_FOLDER
def verify(folder: str) -> int:
    """Check a result's files, checksums, schemas and balance.

    Names what is wrong, and exits with 1 if anything is.
    """
    from liability_jobs.results import verify as verification

    verdict = verification.verify(folder)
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
    return int(bool(verdict.faults))


@command(
    "explain",
    example(
        "liability explain out/books --scenario port-strike --source Mine",
        "liability explain out/books --agent Smelter",
    ),
)
@_FOLDER
@click.option("--network", metavar="ID", help="Needed if there is more than one.")
@click.option("--scenario", metavar="ID", help="The event's scenario.")
@click.option("--source", metavar="AGENT", help="The event's shocked agent.")
@click.option("--agent", metavar="AGENT", help="Explain her bills, and the largest in full.")
@click.option(
    "--rule", metavar="NAME", help="A rule of the result.  [default: shapley, or its first]"
)
def explain(folder: str, **question: Any) -> None:
    """Show why one event, or one agent, is billed as it is."""
    from liability_jobs.results.explain import question as explanation
    from liability_jobs.results.result import Result

    show(list(explanation.explain(Result.open(folder), explanation.Question(**question))))


@command("report", example("liability report out/books"))
@_FOLDER
@click.option("--out", metavar="FILE", help="The file to write.  [default: DIR.html]")
def report(folder: str, out: str | None) -> None:
    """Write one HTML file, which works offline, about a result."""
    from liability_jobs.results.report.page import write_report
    from liability_jobs.results.result import Result

    written = write_report(Result.open(folder), out)
    show([f"Report: {written.short}"], report=str(written))


@command("load", example("liability load out/books --into out/warehouse.duckdb"))
@_FOLDER
@flags.setting(
    "--into", metavar="TARGET", required=True, help="A DuckDB file, or a postgresql:// URL."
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
    help="The day that the run counts for.  [default: the day it completed, in UTC]",
)
@click.option("--overwrite", is_flag=True, help="Replace another run with the same run_id.")
@flags.CONFIG
def load(
    folder: str, into: str, wait: float, booked_on: datetime.datetime | None, overwrite: bool
) -> None:
    """Load a result into a warehouse. Loading it twice changes nothing."""
    from liability_jobs.results.warehouse import load as warehouse

    result = warehouse.wait_for(folder, wait)
    run_id = result.manifest["run_id"]
    rows = warehouse.load(result, into, booked_on.date() if booked_on else None, overwrite)
    line = "is already loaded; nothing changed" if rows is None else f"loaded: {rows:,} rows"
    show([f"Run {run_id} {line}."], run_id=run_id, rows=rows or 0)


@command("schema", example("liability schema --decimals 2"))
@flags.DECIMALS
def schema(decimals: int | None) -> None:
    """Print the warehouse's table definitions, for DuckDB and PostgreSQL."""
    from liability_jobs.results.warehouse.load import definitions

    show(["\n\n".join(definitions(decimals))])


COMMANDS = (verify, explain, report, load, schema)

"""The commands that give people something to read, send or sign."""

from typing import Any

import click

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import EXIT_PARTLY, command, progress, show
from liability_jobs.cli.options import FOLDER, example
from liability_jobs.display import Grid
from liability_jobs.spec import limits
from liability_jobs.spec.agreement import RULES

_CURRENCY = flags.setting(
    "--currency", metavar="NAME", help="A label for the amounts, such as EUR."
)
_FIRM = click.option(
    "--firm", metavar="ID", help="Make this firm's statement, with no other firm's figures."
)


@command(
    "propose", example("liability propose examples/bikes.xlsx --currency EUR --out out/proposal")
)
@click.argument("inputs", metavar="INPUT")
@flags.OUT
@click.option(
    "--rule",
    type=click.Choice(RULES),
    default=RULES[0],
    show_default=True,
    help="Fixed shares and fees; the same, fitted to wrong inputs too; or each firm's old bill, "
    "less one percentage.",
)
@flags.listing(
    "--spreads", "How far real losses may lie from the listed ones.  [default: 0.25,0.5,1]"
)
@flags.setting("--draws", type=int, metavar="N", help="For each spread.  [default: 10000]")
@flags.setting(
    "--error",
    type=float,
    metavar="SHARE",
    help="How far off a listed loss may be, in the trial of wrong inputs.  [default: 0.3]",
)
@_CURRENCY
@flags.setting(
    "--decimals",
    type=click.IntRange(0, limits.DECIMALS),
    metavar="N",
    help="The decimal places of the agreement's bills.  [default: 2]",
)
@flags.together(flags.CYCLES, flags.OVERWRITE, flags.READING, flags.CLUSTER, flags.CONFIG)
def propose(inputs: str, out: str, **options: Any) -> int:
    """Go from a workbook to a report, an offer for each firm and an agreement.

    INPUT is a workbook or folder with networks, and if you have them shocks, owners and members; or
    a networks table alone. Exits with 3 if some group of firms has no terms that all gain from.
    """
    from liability_jobs.agreement.propose.proposal import propose as conduct
    from liability_jobs.agreement.propose.request import Request, tables_in
    from liability_jobs.storage.location import Location

    folder = Location.for_work(out, "--out")
    resources = flags.resources_of(options)
    request = Request.of(tables_in(inputs, options), options)
    with progress() as advance:
        proposal = conduct(request, folder, bool(options.get("overwrite")), resources, advance)
    show(proposal.sections, **proposal.facts)
    return EXIT_PARTLY if len(proposal.left_out) else 0


@command(
    "advise",
    example('liability advise "Cell maker" --agreement out/proposal/agreement.xlsx'),
)
@click.argument("agent", metavar="AGENT")
@flags.setting(
    "--agreement", metavar="PATH", required=True, help="The workbook from `liability propose`."
)
@click.option("--network", metavar="ID", help="The network, if AGENT is in several.")
@click.option(
    "--reports",
    metavar="PATH",
    help="Today's losses: [network_id], from_agent, to_agent, [contract_id], loss, [reporter].",
)
@click.option(
    "--after",
    metavar="AGENT",
    multiple=True,
    help="A firm that was hit before, the first one first. Repeatable. It matters on a cycle.",
)
@flags.READING
def advise(agent: str, after: tuple[str, ...], **options: Any) -> None:
    """Say which contract a firm that is hit should cancel.

    It ranks AGENT's contracts by their loss plus their knock-on, which is what the signers can be
    expected to cancel from that customer on. It starts no cluster, and writes nothing.
    """
    from liability_jobs.agreement.advise.advice import advise_on
    from liability_jobs.agreement.advise.situation import read_situation

    advice = advise_on(read_situation(agent, after, options))
    show(advice.sections, **advice.facts)


@command("report", example("liability report out/books", "liability report out/books --firm Mine"))
@FOLDER
@click.option("--out", metavar="FILE", help="The file to write.  [default: DIR.html]")
@_FIRM
@_CURRENCY
def report(folder: str, out: str | None, firm: str | None, currency: str | None) -> None:
    """Write one HTML file, which works offline, about a result."""
    from liability_jobs.present.report.page import write_report
    from liability_jobs.results.result import Published

    written = write_report(Published.open(folder), out, firm, currency)
    show([f"Report: {written.short}"], report=str(written))


@command("export", example("liability export out/books --out out/books.xlsx"))
@FOLDER
@click.option(
    "--out",
    metavar="FILE.xlsx|FOLDER",
    required=True,
    help="A workbook, or a folder for CSV files.",
)
@_FIRM
@flags.listing("--tables", "Only these tables.", is_setting=False)
@flags.REPLACE
def export(
    folder: str, out: str, firm: str | None, tables: list[str] | None, overwrite: bool
) -> None:
    """Write a result as a workbook, or as CSV files."""
    from liability_jobs.present.export.export import export as write
    from liability_jobs.results.result import Published

    done = write(Published.open(folder), out, firm, tables, overwrite)
    grid = Grid(["table", ">rows"], [[name, f"{rows:,}"] for name, rows in done.rows.items()])
    show(
        [grid, f"Export: {done.target.short}"],
        out=str(done.target),
        rows=done.rows,
        left_out=done.left_out,
    )


@command("compare", example("liability compare out/yesterday out/today"))
@click.argument("before", metavar="DIR")
@click.argument("after", metavar="DIR")
def compare(before: str, after: str) -> None:
    """Show what changed between two results, and which inputs and settings differ."""
    from liability_jobs.present.compare.changes import compare as find
    from liability_jobs.results.result import Published

    changes = find(Published.open(before), Published.open(after))
    show(changes.sections(), **changes.facts())


@command("design", example("liability design out/calm out/rough --out out/terms.csv"))
@FOLDER
@click.argument("views", metavar="[DIR]...", nargs=-1)
@click.option("--out", metavar="FILE", required=True, help="The terms to write, as CSV or Parquet.")
@click.option(
    "--min-gain",
    type=float,
    metavar="G",
    help="The share of its bill that each party must save.  [default: from one DIR, a quarter of "
    "the saving; from several, as much as can be found]",
)
@flags.REPLACE
def design(
    folder: str, views: tuple[str, ...], out: str, min_gain: float | None, overwrite: bool
) -> int:
    """Find terms under which every party gains, in each of one or more views.

    Each DIR is the result of a run with --rule shapley, and --rule local or owner-local. Exits with
    3 if no such terms were found for some group of parties.
    """
    from liability_jobs.agreement.design.verdict import design as find
    from liability_jobs.results.result import Published

    designed = find([Published.open(path) for path in (folder, *views)], out, min_gain, overwrite)
    show(designed.sections, **designed.facts)
    return 0 if designed.is_found else EXIT_PARTLY


COMMANDS = (propose, advise, report, export, compare, design)

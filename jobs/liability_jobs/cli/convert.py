"""The command that turns other shapes of network into a networks table."""

from typing import Any

import click

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import command, show
from liability_jobs.cli.options import example
from liability_jobs.display import counted


@command(
    "convert", example("liability convert predecessors examples/schedule.csv --out out/plan.csv")
)
@click.argument("shape", type=click.Choice(["predecessors", "matrix"]))
@click.argument("path", metavar="INPUT")
@click.option("--out", metavar="FILE", required=True, help="The table to write, as CSV or Parquet.")
@click.option("--transpose", is_flag=True, help="For a matrix: edges run from column to row.")
@flags.together(flags.REPLACE, flags.READING, flags.CONFIG)
def convert(
    shape: str, path: str, out: str, transpose: bool, overwrite: bool, **options: Any
) -> None:
    """Make a networks table from a schedule or a matrix.

    A schedule has the columns [network_id], agent, predecessors and [loss]. Its lists look like
    "2,3", "A; B" or "4FS+2 days".

    A matrix has ids along its first row and column. Each cell that is not blank or 0 is the loss
    of an edge from its row to its column.
    """
    from liability_jobs.spec.reading import Reading
    from liability_jobs.storage.location import Location
    from liability_jobs.tools.convert.convert import convert as write

    target = Location.of(out)
    edges = write(
        shape,
        path,
        target,
        Reading.of(options),
        transpose=transpose,
        overwrite=overwrite,
        strict=options["strict"],
    )
    show([f"{target.short}: {counted(edges, 'edge')}"], out=str(target), edges=edges)


COMMANDS = (convert,)

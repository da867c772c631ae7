"""The command line. Heavy libraries are imported inside commands, so that --help is instant."""

import click

from liability_jobs.cli import batch, convert, inspect, paper, people
from liability_jobs.cli.options import example
from liability_jobs.version import __version__


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=example(
        "liability generate hourglass --out sample",
        "liability run --networks sample/networks.parquet --out books",
        "liability report books",
    ),
)
@click.version_option(__version__, prog_name="liability")
def main() -> None:
    """Decide who pays when a disruption cascades through a network."""


for command in (
    *batch.COMMANDS,
    *inspect.COMMANDS,
    *people.COMMANDS,
    *convert.COMMANDS,
    *paper.COMMANDS,
):
    main.add_command(command)

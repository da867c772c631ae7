"""The command line. Heavy libraries are imported inside commands, so that --help is instant."""

import sys

import click

from liability_jobs.cli import batch, convert, inspect, paper, people
from liability_jobs.cli.options import example
from liability_jobs.version import __version__

# How --help lists the commands. Each command must be named here.
SECTIONS = {
    "Everyday commands": ("propose", "run", "settle", "advise", "report", "explain", "export"),
    "Choosing terms": ("design", "compare", "rules", "audit"),
    "Preparing inputs": ("validate", "convert", "generate"),
    "Keeping the books": ("verify", "load", "schema"),
    "The paper": ("study",),
}


class _SectionedGroup(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for title, names in SECTIONS.items():
            rows = [(name.ljust(width), self.commands[name].get_short_help_str()) for name in names]
            with formatter.section(title):
                formatter.write_dl(rows)


@click.group(
    cls=_SectionedGroup,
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
    # Keep the whole first sentence, which click would otherwise cut to fit one line.
    command.short_help = command.get_short_help_str(limit=sys.maxsize)
    main.add_command(command)

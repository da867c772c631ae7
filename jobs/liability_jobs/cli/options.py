"""Flags that commands share, and their other homes: the environment and a TOML file."""

import difflib
import os
import re
import tomllib
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from liability_jobs.spec import limits
from liability_jobs.spec.agreement import parse_years
from liability_jobs.spec.inputs import COLUMN_NAMES, INPUTS
from liability_jobs.spec.reading import Assumption
from liability_jobs.spec.settings import Cycles, Resources

_Decorator = Callable[[Any], Any]
# Every flag that a configuration file may set, whichever command reads the file.
_SETTINGS: set[str] = set()


def example(*lines: str) -> str:
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def setting(flag: str, *names: str, **details: Any) -> _Decorator:
    """Return an option that LIABILITY_<FLAG> and the configuration file can set too."""
    _SETTINGS.add(flag.removeprefix("--"))
    variable = "LIABILITY_" + flag.removeprefix("--").upper().replace("-", "_")
    return click.option(flag, *names, envvar=[variable, *details.pop("envvar", [])], **details)


def together(*decorators: _Decorator) -> _Decorator:
    """Return one decorator that adds all these options, in this order."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _read_config(context: click.Context, _: click.Parameter, file: Any) -> None:
    """Make the settings of a TOML file the defaults of the command's flags."""
    if file is None:
        return
    try:
        given = tomllib.loads(file.read().decode("utf-8-sig"))
    except ValueError as error:
        raise click.BadParameter(f"{file.name} is not TOML in UTF-8: {error}") from error
    options = {p.opts[0].removeprefix("--"): p for p in context.command.params}
    context.default_map = {}
    for key, value in given.items():
        flag = key.replace("_", "-")
        if flag not in _SETTINGS:
            close = difflib.get_close_matches(flag, _SETTINGS, 1)
            hint = f"did you mean {close[0]!r}?" if close else "keys are named like the flags"
            raise click.BadParameter(f"{file.name} has the unknown key {key!r}; {hint}")
        if isinstance(value, dict) and flag == "column":
            value = [f"{ours}={theirs}" for ours, theirs in value.items()]
        # As text, a value passes the very checks that it would on the command line.
        items = value if isinstance(value, list) else [value]
        values = [str(item) for item in items]
        if option := options.get(flag):
            if isinstance(value, dict) or (len(values) != 1 and not option.multiple):
                raise click.BadParameter(f"{file.name}: {key!r} takes one value")
            context.default_map[str(option.name)] = values if option.multiple else values[0]


def _pairs(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    """Return the user's name for each of our columns, from every use of --column."""
    pairs: dict[str, str] = {}
    for value in values:
        ours, _mark, theirs = value.partition("=")
        if pairs.setdefault(ours.strip(), theirs) != theirs:
            raise click.BadParameter(
                f"{ours} is mapped twice; write TABLE.{ours}=NAME for each table"
            )
    return pairs


def names_of(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    """Return the names from every use of a flag that takes A,B, or `None` if it was not used."""
    if not values:
        return None
    return [name.strip() for name in ",".join(values).split(",") if name.strip()]


class _Unsplit(click.types.StringParamType):
    """A repeatable flag whose variable holds one value. Click would split it at spaces."""

    def split_envvar_value(self, rv: str) -> list[str]:
        return [rv]


class _Mapping(click.types.StringParamType):
    """The value of --column. In a variable, a space starts a new one only before our columns."""

    def split_envvar_value(self, rv: str) -> list[str]:
        ours = "|".join(sorted(COLUMN_NAMES))
        return re.split(rf"\s+(?=(?:\w+\.)?(?:{ours})=)", rv.strip())


class _Name(click.types.StringParamType):
    """The value of --ignore-column or --ignore-table.

    A variable holds one name on each line. If it has a single line, each word counts as a name too.
    """

    def split_envvar_value(self, rv: str) -> list[str]:
        if "\n" in rv:
            return [line for line in rv.splitlines() if line.strip()]
        return list(dict.fromkeys([*rv.split(), rv.strip()]))


class _RuleName(click.types.StringParamType):
    """The value of --rule. In a variable, spaces separate rules, unless they are in a path."""

    def split_envvar_value(self, rv: str) -> list[str]:
        words = rv.split()
        rules = []
        while words:
            phrases = (" ".join(words[:count]) for count in range(1, len(words) + 1))
            files = (text for text in phrases if os.path.isfile(text.rpartition(":")[0]))
            rules.append(next(files, words[0]))
            words = words[len(rules[-1].split()) :]
        return rules


class _Years(click.types.FloatParamType):
    """The value of --years, which may be written as a fraction."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_years(str(value))
        except ValueError:
            self.fail(f"{value!r} is no number of years; write 0.25 or 1/12, say", param, ctx)


def resources_of(options: dict[str, Any]) -> Resources:
    """Return the cluster that the options choose: a scheduler, or workers of our own.

    If both are asked for, the command line beats the environment, which beats the settings file.
    """
    context = click.get_current_context()
    order = [ParameterSource.COMMANDLINE, ParameterSource.ENVIRONMENT, ParameterSource.DEFAULT_MAP]

    def rank(option: str) -> int:
        source = context.get_parameter_source(option)
        return order.index(source) if source in order else len(order)

    scheduler_rank = rank("scheduler")
    embedded_rank = min(rank("workers"), rank("memory_limit"))
    timeout = options["cluster_timeout"]
    if scheduler_rank < embedded_rank:
        return Resources(scheduler=options["scheduler"], timeout=timeout)
    return Resources(
        workers=options["workers"],
        # If both come from the same place, `Resources` refuses them.
        scheduler=options["scheduler"] if scheduler_rank == embedded_rank else None,
        memory_limit=options["memory_limit"],
        timeout=timeout,
    )


def input_flag(table: str, required: bool = False) -> _Decorator:
    """Return the flag of an input table, as its declaration describes it."""
    declared = INPUTS[table]
    return setting(declared.flag, metavar="PATH", required=required, help=declared.help)


def input_flags(*commands: str) -> _Decorator:
    """Return --inputs, and the flag of every table that one of these commands reads."""
    tables = [table.name for table in INPUTS.values() if set(commands) & set(table.commands)]
    supplied = setting(
        "--inputs",
        metavar="PATH",
        help="A workbook or folder that has each table as a sheet, file or subfolder of its name.",
    )
    return together(supplied, *map(input_flag, tables))


def listing(flag: str, help: str, is_setting: bool = True) -> _Decorator:
    """Return a flag that takes A,B and may be repeated."""
    option = setting if is_setting else click.option
    return option(flag, metavar="A,B", multiple=True, type=_Unsplit(), callback=names_of, help=help)


FOLDER = click.argument("folder", metavar="DIR")
OUT = setting("--out", metavar="DIR", required=True, help="The folder to write, local or a URL.")
OVERWRITE = setting("--overwrite", is_flag=True, help="Replace what an earlier run left there.")
REPLACE = click.option(
    "--overwrite", is_flag=True, help="Replace a file of your own that is there."
)
DECIMALS = setting(
    "--decimals",
    type=click.IntRange(0, limits.DECIMALS),
    metavar="N",
    help="Exact money, to N decimal places.",
)
CYCLES = setting(
    "--cycles",
    type=click.Choice([choice.value for choice in Cycles]),
    default=Cycles.REFUSE.value,
    show_default=True,
    help="With follow, play every route that hits nobody twice. With cut, leave out small edges.",
)
BRANCHING = setting(
    "--branching", is_flag=True, help="Take cascades that fork, meet again or stop before a sink."
)
AGREEMENT = together(
    setting(
        "--agreement",
        metavar="PATH",
        help="The workbook from `liability propose`. It fixes the contracts, the rule and the "
        "money.",
    ),
    setting(
        "--years",
        type=_Years(),
        metavar="Y",
        help="Book this many years' fees, such as 1/12 for a month.  [default: 0]",
    ),
    setting(
        "--since",
        metavar="DIR",
        help="The last settlement. Give all claims to date, and only what has changed is booked.",
    ),
)

SCENARIOS = together(
    setting(
        "--draws",
        type=int,
        metavar="N",
        help="Draw N scenarios per network, in place of --scenarios.",
    ),
    setting("--seed", type=int, metavar="K", help="The seed of the draws.  [default: 0]"),
    setting(
        "--distribution",
        metavar="SPEC",
        help="uniform:LOW,HIGH, lognormal:SIGMA, or lognormal:SIGMA,RHO for correlated losses.",
    ),
    setting("--annual", is_flag=True, help="Shocks come at yearly rates; also price whole years."),
    listing("--return-periods", "In years, with --annual.  [default: 10,20,50,100,200,250]"),
)
RULES = together(
    setting(
        "--rule",
        "rules",
        metavar="NAME",
        multiple=True,
        type=_RuleName(),
        help="A name from `liability rules`, or FILE.py:NAME. Repeatable.  [default: shapley]",
    ),
    CYCLES,
    DECIMALS,
)
PUBLISHING = together(
    listing("--tables", "Write only these tables."),
    setting("--run-id", metavar="ID", help="The run_id column.  [default: the last part of DIR]"),
    OVERWRITE,
    setting(
        "--on-error",
        type=click.Choice(["fail", "skip"]),
        default="fail",
        show_default=True,
        help="With skip, leave bad networks out and exit with 3.",
    ),
    setting("--dry-run", is_flag=True, help="Check the inputs and print the plan; write nothing."),
)
READING = together(
    setting(
        "--column",
        "columns",
        metavar="OURS=YOURS",
        multiple=True,
        type=_Mapping(),
        callback=_pairs,
        help=(
            "Your name for a column, as in from_agent=Vendor, or its position, as in loss=#3. "
            "Repeatable."
        ),
    ),
    setting(
        "--ignore-column",
        "ignore_columns",
        metavar="NAME",
        multiple=True,
        type=_Name(),
        help="A column not to read. Repeatable.",
    ),
    setting(
        "--ignore-table",
        "ignore_tables",
        metavar="NAME",
        multiple=True,
        type=_Name(),
        help="A sheet or file to leave out, with no warning. Repeatable.",
    ),
    setting("--strict", is_flag=True, help="Make any warning about the inputs an error."),
    setting(
        "--decimal-mark", type=click.Choice(["point", "comma"]), help="How to read 1,234 and 1.234."
    ),
    setting("--encoding", metavar="NAME", help="The code page of text files that are not Unicode."),
    setting(
        "--assume",
        type=click.Choice([assumption.value for assumption in Assumption]),
        metavar="WHAT",
        multiple=True,
        help="Vouch for a file that was refused; its error says with what. Repeatable.",
    ),
)
CLUSTER = together(
    setting(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Start N worker processes.  [default: a thread per core, in this process]",
    ),
    setting("--memory-limit", metavar="SIZE", help="Memory per worker process, such as 2GB."),
    setting(
        "--scheduler",
        metavar="ADDRESS",
        envvar=["DASK_SCHEDULER_ADDRESS"],
        help="Use this Dask scheduler instead.",
    ),
    setting(
        "--cluster-timeout",
        type=click.FloatRange(0, min_open=True),
        metavar="SECONDS",
        default=20,
        show_default=True,
        help="How long to wait for the scheduler, and for workers.",
    ),
)
SCRATCH = setting(
    "--scratch",
    metavar="DIR",
    help="Where a check may keep files.  [default: the temporary folder]",
)
CONFIG = click.option(
    "--config",
    type=click.File("rb"),
    metavar="FILE",
    envvar="LIABILITY_CONFIG",
    is_eager=True,
    expose_value=False,
    callback=_read_config,
    help="Settings in TOML, named like the flags.",
)
LOGGING = together(
    setting(
        "--log-format",
        type=click.Choice(["text", "json"]),
        default="text",
        show_default=True,
        help="json writes one object per line.",
    ),
    setting("--verbose", is_flag=True, help="Show Dask's log, and tracebacks."),
)

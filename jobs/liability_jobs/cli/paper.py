"""The commands for exploring the model: rules, audit, study and generate."""

import logging
from typing import Any

import click
from click.core import ParameterSource

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import command, progress, show
from liability_jobs.cli.options import example
from liability_jobs.display import Grid
from liability_jobs.errors import InputError
from liability_jobs.spec import limits
from liability_jobs.spec.inputs import RULE_INPUTS

# The flags of `generate` that only one shape takes.
_SHAPE_OF_FLAG = {"layers": "grid", "tiers": "tiered", "link": "tiered", "skip": "tiered"}
_SEED = click.option(
    "--seed",
    type=click.IntRange(0, limits.SEEDS - 1),
    metavar="K",
    default=0,
    help="The random seed.  [default: 0]",
)
_COUNT = click.option(
    "--networks",
    type=click.IntRange(1, limits.NETWORKS),
    metavar="N",
    default=1,
    help="How many random networks.  [default: 1]",
)


@command("rules", example("liability rules"))
def rules() -> None:
    """List the rules, and the axioms that each satisfies."""
    from liability_core.games.solver import MAX_PATHS
    from liability_core.rules.base import AXIOMS
    from liability_jobs.rules.lookup import NAMES, specify, traits

    known = {name: traits(specify(name)) for name in NAMES}
    rows = [
        [
            name,
            *("yes" if axiom in rule.axioms else "no" for axiom in AXIOMS),
            "solver" if rule.needs_solver else "sweep",
            rule.description,
        ]
        for name, rule in known.items()
    ]
    key = ", ".join(f"{code}: {name}" for code, name in AXIOMS.items())
    limit = f"The solver takes at most {MAX_PATHS:,} paths per source; the sweep has no such limit."
    show([Grid(["rule", *AXIOMS, "played by", "who pays"], rows), f"{key}.", limit])


@command(
    "audit",
    example(
        "liability audit --networks examples/networks.csv --rule examples/my_rule.py:split_bill"
    ),
)
@flags.input_flag("networks", required=True)
@click.option(
    "--rule",
    metavar="NAME",
    default="shapley",
    show_default=True,
    help="A name from `liability rules`, or FILE.py:NAME.",
)
@flags.together(*map(flags.input_flag, (*RULE_INPUTS, "owners")), flags.CYCLES)
@click.option("--network", metavar="ID", help="Needed if there is more than one.")
@click.option(
    "--source",
    "sources",
    metavar="AGENT",
    multiple=True,
    help="Repeatable.  [default: every agent with no incoming edge]",
)
@click.option(
    "--trials",
    type=click.IntRange(1),
    metavar="N",
    default=200,
    help="Loss functions to try.  [default: 200]",
)
@_SEED
@click.option(
    "--save", metavar="FILE", help="Write the counterexamples' losses as a Parquet scenarios table."
)
@flags.READING
def audit(**options: Any) -> int:
    """Search for ways in which a rule breaks the axioms on your network.

    Exits with 1 if it finds a counterexample.
    """
    from liability_jobs.driver.request import make_job
    from liability_jobs.storage.location import Location
    from liability_jobs.tools.audit import audit_network

    seed = options.pop("seed")
    job = make_job("run", "audit", options | {"rules": [options["rule"]]})
    audited = audit_network(job, options["network"], options["sources"], options["trials"], seed)
    show(audited.sections())
    if options["save"] and audited.failures:
        audited.save(Location.of(options["save"]))
    return int(bool(audited.failures))


@command("study", example("liability study --networks 20 --draws 2000 --out out/study"))
@click.option(
    "--out",
    metavar="DIR",
    default="study",
    show_default=True,
    help="The folder to write, local or a URL.",
)
@_COUNT
@click.option(
    "--draws",
    type=int,
    metavar="N",
    default=10_000,
    show_default=True,
    help="Loss functions per network.",
)
@flags.together(_SEED, flags.OVERWRITE, flags.CLUSTER)
def study(**options: Any) -> None:
    """Repeat the paper's simulation study, and compare with its figures."""
    from liability_jobs.storage.location import Location
    from liability_jobs.tools.study import run_study

    out = Location.for_work(options["out"], "--out")
    with progress() as advance:
        done = run_study(out, options, flags.resources_of(options), advance)
    show(done.sections())
    try:
        done.draw_density(out / "density.png")
        show([f"Density figure: {(out / 'density.png').short}"])
    except InputError as error:
        logging.getLogger("liability").warning("%s", error)


@command(
    "generate",
    example(
        "liability generate tiered --tiers 5,10,10,5 --networks 100 --scenarios 10 --out out/sample"
    ),
)
@click.argument("shape", type=click.Choice(["hourglass", "grid", "tiered"]))
@click.option("--out", metavar="DIR", required=True, help="The folder to write, local or a URL.")
@_COUNT
@click.option(
    "--scenarios",
    type=click.IntRange(0, limits.DRAWS),
    metavar="N",
    default=0,
    help="Full scenarios per network.  [default: none]",
)
@click.option(
    "--layers",
    type=click.IntRange(1, 999_999),
    metavar="M",
    default=10,
    help="For grid: its layers.  [default: 10]",
)
@click.option(
    "--tiers",
    metavar="A,B,C",
    default="5,10,10,5",
    show_default=True,
    help="For tiered: each tier's agents.",
)
@click.option(
    "--link",
    type=float,
    metavar="P",
    default=0.4,
    show_default=True,
    help="For tiered: the chance of an edge to the next tier.",
)
@click.option(
    "--skip",
    type=float,
    metavar="P",
    default=0.1,
    show_default=True,
    help="For tiered: the chance of one that skips a tier.",
)
@flags.together(_SEED, flags.OVERWRITE)
def generate(
    shape: str, out: str, layers: int, tiers: str, link: float, skip: float, **options: Any
) -> None:
    """Write sample inputs: the paper's hourglass or grid, or tiers of any size."""
    from liability_jobs.storage.location import Location
    from liability_jobs.tools import generate as samples

    for flag, its_shape in _SHAPE_OF_FLAG.items():
        source = click.get_current_context().get_parameter_source(flag)
        if shape != its_shape and source is ParameterSource.COMMANDLINE:
            raise InputError(f"--{flag} is for the shape {its_shape}, not {shape}")

    written = samples.generate(
        samples.shape_of(shape, layers, tiers, link, skip), Location.of(out), **options
    )
    show(f"{file.short}: {rows:,} rows" for file, rows in written.items())


COMMANDS = (rules, audit, study, generate)

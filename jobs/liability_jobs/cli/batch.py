"""The commands that run on a cluster: run, settle and validate."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import EXIT_PARTLY, command, progress, show
from liability_jobs.cli.options import example
from liability_jobs.display import Grid, Section, cell, counted, estimate
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.spec.settings import Command
from liability_jobs.spec.state import STATE

if TYPE_CHECKING:
    from liability_jobs.model.manifest import Manifest
    from liability_jobs.steps.plan.tasks import Plan
    from liability_jobs.storage.location import Location

_SHARED = flags.together(flags.READING, flags.CLUSTER, flags.SCRATCH, flags.CONFIG)
_PAYERS_SHOWN = 3
_NIGHTLY = click.option(
    "--nightly",
    is_flag=True,
    help="--out is named by its day. Follow the last complete night beside it, and book the fees "
    "of the days since.",
)


@command(
    "run",
    example(
        "liability run --networks examples/networks.csv --scenarios examples/scenarios.csv \\",
        "    --rule shapley --rule local --decimals 2 --out out/books",
    ),
)
@flags.input_flags("run")
@click.option(
    "--agreement",
    metavar="PATH",
    help="Play the rule of this workbook from `liability propose`, and the baseline.",
)
@flags.together(flags.OUT, flags.SCENARIOS, flags.RULES, flags.PUBLISHING, _SHARED)
def run(**options: Any) -> int:
    """Play every shock under each rule, and write the ledgers.

    A PATH is a file, a folder or a glob, local or a URL, of Parquet, CSV, TSV or xlsx.
    Exits with 0 when complete, 1 on a failure that a rerun resumes from, 2 on bad input, and 3
    when complete but for skipped networks.
    """
    return _execute("run", _for_a_run(options))


@command(
    "settle",
    example(
        "liability settle --networks examples/networks.csv \\",
        "    --cancellations examples/cancellations.csv --decimals 2 --out out/settled",
    ),
)
@flags.input_flags("settle")
@flags.together(
    flags.AGREEMENT, _NIGHTLY, flags.OUT, flags.BRANCHING, flags.RULES, flags.PUBLISHING, _SHARED
)
def settle(**options: Any) -> int:
    """Book what was really cancelled, and the payments that settle it.

    Each scenario's edges must form one path to a sink, or with --branching follow from one source.
    --scenarios assesses the contracts that were not cancelled, for a rule that needs them. Exit
    codes are those of `run`.
    """
    return _execute("settle", _for_a_settlement(options))


def _for_a_run(options: dict[str, Any]) -> dict[str, Any]:
    """Return a run's options. It is under an agreement only if the command line says so.

    A variable or a settings file may name one that is meant for `settle`.
    """
    from liability_jobs.driver.signed import FIXED

    options = _only_as_flags(options, ["agreement", "years", "since"])
    return _only_as_flags(options, FIXED) if options["agreement"] else options


def _for_a_settlement(options: dict[str, Any]) -> dict[str, Any]:
    """Return a settlement's options, without those that may have been meant for `run`.

    Variables and a settings file may serve both commands. So what an agreement fixes, and scenarios
    that no rule needs, count only if they are given on the command line.
    """
    from liability_jobs.driver.request import needs_assessments
    from liability_jobs.driver.signed import FIXED
    from liability_jobs.rules.lookup import specify

    shared = [*FIXED, "scenarios"] if options["agreement"] else []
    if options["scenarios"] and not any(needs_assessments(specify(r)) for r in options["rules"]):
        shared.append("scenarios")
    return _only_as_flags(options, [*shared, "playbook"])


def _only_as_flags(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return the options, with `None` for each named one that is not from the command line."""
    source = click.get_current_context().get_parameter_source
    return options | {
        name: None for name in names if source(name) is not ParameterSource.COMMANDLINE
    }


@command(
    "validate",
    example("liability validate --networks examples/networks.csv --shocks examples/shocks.csv"),
)
@flags.input_flags("run", "settle")
@flags.together(flags.AGREEMENT, flags.SCENARIOS, flags.BRANCHING, flags.RULES, _SHARED)
def validate(**options: Any) -> int:
    """Make every input check of `run` or `settle`, without running.

    It checks a settlement if --cancellations or --branching is given, or --agreement with no flag
    that only `run` takes. It reports all problems at once, and exits with 2 if there are any.
    """
    of_a_run = ("shocks", "reports", "playbook", "draws", "annual")
    given = _only_as_flags(options, of_a_run)
    is_signed_settlement = options["agreement"] and not any(given[name] for name in of_a_run)
    if options["cancellations"] or options["branching"] or is_signed_settlement:
        return _execute("settle", _for_a_settlement(options))
    return _execute("run", _for_a_run(options))


def _execute(kind: Command, options: dict[str, Any]) -> int:
    """Run a job, or only plan it for `validate` and --dry-run. Return the exit code."""
    from liability_jobs.driver.job import launch
    from liability_jobs.driver.nightly import for_the_night, settled_night
    from liability_jobs.driver.request import make_job
    from liability_jobs.storage.location import Location

    out = Location.for_work(options["out"], "--out") if "out" in options else None
    run_id = options.get("run_id")
    if run_id is None:
        run_id = out.name if out else "validate"
    if out and options.get("nightly"):
        if settled := settled_night(out, options):
            return _show_result(settled.manifest, out)
        options = for_the_night(out, options)
    job = make_job(kind, run_id, options)
    resources = flags.resources_of(options)
    scratch = Location.for_work(options["scratch"], "--scratch") if options["scratch"] else None

    if out is None or options["dry_run"]:
        with progress() as advance, launch(job, resources, advance) as driver:
            plan = driver.plan(scratch)
        _show_plan(plan, in_full=out is not None)
        return 0
    with progress() as advance, launch(job, resources, advance) as driver:
        manifest = driver.run(out, options["overwrite"])
    return _show_result(manifest, out)


def _show_result(manifest: Manifest, out: Location) -> int:
    """Print what a finished job came to, and return the exit code."""
    import msgspec

    totals = msgspec.to_builtins(manifest.totals)
    show(
        _result(manifest, out),
        out=str(out),
        run_id=manifest.run_id,
        **totals,
        **_more_facts(manifest, out),
    )
    return EXIT_PARTLY if manifest.totals.rejected else 0


def _more_facts(manifest: Manifest, out: Location) -> dict[str, Any]:
    """Return what a program needs beside the totals: what they are for, and the warnings."""
    facts: dict[str, Any] = {"basis": "expected", "warnings": manifest.warnings or []}
    if manifest.command == "settle":
        facts["basis"] = "total"
        if register := manifest.register:
            facts |= {"events_to_date": register.booked, "waiting": register.waiting}
            facts["reversed"] = register.reversed
    elif manifest.settings.return_periods:
        from liability_jobs.results.figures import Figures
        from liability_jobs.results.result import Published

        facts["basis"] = "per shock"
        figures = Figures.of(Published(out, manifest))
        if figures.is_yearly and figures.result.has("comparison"):
            facts["loss_a_year"] = {
                rule: float(figures.networks.filter(rule=rule)["loss"].sum())
                for rule in manifest.settings.rules
            }
    return facts


def _show_plan(plan: Plan, in_full: bool) -> None:
    facts = {"networks": plan.networks, "events": plan.events}
    size = f"{counted(plan.networks, 'network')}, {counted(plan.events, 'event')}"
    if not in_full:
        show([f"The inputs are valid: {size}."], **facts)
        return
    sizes = {table: rows * OUTPUTS[table].bytes_per_row() for table, rows in plan.rows.items()}
    rows = [
        [table, f"{plan.rows[table]:,}", f"{taken / 1e6:,.1f}"] for table, taken in sizes.items()
    ]
    rows.append(["all", f"{sum(plan.rows.values()):,}", f"{sum(sizes.values()) / 1e6:,.1f}"])
    sections: list[Section] = [
        f"Plan: {size}, {counted(len(plan.tasks), 'solving task')}.",
        Grid(["table", ">rows, at most", ">estimated MB"], rows),
        "Nothing was written.",
    ]
    show(sections, **facts, tasks=len(plan.tasks), rows=plan.rows, bytes=sum(sizes.values()))


def _result(manifest: Manifest, out: Location) -> Iterator[Section]:
    from liability_jobs.rules.lookup import baseline_for, is_baseline

    totals = manifest.totals
    rules = manifest.settings.rules
    yield f"{counted(totals.events, 'event')} in {counted(totals.networks, 'network')}."
    if manifest.command == "settle":
        places = 2 if manifest.settings.decimals is None else manifest.settings.decimals
        rows = [[rule, cell(of_rule.loss, places)] for rule, of_rule in totals.rules.items()]
        yield Grid(["rule", ">total loss"], rows)
        yield from _register(manifest, out)
    else:
        yield _expected_losses(manifest, out)
    if totals.rejected:
        yield f"Left out: {counted(totals.rejected, 'network')}. The table rejects says why."
    yield f"Output: {out.short} ({', '.join(sorted(manifest.tables.keys() - STATE.keys()))})"
    if manifest.command == "run" and len(rules) == 1 and not is_baseline(rules[0]):
        baseline = baseline_for(has_owners="owners" in manifest.inputs)
        yield (
            f"To see what {rules[0]} saves, run it together with --rule {baseline}, under which "
            "each firm pays for the contract that it cancels."
        )


def _register(manifest: Manifest, out: Location) -> Iterator[str]:
    """Yield what a settlement has reversed and has held back."""
    register = manifest.register
    since = manifest.settings.since
    if register and since:
        undone = counted(register.reversed, "event")
        if register.reversed and "reversals" in manifest.tables:
            from liability_jobs.results.result import Published

            loss = Published(out, manifest).frame("reversals").select("incurred").sum().collect()
            undone += f", with a loss of {cell(loss.item(), manifest.settings.decimals or 0)}"
        yield (
            f"These are the events that are new or changed since {since.run_id}. Reversed: "
            f"{undone}. To date: {counted(register.booked, 'event')}."
        )
    if "held" in manifest.tables and (rows := manifest.tables["held"].rows):
        yield f"Held back: {counted(rows, 'claim')}. The table held says why."


def _expected_losses(manifest: Manifest, out: Location) -> Grid:
    """Return a grid of each rule's expected loss and largest payers, in the report's units.

    The manifest has these figures. The tables are read only for a run with years or owners.
    """
    totals = manifest.totals
    header = "loss per shock" if manifest.rates else "expected loss"
    losses = {rule: of_rule.loss for rule, of_rule in totals.rules.items()}
    payers = {
        rule: [
            (each.network_id, each.agent, each.mean_liability) for each in of_rule.largest_payers
        ]
        for rule, of_rule in totals.rules.items()
    }
    if manifest.settings.return_periods or "owners" in manifest.inputs:
        from liability_jobs.results.figures import Figures
        from liability_jobs.results.result import Published

        figures = Figures.of(Published(out, manifest))
        if figures.result.has(*figures.needed):
            if figures.is_yearly:
                header = "loss a year"
            for rule in losses:
                parties = figures.parties.filter(rule=rule)
                parties = parties.sort("bears", descending=True, maintain_order=True)
                losses[rule] = float(parties["bears"].sum())
                largest = parties["network_id", "party", "bears"].head(_PAYERS_SHOWN).rows()
                payers[rule] = [(network, party, mean) for network, party, mean in largest if mean]

    def named(network: str, party: str, mean: float) -> str:
        name = f"{party} of {network}" if totals.networks > 1 else party
        return f"{name} {estimate(mean)}"

    rows = [
        [rule, estimate(losses[rule]), "; ".join(named(*payer) for payer in payers[rule])]
        for rule in losses
    ]
    payers_header = "largest payers, on average" if any(payers.values()) else ""
    return Grid(["rule", f">{header}", payers_header], rows)


COMMANDS = (run, settle, validate)

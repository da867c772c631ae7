"""The commands that run on a cluster: run, settle and validate."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from liability_jobs.cli import options as flags
from liability_jobs.cli.console import command, progress, show
from liability_jobs.cli.options import example
from liability_jobs.display import Grid, Section, amount

if TYPE_CHECKING:
    from liability_jobs.plan.tasks import Plan

_CANCELLATIONS = partial(
    flags.setting,
    "--cancellations",
    metavar="PATH",
    help="What was cancelled: [network_id], scenario_id, from_agent, to_agent, loss.",
)
_SHARED = flags.together(flags.READING, flags.CLUSTER, flags.SCRATCH, flags.CONFIG)


@command(
    "run",
    example(
        "liability run --networks examples/networks.csv --scenarios examples/scenarios.csv \\",
        "    --rule shapley --rule local --decimals 2 --out out/books",
    ),
)
@flags.together(flags.NETWORKS, flags.OUT, flags.SCENARIOS, flags.RULES, flags.PUBLISHING, _SHARED)
def run(**options: Any) -> int:
    """Play every shock under each rule, and write the ledgers.

    A PATH is a file, a folder or a glob, local or a URL, of Parquet, CSV, TSV or xlsx.
    Exits with 0 when complete, 1 on a failure that a rerun resumes from, 2 on bad input, and 3
    when complete but for skipped networks.
    """
    return _execute("run", options)


@command(
    "settle",
    example(
        "liability settle --networks examples/networks.csv \\",
        "    --cancellations examples/cancellations.csv --decimals 2 --out out/settled",
    ),
)
@flags.NETWORKS
@_CANCELLATIONS(required=True)
@flags.together(flags.OUT, flags.RULES, flags.PUBLISHING, _SHARED)
def settle(**options: Any) -> int:
    """Book what was really cancelled, and the payments that settle it.

    Each scenario's edges must form one path to a sink. Exit codes are those of `run`.
    """
    return _execute("settle", options)


@command(
    "validate",
    example("liability validate --networks examples/networks.csv --shocks examples/shocks.csv"),
)
@flags.together(flags.NETWORKS, flags.SCENARIOS, _CANCELLATIONS(), flags.RULES, _SHARED)
def validate(**options: Any) -> int:
    """Make every input check of `run`, or with --cancellations of `settle`, without running.

    Reports all problems at once, and exits with 2 if there are any.
    """
    return _execute("settle" if options["cancellations"] else "run", options)


def _execute(kind: Literal["run", "settle"], options: dict[str, Any]) -> int:
    from liability_jobs.driver.job import launch
    from liability_jobs.driver.request import make_job
    from liability_jobs.storage.location import Location

    inputs = {
        table: options.get(table) for table in ("networks", "scenarios", "cancellations", "shocks")
    }
    out = Location.for_work(options["out"], "--out") if "out" in options else None
    run_id = options.get("run_id")
    run_id = (out.name if out else "validate") if run_id is None else run_id
    job = make_job(kind, inputs | {"weights": options["custom_weights"]}, run_id, options)
    scratch = Location.for_work(options["scratch"], "--scratch") if options["scratch"] else None
    plan = None
    with progress() as advance, launch(job, flags.resources_of(options), advance) as launched:
        if out is None or options["dry_run"]:
            plan = launched.plan(scratch)
        else:
            manifest = launched.run(out, options["overwrite"])
    if plan is None:
        assert out is not None
        show(_result(manifest, out.short), out=str(out), run_id=job.run_id, **manifest["totals"])
        return 3 if manifest["totals"]["rejected"] else 0
    facts = {"networks": plan.networks, "events": plan.events}
    if out is None:
        show(
            [f"The inputs are valid: {plan.networks:,} network(s), {plan.events:,} events."],
            **facts,
        )
    else:
        _show_plan(plan, facts)
    return 0


def _show_plan(plan: Plan, facts: dict[str, int]) -> None:
    from liability_jobs.spec.outputs import TABLES

    sizes = {table: rows * TABLES[table].bytes_per_row() for table, rows in plan.rows.items()}
    rows = [[table, f"{plan.rows[table]:,}", f"{size / 1e6:,.1f}"] for table, size in sizes.items()]
    rows.append(["all", f"{sum(plan.rows.values()):,}", f"{sum(sizes.values()) / 1e6:,.1f}"])
    tasks = len(plan.blocks)
    sections: list[Section] = [
        f"Plan: {plan.networks:,} network(s), {plan.events:,} events, {tasks:,} solving task(s).",
        Grid(["table", ">rows, at most", ">estimated MB"], rows),
        "Nothing was written.",
    ]
    show(sections, **facts, tasks=tasks, rows=plan.rows, bytes=sum(sizes.values()))


def _result(manifest: dict[str, Any], out: str) -> Iterator[Section]:
    totals, decimals = manifest["totals"], manifest["settings"]["decimals"]
    yield f"{totals['events']:,} events in {totals['networks']:,} network(s)."

    def payer(entry: dict[str, Any]) -> str:
        network = f" of {entry['network_id']}" * (totals["networks"] > 1)
        return f"{entry['agent']}{network} {amount(entry['mean_liability'], decimals)}"

    rows = [
        [rule, amount(own["loss"], decimals), "; ".join(map(payer, own["largest_payers"]))]
        for rule, own in totals["rules"].items()
    ]
    loss = ">total loss" if manifest["command"] == "settle" else ">expected loss"
    width = 2 + any(row[2] for row in rows)
    yield Grid(["rule", loss, "largest payers, on average"][:width], [row[:width] for row in rows])
    if totals["rejected"]:
        yield f"{totals['rejected']:,} network(s) were left out; the table rejects says why."
    yield f"Output: {out} ({', '.join(sorted(manifest['tables']))})"


COMMANDS = (run, settle, validate)

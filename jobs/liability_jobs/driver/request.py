"""From the options of a command or a call to a checked `Job`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from liability_core import Rule
from liability_core.rules.base import FastRule
from liability_jobs.errors import InputError
from liability_jobs.rules import user_rules
from liability_jobs.spec.reading import Reading
from liability_jobs.spec.settings import DEFAULT_TABLES, Draws, Job


def make_job(
    command: Literal["run", "settle"],
    inputs: Mapping[str, str | None],
    run_id: str,
    options: Mapping[str, Any],
) -> Job:
    """`options` are named like the flags, and any may be missing or `None`."""
    rules: Sequence[str | Rule] = options.get("rules") or ["shapley"]
    specs = tuple(dict.fromkeys(map(user_rules.specify, rules)))
    for rule in map(user_rules.load, specs) if command == "settle" else ():
        if isinstance(rule, FastRule) and "RLD" not in rule.axioms:
            raise InputError(
                f"--rule {rule.name} needs the losses of edges that were not cancelled, and a "
                "settlement has none; use a rule with realized-loss dependence (`liability rules`)"
            )
    tables = options.get("tables")
    return Job(
        command,
        {table: path for table, path in inputs.items() if path is not None},
        run_id,
        specs,
        DEFAULT_TABLES[command] if tables is None else tuple(dict.fromkeys(tables)),
        Draws.parse(options.get("draws"), options.get("seed"), options.get("distribution")),
        options.get("decimals"),
        options.get("on_error") or "fail",
        reading_of(options),
    )


def reading_of(options: Mapping[str, Any]) -> Reading:
    return Reading(
        tuple(sorted(dict(options.get("columns") or {}).items())),
        tuple(sorted(options.get("ignore_columns") or ())),
        options.get("decimal_mark"),
        options.get("encoding"),
        tuple(sorted(set(options.get("assume") or ()))),
    )

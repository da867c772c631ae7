"""From the options of a command or a call to a checked `Job`."""

from collections.abc import Mapping, Sequence
from typing import Any

from liability_jobs.driver.signed import under_agreement
from liability_jobs.errors import InputError
from liability_jobs.rules.lookup import check_tables, specify, traits
from liability_jobs.rules.table_rules import TABLE_RULES
from liability_jobs.spec import limits
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.spec.settings import (
    DEFAULT_RETURN_PERIODS,
    Command,
    Cycles,
    Draws,
    Job,
    RuleSpec,
)
from liability_jobs.steps.read.files.supply import supply


def make_job(command: Command, run_id: str, options: Mapping[str, Any]) -> Job:
    """`options` are named like the arguments of `run_tables`. Any may be missing or `None`."""
    options, agreement = under_agreement(options)
    rules = tuple(dict.fromkeys(map(specify, options.get("rules") or ["shapley"])))
    inputs = _inputs(command, options, rules)
    check_tables(rules, inputs)
    branching, tables = bool(options.get("branching")), options.get("tables")
    needs_plain_rules = {"--members": "members" in inputs, "--reports": "reports" in inputs}
    for flag, is_given in (needs_plain_rules | {"--branching": branching}).items():
        if is_given:
            _refuse_contingent(rules, flag)
    if command == "settle" and "scenarios" not in inputs and not agreement:
        _refuse_unassessed(rules)
    if command == "run" and "owners" in inputs and RuleSpec("pro-rata") in rules:
        rules = tuple(dict.fromkeys([*rules, RuleSpec("owner-local")]))
    cycles = options.get("cycles") or Cycles.REFUSE
    if cycles not in list(Cycles):
        raise InputError(f"--cycles {cycles}: choose from {', '.join(Cycles)}")
    return Job(
        command,
        inputs,
        run_id,
        rules,
        None if tables is None else tuple(dict.fromkeys(tables)),
        Draws.parse(options.get("draws"), options.get("seed"), options.get("distribution")),
        options.get("decimals"),
        options.get("on_error") or "fail",
        reading_of(options),
        Cycles(cycles),
        _return_periods(bool(options.get("annual")), options.get("return_periods")),
        branching,
        agreement,
    )


def _inputs(
    command: Command, options: Mapping[str, Any], rules: Sequence[RuleSpec]
) -> dict[str, str]:
    """The path of each table: from its own flag, or else from --inputs."""
    paths = {table.name: options.get(table.argument) for table in INPUTS.values()}
    inputs = {table: path for table, path in paths.items() if path is not None}
    if options.get("inputs") is not None:
        usable = {table.name for table in INPUTS.values() if command in table.commands}
        usable -= {rule.table for rule in TABLE_RULES.values() if RuleSpec(rule.name) not in rules}
        is_assessed = any(map(needs_assessments, rules))
        if options.get("draws") is not None or (command == "settle" and not is_assessed):
            usable.remove("scenarios")
        if options.get("agreement") is not None:
            usable &= {"cancellations", "scenarios"}
        inputs |= supply(options["inputs"], usable - set(inputs))
    for table in ("networks", "cancellations") if command == "settle" else ("networks",):
        if table not in inputs:
            raise InputError(
                f"there is no {table} table; give {INPUTS[table].flag} PATH, or --inputs with a "
                "sheet or file of that name"
            )
    return {table: inputs[table] for table in INPUTS if table in inputs}


def reading_of(options: Mapping[str, Any]) -> Reading:
    return Reading(
        tuple(sorted(dict(options.get("columns") or {}).items())),
        tuple(sorted(options.get("ignore_columns") or ())),
        options.get("decimal_mark"),
        options.get("encoding"),
        tuple(sorted(set(options.get("assume") or ()))),
    )


def _refuse_contingent(rules: Sequence[RuleSpec], flag: str) -> None:
    for spec in rules:
        if not traits(spec).takes_any_cascade:
            raise InputError(
                f"--rule {spec.name} does not go with {flag}, which serves only the fixed-weight "
                "rules, 'local' and 'owner-local'; use one of those (`liability rules`)"
            )


def needs_assessments(spec: RuleSpec) -> bool:
    """A user's rule is refused only once it asks for a loss that a settlement lacks."""
    return traits(spec).is_fast and "RLD" not in traits(spec).axioms


def _refuse_unassessed(rules: Sequence[RuleSpec]) -> None:
    for spec in filter(needs_assessments, rules):
        raise InputError(
            f"--rule {spec.name} needs the losses of edges that were not cancelled; give them with "
            "--scenarios PATH, or use a rule with realized-loss dependence (`liability rules`)"
        )


def _return_periods(annual: bool, given: Sequence[Any] | None) -> tuple[float, ...]:
    if not annual:
        if given is not None:
            raise InputError("--return-periods goes with --annual; add it")
        return ()
    if given is None:
        return DEFAULT_RETURN_PERIODS
    try:
        periods = sorted({float(period) for period in given})
    except (TypeError, ValueError):
        periods = []
    are_sound = all(1 < period <= limits.LONGEST_RETURN_PERIOD for period in periods)
    if not are_sound or not 1 <= len(periods) <= limits.RETURN_PERIODS:
        raise InputError(
            f"--return-periods takes up to {limits.RETURN_PERIODS} numbers of years, each above 1 "
            f"and at most {limits.LONGEST_RETURN_PERIOD:,}, as in 10,100,200"
        )
    return tuple(periods)

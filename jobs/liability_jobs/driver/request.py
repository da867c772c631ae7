"""From the options of a command or a call to a checked `Job`."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import structs

from liability_jobs.driver.signed import under_agreement
from liability_jobs.driver.since import following
from liability_jobs.errors import InputError
from liability_jobs.rules.lookup import baseline_for, check_tables, specify, traits
from liability_jobs.rules.table_rules import TABLE_RULES
from liability_jobs.spec import limits
from liability_jobs.spec.agreement import Agreement
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading, Scrutiny
from liability_jobs.spec.settings import (
    DEFAULT_RETURN_PERIODS,
    PLAIN_SETTINGS,
    Command,
    Cycles,
    Draws,
    Job,
    PythonRule,
    RuleSpec,
    Settings,
)
from liability_jobs.steps.read.files.supply import Supplied, supply


def make_job(command: Command, run_id: str, options: Mapping[str, Any]) -> Job:
    """Check a command's options, and return its job.

    The options are named like the arguments of `run_tables`. Any may be missing or `None`.
    """
    options, agreement = under_agreement(command, options)
    rules = tuple(dict.fromkeys(map(specify, options.get("rules") or ["shapley"])))
    supplied = _inputs(command, options, rules)
    inputs = supplied.paths
    check_tables(rules, inputs)
    for table in ("members", "reports", "playbook"):
        if table in inputs:
            _refuse_contingent(rules, INPUTS[table].flag, agreement)
    if options.get("branching"):
        _refuse_contingent(rules, "--branching", agreement)
    if command == "settle" and "scenarios" not in inputs and not agreement:
        _refuse_unassessed(rules)
    if command == "run" and "owners" in inputs and RuleSpec("pro-rata") in rules:
        rules = tuple(dict.fromkeys([*rules, RuleSpec(baseline_for(has_owners=True))]))
    since = earlier = None
    if options.get("since") is not None:
        if command != "settle":
            raise InputError("--since is for a settlement; add --cancellations PATH")
        since, earlier = following(options["since"], agreement)
    scrutiny = Scrutiny(
        strict=bool(options.get("strict")),
        currency=agreement.currency if agreement else None,
        warnings=supplied.warnings,
    )
    settings = structs.replace(_settings(options, rules, agreement), since=since)
    job = Job(command, run_id, inputs, settings, rules, scrutiny=scrutiny, earlier=earlier)
    _check(job)
    return job.with_tables(options.get("tables"))


def _settings(
    options: Mapping[str, Any], rules: Sequence[RuleSpec], agreement: Agreement | None
) -> Settings:
    """Return the settings that the options give. The tables are chosen later, from the rest."""
    plain = dict(PLAIN_SETTINGS)
    for name in PLAIN_SETTINGS:
        if options.get(name) not in (None, ""):
            plain[name] = options[name]
    if plain["cycles"] not in list(Cycles):
        raise InputError(f"--cycles {plain['cycles']}: choose from {', '.join(Cycles)}")
    plain["cycles"] = Cycles(plain["cycles"])
    rules = sorted(rules, key=lambda rule: rule.name)
    return Settings(
        rules=[rule.name for rule in rules],
        python_rules={
            rule.name: PythonRule(rule.reference, rule.sha256) for rule in rules if rule.sha256
        },
        tables=[],
        draws=Draws.parse(options.get("draws"), options.get("seed"), options.get("distribution")),
        reading=Reading.of(options),
        return_periods=_return_periods(bool(options.get("annual")), options.get("return_periods")),
        agreement=agreement,
        **plain,
    )


def _check(job: Job) -> None:
    """Refuse settings that are out of range, or that do not go together."""
    settings = job.settings
    is_settlement = job.command == "settle"
    is_simulated = settings.draws or job.annual or {"reports", "shocks"} & set(job.inputs)
    if is_settlement and is_simulated:
        raise InputError(
            "--cancellations does not go with --reports, --draws, --shocks or --annual"
        )
    if is_settlement and "playbook" in job.inputs and not settings.is_signed("playbook"):
        raise InputError("--playbook is for a run, as a settlement books what was really chosen")
    if "reports" in job.inputs and "playbook" in job.inputs:
        raise InputError(
            "movers choose either on reports or by a playbook; drop --playbook or the reports "
            "(from --inputs, with --ignore-table reports)"
        )
    if settings.branching and not is_settlement:
        raise InputError("--branching is for a settlement; add --cancellations PATH")
    if settings.draws and "scenarios" in job.inputs:
        raise InputError("give --scenarios or --draws, not both")
    if job.annual and "shocks" not in job.inputs:
        raise InputError(
            "--annual needs to know how often each shock comes; add --shocks PATH, with the "
            "columns source and annual_rate"
        )
    names = [rule.name for rule in job.rules]
    if len(set(names)) < len(names):
        raise InputError(f"two different rules have the same name among {names}; rename one")
    if settings.decimals is not None and not 0 <= settings.decimals <= limits.DECIMALS:
        raise InputError(f"--decimals must be from 0 to {limits.DECIMALS}")
    if settings.on_error not in ("fail", "skip"):
        raise InputError("--on-error is either fail or skip")
    if not job.run_id.strip() or not job.run_id.isprintable():
        raise InputError(f"{job.run_id!r} cannot be a run id; give one with --run-id")


def _inputs(command: Command, options: Mapping[str, Any], rules: Sequence[RuleSpec]) -> Supplied:
    """Return the path of each input table: from its own flag, or else from --inputs."""
    paths = {table.name: options.get(table.argument) for table in INPUTS.values()}
    inputs = {table: path for table, path in paths.items() if path is not None}
    warnings: tuple[str, ...] = ()
    if options.get("inputs") is not None:
        usable = {table.name for table in INPUTS.values() if command in table.commands}
        usable -= {rule.table for rule in TABLE_RULES.values() if RuleSpec(rule.name) not in rules}
        usable.discard("playbook")  # It changes what is chosen, so it must be asked for.
        is_assessed = any(map(needs_assessments, rules))
        if options.get("draws") is not None or (command == "settle" and not is_assessed):
            usable.remove("scenarios")
        given = dict(inputs)
        if options.get("agreement") is not None:
            usable &= {"cancellations", "scenarios", "shocks", "reports"}
            given["agreement"] = options["agreement"]
        supplied = supply(options["inputs"], usable, given, Reading.of(options))
        inputs |= supplied.paths
        warnings = supplied.warnings
    required = ["networks", "cancellations"] if command == "settle" else ["networks"]
    for table in required:
        if table not in inputs:
            message = (
                f"there is no {table} table; give {INPUTS[table].flag} PATH, or --inputs with a "
                "sheet or file of that name"
            )
            raise InputError("\n  ".join([message, *warnings]))
    return Supplied({table: inputs[table] for table in INPUTS if table in inputs}, warnings)


def _refuse_contingent(rules: Sequence[RuleSpec], flag: str, agreement: Agreement | None) -> None:
    for spec in rules:
        if traits(spec).takes_any_cascade:
            continue
        if agreement:
            raise InputError(f"the agreement's rule, {spec.name}, does not go with {flag}; drop it")
        raise InputError(
            f"--rule {spec.name} does not go with {flag}, which serves only the fixed-weight "
            "rules, 'local' and 'owner-local'; use one of those (`liability rules`)"
        )


def needs_assessments(spec: RuleSpec) -> bool:
    """Return whether a rule is known to need the losses of edges that were not cancelled.

    A user's rule is not: it is refused only once it asks for a loss that a settlement lacks.
    """
    return traits(spec).is_fast and "RLD" not in traits(spec).axioms


def _refuse_unassessed(rules: Sequence[RuleSpec]) -> None:
    for spec in rules:
        if not needs_assessments(spec):
            continue
        raise InputError(
            f"--rule {spec.name} needs the losses of edges that were not cancelled; give them with "
            "--scenarios PATH, or use a rule with realized-loss dependence (`liability rules`)"
        )


def _return_periods(annual: bool, given: Sequence[Any] | None) -> list[float]:
    if not annual:
        if given is not None:
            raise InputError("--return-periods goes with --annual; add it")
        return []
    if given is None:
        return list(DEFAULT_RETURN_PERIODS)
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
    return periods

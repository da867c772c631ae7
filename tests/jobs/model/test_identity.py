"""A run's identity changes with whatever decides its result, and with nothing else."""

import dataclasses
import inspect
import shlex

import msgspec
import pytest

from liability_jobs import run_tables, settle_tables
from liability_jobs.cli import main
from liability_jobs.driver.request import make_job
from liability_jobs.model.manifest import identity_of
from liability_jobs.spec.agreement import Agreement, FeeBasis
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.spec.register import Since
from liability_jobs.spec.settings import Cycles, Draws, PythonRule, Settings

SETTINGS = Settings(
    rules=["mine"],
    python_rules={"mine": PythonRule("rules.py:mine", "0" * 64)},
    tables=["ledger"],
    draws=Draws(10, 0, "lognormal", (0.5,)),
    decimals=None,
    on_error="fail",
    reading=Reading(),
    agreement=Agreement("reference", "designed", None, FeeBasis.YEAR, 0.0),
    since=Since("0" * 64, "january", "1/12"),
)

# Another value for each argument that is not an input table, and what it needs beside it.
DRAWN = {"draws": 5, "distribution": "lognormal:1"}
ARGUMENTS = {
    "draws": (6, DRAWN),
    "seed": (1, DRAWN),
    "distribution": ("lognormal:0.5,0.25", DRAWN),
    "annual": (True, {"shocks": "shocks.csv"}),
    "return_periods": ([5, 7.5], {"shocks": "shocks.csv", "annual": True}),
    "rules": (["local"], {}),
    "cycles": ("cut", {}),
    "decimals": (0, {}),
    "tables": (["ledger"], {}),
    "on_error": ("skip", {}),
    "columns": ({"loss": "Cost"}, {}),
    "ignore_columns": (["Note"], {}),
    "ignore_tables": (["Notes"], {}),
    "decimal_mark": ("comma", {}),
    "encoding": ("cp1252", {}),
    "assume": (["fill-down"], {}),
    "branching": (True, {"cancellations": "claims.csv"}),
}
# The identity has the run's id and the content of its inputs, beside the settings.
BESIDE_THE_SETTINGS = {"run_id", "inputs", *(table.argument for table in INPUTS.values())}
# These reach the settings as `agreement` and `since`, whose fields the first test changes.
OF_THE_AGREEMENT = {"agreement", "years", "since", "nightly"}
WITHOUT_BEARING = {"strict", "client", "out", "overwrite", "scratch", "progress"}


def field_names(record):
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record)]
    return list(getattr(record, "__struct_fields__", ()))


def other_value(value):
    if isinstance(value, Cycles | FeeBasis):
        return next(choice for choice in type(value) if choice is not value)
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value + 1
    if isinstance(value, list | tuple):
        return type(value)([*value, "more"])
    if isinstance(value, dict):
        return {}
    return "other"


def with_each_field_changed(stored, record):
    """Yield the name of each field, however deep, and the stored form with only that changed."""
    for name in field_names(record):
        value = getattr(record, name)
        if not field_names(value):
            yield name, stored | {name: other_value(value)}
        for inner, changed in with_each_field_changed(stored.get(name), value):
            yield f"{name}.{inner}", stored | {name: changed}


def rebuilt(record, stored):
    """Make the record again without its checks, as some of the changed values mean nothing."""
    values = {}
    for name in field_names(record):
        value = getattr(record, name)
        if field_names(value):
            values[name] = rebuilt(value, stored[name])
        else:
            values[name] = stored.get(name, value)
    if isinstance(record, msgspec.Struct):
        return type(record)(**values)
    copy = object.__new__(type(record))
    vars(copy).update(values)
    return copy


def test_changing_each_setting_in_turn_gives_another_identity():
    stored = msgspec.to_builtins(SETTINGS) | {"python_rules": SETTINGS.python_rules}
    names = {identity_of("run", "night", rebuilt(SETTINGS, stored), {}): "nothing"}
    assert list(names) == [identity_of("run", "night", SETTINGS, {})]
    for name, changed in with_each_field_changed(stored, SETTINGS):
        identity = identity_of("run", "night", rebuilt(SETTINGS, changed), {})
        assert identity not in names, f"changing {name} is like changing {names[identity]}"
        names[identity] = name
    assert {"branching", "draws.seed", "reading.assumed", "agreement.years"} < set(names.values())


def job_with(options):
    command = "settle" if "cancellations" in options else "run"
    return make_job(command, "night", {"networks": "networks.csv", **options})


def test_every_argument_is_known_to_bear_on_a_result_or_not_to():
    """A new argument fails here until it is listed, and then below unless it reaches `Settings`."""
    arguments = {
        name
        for function in (run_tables, settle_tables)
        for name in inspect.signature(function).parameters
    }
    assert arguments - BESIDE_THE_SETTINGS - OF_THE_AGREEMENT - WITHOUT_BEARING == set(ARGUMENTS)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_each_argument_reaches_the_identity(name):
    value, beside = ARGUMENTS[name]
    before = job_with(beside)
    after = job_with(beside | {name: value})
    assert identity_of("run", "night", before.settings, {}) != identity_of(
        "run", "night", after.settings, {}
    )


@pytest.mark.parametrize("name", sorted(set(ARGUMENTS) - {"rules", "tables"}))
def test_settings_written_as_flags_give_the_same_settings(name):
    value, beside = ARGUMENTS[name]
    job = job_with(beside | {name: value})
    words = ["--out", "night"]
    for table, path in job.inputs.items():
        words += [INPUTS[table].flag, path]
    for flag, given in job.settings.as_flags():
        words += [flag] if given is True else [flag, str(given)]
    parsed = main.commands[job.command].make_context(job.command, list(words)).params
    assert make_job(job.command, "night", parsed).settings == job.settings, shlex.join(words)


def test_the_order_of_rules_and_tables_has_no_bearing():
    one = job_with({"rules": ["shapley", "local"], "tables": ["ledger", "summary"]})
    other = job_with({"rules": ["local", "shapley"], "tables": ["summary", "ledger"]})
    assert one.settings == other.settings

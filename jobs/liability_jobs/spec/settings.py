"""What a job is asked to do, and where. This module imports nothing heavy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal

from msgspec import Struct, structs

from liability_jobs.errors import InputError
from liability_jobs.spec import limits
from liability_jobs.spec.agreement import Agreement, exact_years
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.output_table import Basis
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.spec.reading import Assumption, Flag, Reading, Scrutiny, SealedReading
from liability_jobs.spec.register import Earlier, Since
from liability_jobs.spec.state import REASONS, STATE

DEFAULT_RETURN_PERIODS = (10.0, 20.0, 50.0, 100.0, 200.0, 250.0)

Command = Literal["run", "settle"]
# The ends of a uniform distribution must lie below this.
_UNIFORM_BOUND = 1e100
# How to read the sheets of an agreement.
_OURS = SealedReading(
    assumed=(Assumption.HEADER_ROW, Assumption.LITERAL_IDS, Assumption.ROW_NUMBERS)
)


class Cycles(StrEnum):
    """What `--cycles` does with a network that has one."""

    REFUSE = "refuse"
    FOLLOW = "follow"
    CUT = "cut"


@dataclass(frozen=True)
class Draws:
    """Scenarios made on the workers."""

    count: int
    seed: int
    family: str
    parameters: tuple[float, ...]

    @classmethod
    def parse(cls, count: int | None, seed: int | None, spec: str | None) -> "Draws | None":
        """Check --draws, --seed and --distribution. Return the draws, or `None` without them."""
        if count is None:
            if seed is not None or spec is not None:
                raise InputError("--seed and --distribution go with --draws; add --draws N")
            return None
        if not 1 <= count <= limits.DRAWS:
            raise InputError(f"--draws must be from 1 to {limits.DRAWS:,}")
        if not 0 <= (seed or 0) < limits.SEEDS:
            raise InputError("--seed must be from 0 to 2^63 - 1")
        family, _, rest = (spec or "").partition(":")
        try:
            # Adding 0.0 turns -0.0 into 0.0, so that both give the same run.
            values = tuple(float(part) + 0.0 for part in rest.split(","))
        except ValueError:
            values = (math.nan,)
        is_uniform = (
            family == "uniform"
            and len(values) == 2
            and 0 <= values[0] <= values[1] < _UNIFORM_BOUND
        )
        # A correlation of 0 gives the same run as none.
        if family == "lognormal" and values[1:] == (0,):
            values = values[:1]
        is_correlation = len(values) == 1 or (len(values) == 2 and 0 <= values[1] <= 1)
        is_lognormal = family == "lognormal" and 0 <= values[0] <= limits.SIGMA and is_correlation
        if not is_uniform and not is_lognormal:
            raise InputError(
                "--draws needs --distribution uniform:LOW,HIGH with 0 <= LOW <= HIGH, "
                "or --distribution lognormal:SIGMA[,RHO] with 0 <= SIGMA <= 10 and 0 <= RHO <= 1"
            )
        return cls(count, seed or 0, family, values)

    @property
    def distribution(self) -> str:
        """Return the distribution as the text that --distribution takes."""
        return f"{self.family}:{_listed(self.parameters)}"

    @property
    def correlation(self) -> float:
        return self.parameters[1] if self.family == "lognormal" and self.parameters[1:] else 0.0


@dataclass(frozen=True)
class RuleSpec:
    """A rule in a form that can be sent to a worker. Only a user's rule has more than a name."""

    name: str
    reference: str | None = None
    sha256: str | None = None
    code: bytes | None = field(default=None, repr=False)


class PythonRule(Struct, frozen=True):
    """Where a user's rule came from, if not from an object; and the checksum of its code."""

    reference: str | None
    sha256: str


class Settings(Struct, frozen=True, omit_defaults=True):
    """All that decides a result, apart from its inputs.

    A job holds this record, its manifest stores it, and its identity is a hash of it. A new field
    needs a default. It is left out while it holds that default, so that older manifests still
    open, and a run that does not use it keeps the identity that it had.
    """

    # The rules and the tables are sorted, as the order in which they were named does not matter.
    rules: list[str]
    python_rules: dict[str, PythonRule]
    tables: list[str]
    draws: Draws | None
    decimals: int | None
    on_error: str
    reading: Reading
    cycles: Cycles = Cycles.REFUSE
    # In rising order with --annual, and otherwise empty.
    return_periods: list[float] = []
    branching: bool = False
    agreement: Agreement | None = None
    since: Since | None = None

    @property
    def years_to_date(self) -> Fraction:
        """Return the years whose fees are due, over this settlement and all that it follows."""
        own = exact_years(self.agreement.years if self.agreement else 0.0)
        return own + Fraction(self.since.years if self.since else 0)

    @property
    def is_robust(self) -> bool:
        """Return whether the job plays our rule `robust`. A user's own rule may have that name."""
        return "robust" in self.rules and "robust" not in self.python_rules

    def is_signed(self, table: str) -> bool:
        """Return whether an input table comes from an agreement, whose reference stands for it."""
        return self.agreement is not None and self.agreement.gives(table)

    def as_flags(self) -> Iterator[Flag]:
        """Yield the flags that give these settings, but for the rules, tables and agreement."""
        if self.draws:
            yield "--draws", self.draws.count
            yield "--distribution", self.draws.distribution
            yield "--seed", self.draws.seed
        if self.return_periods:
            yield "--annual", True
            if tuple(self.return_periods) != DEFAULT_RETURN_PERIODS:
                yield "--return-periods", _listed(self.return_periods)
        yield from self.reading.as_flags()
        for name, default in sorted(PLAIN_SETTINGS.items()):
            value = getattr(self, name)
            if value != default:
                yield "--" + name.replace("_", "-"), value


# These settings are put together from several options, or from the files that options name.
_COMPOSED = (
    "rules",
    "python_rules",
    "tables",
    "draws",
    "reading",
    "return_periods",
    "agreement",
    "since",
)
# Manifests always state the settings of release 1.0, so the record has no defaults for them.
_FIRST_DEFAULTS = {"decimals": None, "on_error": "fail"}
# Every other setting is simply the value of the option of its name. These are their defaults.
PLAIN_SETTINGS: dict[str, Any] = {
    setting.name: _FIRST_DEFAULTS.get(setting.name, setting.default)
    for setting in structs.fields(Settings)
    if setting.name not in _COMPOSED
}


def _listed(numbers: Sequence[float]) -> str:
    return ",".join(repr(number).removesuffix(".0") for number in numbers)


@dataclass(frozen=True)
class Job:
    """A command with its inputs and its settings."""

    command: Command
    run_id: str
    # The path of each input table that was given.
    inputs: dict[str, str]
    settings: Settings
    # The rules of the settings, with their code, in the order in which they were named.
    rules: tuple[RuleSpec, ...] = ()
    # The tables of the settings in the order of --tables, or `None` if that was not given.
    named_tables: tuple[str, ...] | None = None
    scrutiny: Scrutiny = field(default_factory=Scrutiny)
    # With --since: where the settlement lies that this one follows.
    earlier: Earlier | None = None

    def with_tables(self, named: Sequence[str] | None) -> "Job":
        """Return this job, set to write the named tables, or by default all that it can."""
        job = replace(self, named_tables=None if named is None else tuple(dict.fromkeys(named)))
        job._check_tables()
        return replace(job, settings=structs.replace(self.settings, tables=sorted(job.tables)))

    def _check_tables(self) -> None:
        known = (*self.default_tables, "held") if self.command == "settle" else self.default_tables
        unknown = [name for name in self.tables if name not in known]
        if self.tables and not unknown:
            return
        advice = f"choose from {','.join(self.default_tables)}"
        declared = OUTPUTS.get(unknown[0]) if unknown else None
        if declared and self.command in declared.commands:
            advice = f"{declared.name} needs {' and '.join(declared.needs)}"
        raise InputError(f"--tables {','.join(self.tables)!r}: {advice}")

    @property
    def annual(self) -> bool:
        return bool(self.settings.return_periods)

    @property
    def is_assessed(self) -> bool:
        """Return whether a settlement knows the losses of contracts that were not cancelled."""
        return "scenarios" in self.inputs or RuleSpec("pro-rata") in self.rules

    def reading_of(self, table: str) -> Reading:
        """Return how to read an input table.

        The user's reading flags do not apply to the sheets of an agreement, because we wrote those.
        """
        return _OURS if self.settings.is_signed(table) else self.settings.reading

    @property
    def flags(self) -> set[str]:
        """Return those of the job's flags on which a table or a column may depend."""
        flags = {INPUTS[table].flag for table in self.inputs} | {f"--cycles {self.settings.cycles}"}
        switches = {
            "--annual": self.annual,
            "--agreement": self.settings.agreement,
            "--since": self.settings.since,
            "--rule robust": self.settings.is_robust,
        }
        return flags | {flag for flag, is_given in switches.items() if is_given}

    @cached_property
    def default_tables(self) -> tuple[str, ...]:
        return tuple(
            table.name
            for table in OUTPUTS.values()
            if self.command in table.commands and self.flags.issuperset(table.needs)
        )

    @property
    def tables(self) -> tuple[str, ...]:
        return self.default_tables if self.named_tables is None else self.named_tables

    @cached_property
    def state_tables(self) -> tuple[str, ...]:
        """Return the tables that carry the state to date, which --tables cannot leave out."""
        if self.command != "settle" or self.settings.agreement is None:
            return ()
        return tuple(name for name in STATE if name != REASONS or self.settings.since)

    def writes(self, *tables: str) -> bool:
        """Return whether the job writes any of these tables."""
        return any(table in self.tables or table in self.state_tables for table in tables)

    def uses(self, *bases: Basis) -> bool:
        """Return whether one of the job's tables is made from any of these bases."""
        return any(basis in OUTPUTS[table].made_from for table in self.tables for basis in bases)

    @property
    def unit(self) -> int:
        """Return the amount that stands for 1. With two decimals, that is 100."""
        return int(10 ** (self.settings.decimals or 0))

    @property
    def loss_table(self) -> str:
        """Return the name of the input table that has the losses by scenario."""
        return "cancellations" if self.command == "settle" else "scenarios"


@dataclass(frozen=True)
class Resources:
    """Where a job runs. None of this changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    memory_limit: str | None = None
    # Seconds to wait for the scheduler, and for a worker to join it.
    timeout: float = 20.0
    # A caller's own `distributed.Client`, which is left open.
    client: Any = None

    def __post_init__(self) -> None:
        if self.scheduler and (self.workers or self.memory_limit):
            raise InputError("--workers and --memory-limit are for the embedded cluster; drop them")
        if self.workers is not None and self.workers < 1:
            raise InputError("--workers must be 1 or more")

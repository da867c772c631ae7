"""What a job is asked to do, and where. This module imports nothing heavy."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, Literal

from liability_jobs.errors import InputError
from liability_jobs.spec import limits
from liability_jobs.spec.agreement import SHEET_OF_TABLE, Agreement
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.outputs import OUTPUTS, Basis
from liability_jobs.spec.reading import Assumption, Reading

DEFAULT_RETURN_PERIODS = (10.0, 20.0, 50.0, 100.0, 200.0, 250.0)

Command = Literal["run", "settle"]
_OURS = Reading(assumed=(Assumption.HEADER_ROW, Assumption.LITERAL_IDS, Assumption.ROW_NUMBERS))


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
        if count is None:
            if seed is not None or spec is not None:
                raise InputError("--seed and --distribution go with --draws; add --draws N")
            return None
        if not 1 <= count <= limits.DRAWS:
            raise InputError(f"--draws must be from 1 to {limits.DRAWS:,}")
        if not 0 <= (seed or 0) < 2**63:
            raise InputError("--seed must be from 0 to 2^63 - 1")
        family, _, rest = (spec or "").partition(":")
        try:
            values = tuple(float(part) + 0.0 for part in rest.split(","))
        except ValueError:
            values = (math.nan,)
        is_uniform = (
            family == "uniform" and len(values) == 2 and 0 <= values[0] <= values[1] < 1e100
        )
        if family == "lognormal" and values[1:] == (0,):  # The same run as without it.
            values = values[:1]
        is_correlation = len(values) == 1 or (len(values) == 2 and 0 <= values[1] <= 1)
        is_lognormal = family == "lognormal" and 0 <= values[0] <= 10 and is_correlation
        if not is_uniform and not is_lognormal:
            raise InputError(
                "--draws needs --distribution uniform:LOW,HIGH with 0 <= LOW <= HIGH, "
                "or --distribution lognormal:SIGMA[,RHO] with 0 <= SIGMA <= 10 and 0 <= RHO <= 1"
            )
        return cls(count, seed or 0, family, values)

    @property
    def distribution(self) -> str:
        """As the flag takes it."""
        return f"{self.family}:{','.join(repr(x).removesuffix('.0') for x in self.parameters)}"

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


@dataclass(frozen=True)
class Job:
    """Everything that decides a result."""

    command: Command
    # The path of each input table that was given.
    inputs: dict[str, str]
    run_id: str
    rules: tuple[RuleSpec, ...]
    # `None` unless --tables was given.
    named_tables: tuple[str, ...] | None = None
    draws: Draws | None = None
    decimals: int | None = None
    on_error: str = "fail"
    reading: Reading = field(default_factory=Reading)
    cycles: Cycles = Cycles.REFUSE
    # In rising order with --annual, and otherwise empty.
    return_periods: tuple[float, ...] = ()
    branching: bool = False
    agreement: Agreement | None = None

    def __post_init__(self) -> None:
        names = [rule.name for rule in self.rules]
        is_settlement = self.command == "settle"
        if is_settlement and (
            self.draws or self.annual or {"reports", "shocks"} & set(self.inputs)
        ):
            raise InputError(
                "--cancellations does not go with --reports, --draws, --shocks or --annual"
            )
        if self.branching and not is_settlement:
            raise InputError("--branching is for a settlement; add --cancellations PATH")
        if self.draws and "scenarios" in self.inputs:
            raise InputError("give --scenarios or --draws, not both")
        if self.annual and "shocks" not in self.inputs:
            raise InputError(
                "--annual needs to know how often each shock comes; add --shocks PATH, with the "
                "columns source and annual_rate"
            )
        if len(set(names)) < len(names):
            raise InputError(f"two different rules have the same name among {names}; rename one")
        if self.decimals is not None and not 0 <= self.decimals <= limits.DECIMALS:
            raise InputError(f"--decimals must be from 0 to {limits.DECIMALS}")
        if self.on_error not in ("fail", "skip"):
            raise InputError("--on-error is either fail or skip")
        if not self.run_id.strip() or not self.run_id.isprintable():
            raise InputError(f"{self.run_id!r} cannot be a run id; give one with --run-id")
        self._check_tables()

    def _check_tables(self) -> None:
        unknown = [name for name in self.tables if name not in self.default_tables]
        if self.tables and not unknown:
            return
        advice = f"choose from {','.join(self.default_tables)}"
        if unknown and unknown[0] in OUTPUTS and self.command in OUTPUTS[unknown[0]].commands:
            advice = f"{unknown[0]} needs {' and '.join(OUTPUTS[unknown[0]].needs)}"
        raise InputError(f"--tables {','.join(self.tables)!r}: {advice}")

    @property
    def annual(self) -> bool:
        return bool(self.return_periods)

    @property
    def is_assessed(self) -> bool:
        """Whether a settlement also knows the losses of the contracts that were not cancelled."""
        return "scenarios" in self.inputs or RuleSpec("pro-rata") in self.rules

    def reading_of(self, table: str) -> Reading:
        """The user's reading flags are not for the sheets of an agreement, which we wrote."""
        return _OURS if self.agreement and table in SHEET_OF_TABLE else self.reading

    @property
    def flags(self) -> set[str]:
        """Those of the job's flags on which a table or a column may depend."""
        flags = {INPUTS[table].flag for table in self.inputs} | {f"--cycles {self.cycles}"}
        switches = {"--annual": self.annual, "--agreement": self.agreement}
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

    def writes(self, *tables: str) -> bool:
        """Whether the job writes any of these."""
        return any(table in self.tables for table in tables)

    def uses(self, *bases: Basis) -> bool:
        """Whether one of the job's tables is made from any of these."""
        return any(basis in OUTPUTS[table].made_from for table in self.tables for basis in bases)

    @property
    def unit(self) -> int:
        """The amount that stands for 1: with two decimals, 100."""
        return int(10 ** (self.decimals or 0))

    @property
    def loss_table(self) -> str:
        """The input table of losses by scenario."""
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

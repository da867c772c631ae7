"""What a job is asked to do, and where. This module imports nothing heavy."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from liability_jobs.errors import InputError
from liability_jobs.spec import limits
from liability_jobs.spec.reading import Reading

DEFAULT_TABLES = {
    "run": ("ledger", "cancellations", "outcomes", "weights", "sources", "summary", "comparison"),
    "settle": ("ledger", "cancellations", "transfers"),
}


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
        uniform = family == "uniform" and len(values) == 2 and 0 <= values[0] <= values[1] < 1e100
        if not uniform and not (
            family == "lognormal" and len(values) == 1 and 0 <= values[0] <= 10
        ):
            raise InputError(
                "--draws needs --distribution uniform:LOW,HIGH with 0 <= LOW <= HIGH, "
                "or --distribution lognormal:SIGMA with 0 <= SIGMA <= 10"
            )
        return cls(count, seed or 0, family, values)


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

    command: Literal["run", "settle"]
    # The path of each input table that was given.
    inputs: dict[str, str]
    run_id: str
    rules: tuple[RuleSpec, ...]
    tables: tuple[str, ...]
    draws: Draws | None = None
    decimals: int | None = None
    on_error: str = "fail"
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        names = [rule.name for rule in self.rules]
        if self.command == "settle" and (self.draws or {"scenarios", "shocks"} & set(self.inputs)):
            raise InputError("--cancellations does not go with --scenarios, --draws or --shocks")
        if self.draws and "scenarios" in self.inputs:
            raise InputError("give --scenarios or --draws, not both")
        if (RuleSpec("custom") in self.rules) != ("weights" in self.inputs):
            raise InputError("--rule custom and --custom-weights PATH go together")
        if len(set(names)) < len(names):
            raise InputError(f"two different rules have the same name among {names}; rename one")
        if self.decimals is not None and not 0 <= self.decimals <= limits.DECIMALS:
            raise InputError(f"--decimals must be from 0 to {limits.DECIMALS}")
        if self.on_error not in ("fail", "skip"):
            raise InputError("--on-error is either fail or skip")
        if not self.run_id.strip() or not self.run_id.isprintable():
            raise InputError(f"{self.run_id!r} cannot be a run id; give one with --run-id")
        if not self.tables or set(self.tables) - set(DEFAULT_TABLES[self.command]):
            choices = ",".join(DEFAULT_TABLES[self.command])
            raise InputError(f"--tables {','.join(self.tables)!r}: choose from {choices}")

    @property
    def unit(self) -> int:
        """The amount that stands for 1."""
        return int(10 ** (self.decimals or 0))

    @property
    def loss_table(self) -> str:
        """The input table of losses by scenario."""
        return "cancellations" if self.command == "settle" else "scenarios"

    @property
    def summarises(self) -> bool:
        return "summary" in self.tables or "comparison" in self.tables

    def settings(self) -> dict[str, Any]:
        """For the manifest. The order in which rules and tables were named does not matter."""
        rules = sorted(self.rules, key=lambda rule: rule.name)
        return {
            "rules": [rule.name for rule in rules],
            "python_rules": {
                rule.name: {"reference": rule.reference, "sha256": rule.sha256}
                for rule in rules
                if rule.sha256
            },
            "tables": sorted(set(self.tables)),
            "draws": self.draws and asdict(self.draws),
            "decimals": self.decimals,
            "on_error": self.on_error,
            "reading": self.reading.to_json(),
        }


@dataclass(frozen=True)
class Resources:
    """Where a job runs. None of this changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    memory_limit: str | None = None
    # Seconds to wait for the scheduler, and for a worker to join it.
    timeout: float = 20.0

    def __post_init__(self) -> None:
        if self.scheduler and (self.workers or self.memory_limit):
            raise InputError("--workers and --memory-limit are for the embedded cluster; drop them")
        if self.workers is not None and self.workers < 1:
            raise InputError("--workers must be 1 or more")

"""What a proposal is asked for, checked; and the job of each of its runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from liability_jobs.driver.request import make_job
from liability_jobs.errors import InputError
from liability_jobs.results.originals import Originals
from liability_jobs.rules.lookup import baseline_for
from liability_jobs.spec import limits
from liability_jobs.spec.agreement import RULES
from liability_jobs.spec.reading import READING_OPTIONS, Reading, Scrutiny
from liability_jobs.spec.settings import Job
from liability_jobs.steps.read.files.supply import Supplied, supply_or_networks

SPREADS = (0.25, 0.5, 1.0)
DRAWS = 10_000
DECIMALS = 2
ERROR = 0.3
_MOST_SPREADS = 8
# What a proposal reads. Its losses are drawn around those of the networks table.
_INPUTS = ("networks", "shocks", "owners", "members")
# The options of `run` that pass through.
_SHARED = ("cycles", *READING_OPTIONS)
# The tables that every run writes, and those that a run with tails adds.
_MEANS = (
    "summary",
    "comparison",
    "weights",
    "source_risk",
    "edge_risk",
    "owners",
    "members",
    "cut_edges",
    "kept",
)
# The further tables of a trial that prices bad cases, and of one that `explain` can open.
TAILS = ("owner_summary", "annual", "portfolio")
EVENTS = ("ledger", "cancellations", "outcomes")


@dataclass(frozen=True)
class Request:
    """A proposal's settings. All its runs share the `options`, named as in `run_tables`."""

    options: dict[str, Any]
    rule: str
    # The middle one first, which is the one that the figures are given for.
    spreads: list[float]
    draws: int
    currency: str | None
    decimals: int
    # In a wrong world, a listed loss is off by up to this share of it.
    error: float
    scrutiny: Scrutiny

    @classmethod
    def of(cls, supplied: Supplied, given: Mapping[str, Any]) -> "Request":
        """Check the options that were `given`, and fill in those that are missing or `None`."""
        tables = supplied.paths
        rule = given.get("rule") or RULES[0]
        if rule not in RULES:
            raise InputError(f"--rule {rule}: an agreement is for one of {', '.join(RULES)}")
        if rule == "pro-rata" and "members" in tables:
            raise InputError(
                "pro-rata needs every firm to join; remove the members table, or use --rule "
                "designed"
            )
        if unknown := [table for table in tables if table not in _INPUTS]:
            raise InputError(
                f"a proposal has no table {unknown[0]!r}; give only {', '.join(_INPUTS)}"
            )
        decimals = DECIMALS if given.get("decimals") is None else given["decimals"]
        if not 0 <= decimals <= limits.DECIMALS:
            raise InputError(f"--decimals must be from 0 to {limits.DECIMALS}")
        draws = DRAWS if given.get("draws") is None else given["draws"]
        if draws < 2:
            raise InputError("--draws must be 2 or more; 10,000 give about three good digits")
        error = ERROR if given.get("error") is None else given["error"]
        if not 0 <= error <= 1:
            raise InputError(f"--error {error:g}: give a share from 0 to 1, such as 0.3 for ±30%")
        options = {**tables, **{name: given.get(name) for name in _SHARED}}
        options["annual"] = _has_rates(options)
        currency = (given.get("currency") or "").strip() or None
        scrutiny = Scrutiny(bool(given.get("strict")), currency, supplied.warnings)
        spreads = _spreads(given.get("spreads"))
        return cls(options, rule, spreads, draws, currency, decimals, error + 0.0, scrutiny)

    @property
    def has_terms(self) -> bool:
        """Return whether the rule has shares and fees, which must be found."""
        return self.rule != "pro-rata"

    @property
    def coin(self) -> float:
        """Return the least amount that a bill or a fee can be."""
        return 10.0**-self.decimals

    @property
    def baseline(self) -> str:
        return baseline_for(has_owners="owners" in self.options)

    def options_for(self, rules: Sequence[str], **more: str) -> dict[str, Any]:
        """Return the options of a run on the proposal's inputs, under `rules` and the baseline."""
        return self.options | more | {"rules": [*rules, self.baseline]}

    def job(
        self,
        name: str,
        options: dict[str, Any],
        distribution: str | None = None,
        seed: int = 0,
        more_tables: Sequence[str] = (),
    ) -> Job:
        """Return the job of one run.

        With no `distribution`, it plays the listed losses. It writes the tables of means, and those
        of `more_tables` that it can.
        """
        if distribution:
            options = options | {"draws": self.draws, "distribution": distribution, "seed": seed}
        job = make_job("run", name, options)
        wanted = (*_MEANS, *more_tables)
        return job.with_tables([table for table in job.tables if table in wanted])


def tables_in(path: str, options: Mapping[str, Any]) -> Supplied:
    """Return the path of each input table, by its name.

    `path` is a workbook or folder as for --inputs, or else the networks table alone.
    """
    return supply_or_networks(path, _INPUTS, Reading.of(options))


def _spreads(given: Sequence[Any] | None) -> list[float]:
    """Check the spreads, and return the middle one first and the others in rising order."""
    if given is None:
        given = SPREADS
    try:
        spreads = sorted({float(spread) for spread in given})
    except (TypeError, ValueError):
        spreads = [math.nan]
    are_in_range = all(0 <= spread <= limits.SIGMA for spread in spreads)
    if not 1 <= len(spreads) <= _MOST_SPREADS or not are_in_range:
        raise InputError(
            f"--spreads takes up to {_MOST_SPREADS} numbers from 0 to 10, as in 0.25,0.5,1"
        )
    middle = spreads.pop((len(spreads) - 1) // 2)
    return [middle, *spreads]


def _has_rates(options: Mapping[str, Any]) -> bool:
    """Return whether the shocks have `annual_rate`. The first run reports any faults."""
    if "shocks" not in options:
        return False
    originals = Originals.find(make_job("run", "propose", {**options, "annual": True}))
    return "annual_rate" in originals.rows("shocks").columns

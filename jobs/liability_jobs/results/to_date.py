"""What a settlement under an agreement and all that it follows have booked, read from its state."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import summed
from liability_jobs.results.result import Published
from liability_jobs.spec.register import COUNTED
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, FEES_TO_DATE, REASONS

DISRUPTION = ["network_id", "scenario_id", "source"]
_PARTY = ["network_id", "party"]
_AMOUNTS = ("liability", "fee", "incurred")
# Whether a row of the claims to date is in the books for its whole amount.
IS_BOOKED = pl.col("source").is_not_null() & pl.col("status").is_in([s.label for s in COUNTED])


def with_reasons(result: Published, reversals: pl.LazyFrame) -> pl.LazyFrame:
    """Add, to rows of the table `reversals`, the `reason` for which each event was reversed."""
    reasons = result.frame(REASONS).drop("run_id")
    return reversals.join(reasons, DISRUPTION, "left", maintain_order="left")


@dataclass(frozen=True)
class ToDate:
    """The totals of a chain of settlements, up to and including that of the `figures`."""

    figures: Figures

    @classmethod
    def of(cls, figures: Figures) -> "ToDate | None":
        """Return the totals, or `None` if the result carries no state."""
        return cls(figures) if figures.result.has(BILLS_TO_DATE) else None

    def entries(self) -> list[pl.LazyFrame]:
        """Return, a file at a time, each `agent`'s `liability` and what it `incurred` by event."""
        result = self.figures.result
        nothing = pl.lit(0, result.schema(BILLS_TO_DATE)["liability"])
        bills = [
            result.scan(file).select(*DISRUPTION, "agent", "liability", incurred=nothing)
            for file in result.files(BILLS_TO_DATE)
        ]
        claims = [result.scan(file).filter(IS_BOOKED) for file in result.files(CLAIMS_TO_DATE)]
        columns = {"agent": pl.col("to_agent"), "liability": nothing, "incurred": pl.col("loss")}
        return bills + [rows.select(*DISRUPTION, **columns) for rows in claims]

    @cached_property
    def parties(self) -> pl.DataFrame:
        """Return each party's `liability`, its `fee` and what it `incurred`, in each network."""
        keys = ["network_id", "agent"]
        agents = summed((rows.drop("scenario_id", "source") for rows in self.entries()), keys)
        fees = self.figures.result.rows(FEES_TO_DATE).select(*_PARTY, fee="amount")
        rows = pl.concat([self.figures.with_party(agents), fees], how="diagonal_relaxed")
        return with_net(rows.group_by(_PARTY).agg(pl.col(_AMOUNTS).sum())).sort(_PARTY)


def with_net(rows: pl.DataFrame) -> pl.DataFrame:
    """Add `net`: what a party pays the others, or is repaid if that is below 0."""
    liability, fee, incurred = (pl.col(name).fill_null(0) for name in _AMOUNTS)
    return rows.with_columns(net=liability + fee - incurred)

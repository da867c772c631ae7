"""Each party under one rule, beside the baseline. Fees are in every figure that they affect."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.results.figures import Figures
from liability_jobs.results.payments import with_payments

# A saving within this many standard errors cannot be told from noise.
STANDARD_ERRORS = 2


def party_keys(rows: pl.DataFrame) -> list[str]:
    """Return the columns that name a row's party. An owner's years have no network."""
    return [key for key in ("network_id", "party") if key in rows.columns]


@dataclass(frozen=True)
class Standings:
    """How each party fares under one rule of a result.

    An owner's networks are added up. Without owners each network is kept apart, since an agent may
    have a namesake in another.
    """

    figures: Figures
    rule: str
    # Each network's `probability` of an event, if fees from a file of terms come with each event.
    fee_chances: pl.DataFrame | None = None

    @classmethod
    def of(cls, figures: Figures) -> "Standings":
        """Return the standings under the result's leading rule."""
        return cls(figures, figures.result.rules[0])

    @property
    def keys(self) -> list[str]:
        return ["party"] if self.figures.result.has_owners else ["network_id", "party"]

    @property
    def has_terms(self) -> bool:
        """Return whether the rule is one with agreed shares, and so perhaps with fees."""
        return self.rule == self.figures.result.rule_with_terms

    @property
    def is_compared(self) -> bool:
        result = self.figures.result
        return result.baseline in result.rules and self.rule != result.baseline

    @cached_property
    def rows(self) -> pl.DataFrame:
        """Return what each party `bears`, and its payments, with the largest amount first.

        If the rule `is_compared`, a row also has what the party bears `today`, its `gain`, and
        that gain as a `share` of today's amount. An owner that `is_member` in only some networks
        has a row for those, and one for the others.
        """
        figures = self.figures
        keys = self.keys
        positions = figures.positions(figures.fees if self.has_terms else None)
        if figures.members is not None:
            keys = [*keys, "is_member"]
            members = figures.members.with_columns(is_member=True)
            positions = positions.join(members, ["network_id", "party"], "left")
            positions = positions.with_columns(pl.col("is_member").fill_null(False))
        # Where `incurs` is unknown, its sum must stay null and not become 0.
        incurs = pl.when(pl.col("incurs").is_not_null().any()).then(pl.col("incurs").sum())
        sums = positions.group_by("rule", *keys).agg(incurs, pl.col("^(bears|fee)$").sum())
        rows = with_payments(sums.filter(rule=pl.lit(self.rule)).drop("rule"))
        if self.is_compared:
            baseline = sums.filter(rule=pl.lit(figures.result.baseline))
            today = pl.col("today")
            gain = today - pl.col("bears")
            if rows.schema["bears"] == pl.Float64:
                # A fee that cancels a bill leaves an error in proportion to its own size.
                size = pl.max_horizontal(today, pl.col("^fee$").abs())
                gain = pl.when(gain.abs() > BALANCE * size).then(gain).otherwise(0.0)
            share = pl.when(today > 0).then(gain.cast(float) / today.cast(float))
            rows = rows.join(baseline.select(*keys, today="bears"), keys)
            rows = rows.with_columns(gain=gain, share=share)
        return rows.sort(-pl.col("bears"), -pl.col("incurs"), *keys)

    @cached_property
    def paying(self) -> pl.DataFrame:
        """Return the `rows` of those who bear anything, under the rule or today."""
        return self.rows.filter(pl.any_horizontal(pl.col("^(bears|today)$") != 0))

    @cached_property
    def signing(self) -> pl.DataFrame:
        """Return the rows of `paying`, without any outsiders."""
        return self.paying if self.figures.members is None else self.paying.filter("is_member")

    @property
    def sharing(self) -> pl.DataFrame:
        """Return the `rows` without any outsiders, which leaves one for each party."""
        return self.rows if self.figures.members is None else self.rows.filter("is_member")

    @property
    def saving(self) -> float:
        """Return what those `signing` gain in all. A mere rounding error counts as 0."""
        saved = float(self.signing["gain"].sum())
        today = float(self.signing["today"].sum())
        return saved if abs(saved) > BALANCE * today else 0.0

    @cached_property
    def tails(self) -> pl.DataFrame | None:
        """Return `Figures.tails` under the rule, with `bad_today`, and the worst party first."""
        tails = self.figures.tails
        if tails is None:
            return None
        rows = self.with_fees(tails.filter(rule=pl.lit(self.rule)), "bad", "worst")
        keys = party_keys(rows)
        if self.is_compared:
            baseline = tails.filter(rule=pl.lit(self.figures.result.baseline))
            rows = rows.join(baseline.select(*keys, bad_today="bad"), keys)
        return rows.sort(-pl.col("bad"), -pl.col("worst"), *keys)

    def with_fees(self, rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
        """Add each party's fee to these amounts, which are for one year or else for one case."""
        fees = self.figures.fees
        if fees is None or not self.has_terms:
            return rows
        chances = self.fee_chances
        if self.figures.has_fees_per_event and not self.figures.is_yearly:
            chances = self.figures.chances
        if chances is not None:  # A case with a shock has the whole fee, and not only its mean.
            fees = fees.join(chances, "network_id")
            fees = fees.with_columns((pl.col("fee") / pl.col("probability")).fill_nan(0))
        keys = party_keys(rows)
        both = rows.join(fees.group_by(keys).agg(pl.col("fee").sum()), keys, "left")
        return both.with_columns(pl.col(columns) + pl.col("fee").fill_null(0)).drop("fee")

    def names(self, rows: pl.DataFrame, column: str = "party") -> list[str]:
        """Return the names in a column, each with its network where a namesake might be meant."""
        if "network_id" not in rows.columns or self.figures.result.manifest.totals.networks == 1:
            return rows[column].to_list()
        return [f"{name} of {network}" for name, network in rows[column, "network_id"].rows()]

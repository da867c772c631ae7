"""Book a view's events again under designed factors, for the exact means and the bad years.

Factors change no choice, so each event keeps the loss that it had under shapley.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import polars as pl

from liability_core.arrays import Array, Floats, Indices, offsets_of
from liability_core.ledger.shares import Patterns, Shares
from liability_core.ledger.weighted import share_totals
from liability_core.money.amounts import as_fraction
from liability_core.money.apportion import whole_numbers
from liability_core.risk.bills import Bills, Portion, Stream
from liability_core.risk.measures import Calendar, measure
from liability_core.risk.moments import moments
from liability_jobs.agreement.design.views import SOURCE
from liability_jobs.results.figures import Figures
from liability_jobs.results.pooling import Pooling
from liability_jobs.results.result import EVENT, in_units

# A weight that is a fraction with a denominator up to this is recognised, and so ties exactly.
_DENOMINATOR = 10**7
# Where exact scores would reach this size, shares are rounded to one part in so many.
_FINEST = 2**40
# The share of cases that count as the worst.
_WORST_CASES = 0.01


@dataclass(frozen=True)
class Rebooking:
    """One view's events, booked under designed factors.

    `weights` is the frame `Views.weights`, and `factors` has a factor for each of `Views.parties`.
    """

    figures: Figures
    weights: pl.DataFrame
    factors: Floats

    @staticmethod
    def is_possible(figures: Figures) -> bool:
        result = figures.result
        return result.has("outcomes") and (result.has("cancellations") or not result.has_members)

    def means(self) -> Floats:
        """Return each party's mean bill, with every bill rounded as the view rounds it."""
        parties = np.arange(len(self.factors), dtype=np.int32)
        return moments(self._stream(parties), len(parties)).mean * self._rate / self._unit

    def worst_cases(self, payer_of_party: Indices, period: float | None) -> Floats:
        """Return each payer's mean bill in the worst 1% of cases.

        With a `period`, return its mean total in the worst 1 in `period` years.
        """
        stream = self._stream(payer_of_party)
        payers = int(payer_of_party.max()) + 1
        calendar = Calendar(np.full(payers, self._rate), np.array([period])) if period else None
        risk, years = measure(stream, moments(stream, payers), np.array([_WORST_CASES]), calendar)
        return (years.total_tvar if years else risk.tvar)[:, 0] / self._unit

    @property
    def _unit(self) -> int:
        return int(10 ** (self.figures.result.decimals or 0))

    @cached_property
    def _rate(self) -> float:
        """Return the shocks a year in all networks together, or 1 if the view is not yearly.

        An event's yearly rate is divided by this to give its probability.
        """
        return float(self.figures.rates["rate"].sum() or 1) if self.figures.is_yearly else 1.0

    def _stream(self, payer_of_party: Indices) -> Stream:
        payer_of = payer_of_party[self.weights["party_number"].to_numpy()]

        def portions() -> Iterator[Portion]:
            for probability, shares in self._blocks:
                for events, owed in shares.by_payer(payer_of):
                    bills = Bills(np.zeros(len(owed), np.int32), probability[events], owed)
                    yield Portion(1, [bills])

        return portions

    @cached_property
    def _patterns(self) -> Patterns:
        """Return each source's shares under the factors.

        An agent is numbered by its row of `weights`, which keeps the agents of a source in order.
        """
        source = self.weights["source_number"].to_numpy()
        scores = self.weights["weight"].to_numpy() * self._row_factors
        rows = np.arange(len(source), dtype=np.int32)
        shares = scores / np.bincount(source, scores)[source]
        return Patterns(offsets_of(np.bincount(source)), rows, shares)

    @cached_property
    def _row_factors(self) -> Floats:
        return self.factors.take(self.weights["party_number"].to_numpy())

    def _exact_scores(self, source: int) -> Array:
        """Return whole numbers in the proportions of a source's shares."""
        rows = slice(*self._patterns.offsets[source : source + 2])
        pairs = zip(self.weights["weight"][rows], self._row_factors[rows].tolist(), strict=True)
        scores = whole_numbers(
            [
                Fraction(weight).limit_denominator(_DENOMINATOR) * as_fraction(factor)
                for weight, factor in pairs
            ]
        )
        if max(scores) < _FINEST:
            return np.array(scores)
        return np.rint(self._patterns.weights[rows] * _FINEST).astype(np.int64)

    @cached_property
    def _blocks(self) -> list[tuple[Floats, Shares]]:
        """Return the probabilities and the shares of each block of events.

        All are held in memory, as they take only a few numbers for each event.
        """
        figures = self.figures
        pooling = Pooling.of(figures)
        sources = self.weights.select(*SOURCE, "source_number").unique()
        tables = ["outcomes", "cancellations"] if pooling else ["outcomes"]
        blocks = []
        for block in figures.result.blocks(*tables):
            events = block["outcomes"].filter(rule="shapley").collect()
            if pooling:
                steps = block["cancellations"].filter(rule="shapley").collect()
                events = events.join(pooling.pooled_losses(steps), EVENT, maintain_order="left")
            else:
                events = events.rename({"total_loss": "shared"})
            events = figures.per_year(events.join(sources, SOURCE), "probability")
            if len(events):
                source = events["source_number"].cast(pl.Int32).to_numpy().copy()
                pooled = in_units(events["shared"]).copy()
                shares = share_totals(source, pooled, self._patterns, self._exact_scores)
                blocks.append((events["probability"].to_numpy() / self._rate, shares))
        return blocks

"""The stream of bills from which risk is measured. It is read a few times, and never held whole.

The payers in a stream are any groups of agents, numbered from 0. Probability that the stream
leaves out has no bills.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core.arrays import Floats, Indices, Integers
from liability_core.ledger.shares import Shares

# Probability 1 as an integer mass. Integers add up the same in any order.
WHOLE = 2**62

# Lets five events of probability 0.01 fit in a tail of 0.05, despite their rounding.
_ROUNDING = 1e-12


def allowed_mass(shares: Floats) -> Integers:
    """Return the most mass that tails of these probabilities may hold."""
    return (shares * (1 + _ROUNDING) * WHOLE).astype(np.int64)


@dataclass(frozen=True)
class Bills:
    """What is owed in some events, each with its probability and its scenario in the portion."""

    scenario: Indices
    probability: Floats
    shares: Shares
    # Each event's source, where common causes make that matter.
    source: Indices | None = None

    def with_shares(self, events: slice | Integers, shares: Shares) -> "Bills":
        """Return some of these events, with other shares."""
        source = None if self.source is None else self.source[events]
        return Bills(self.scenario[events], self.probability[events], shares, source)

    def of_events(self, events: Integers) -> "Bills":
        """Return the bills of only these events, which are in rising order."""
        if len(events) == len(self.scenario):
            return self
        return self.with_shares(events, self.shares.of_events(events))


@dataclass(frozen=True)
class Portion:
    """Consecutive scenarios, with their bills in the order of the sources."""

    scenarios: int
    bills: Iterable[Bills]


class Ranges(NamedTuple):
    """The least and the most of each payer's positive bills so far, their number and their mass."""

    least: Floats
    most: Floats
    bills: Integers
    mass: Integers


# Each call gives the portions anew, in the order of their scenarios.
Stream = Callable[[], Iterable[Portion]]

"""Factors and fees under which every party pays no more than her target, on average.

A party's weights are multiplied by her factor, and each source's weights then sum to 1 again. The
factors come from iterative scaling, which seeks the weights nearest to the given ones in relative
entropy. Whoever is still above her target receives the difference as a fee.
"""

from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Array, Floats

# No factor falls below this, so that whoever has a choice keeps a positive weight (Theorem 1).
LEAST_FACTOR = 0.01
# Scaling stops after this many rounds, or once no factor moves by the share `_SETTLED`.
_MOST_ROUNDS = 200
_SETTLED = 1e-7
# Factors are written in a contract, so they keep only this many decimals.
_DECIMALS = 6
# Scaling nears a target from either side. Aiming this share below it leaves no crumbs for fees.
_MARGIN = 1e-3


@dataclass(frozen=True)
class Stakes:
    """For each row, a party's weight under a source. Each source has an expected loss."""

    source: Array
    party: Array
    weight: Floats
    losses: Floats
    parties: int

    def scales(self, factors: Floats) -> Floats:
        """For each row, what these factors multiply its weight by."""
        own = factors[self.party]
        scales: Floats = own / np.bincount(self.source, self.weight * own)[self.source]
        return scales

    def means(self, factors: Floats) -> Floats:
        bills = self.losses[self.source] * self.weight * self.scales(factors)
        return np.bincount(self.party, bills, self.parties).astype(np.float64)


def fit_factors(stakes: Stakes, targets: Floats, network: Array) -> Floats:
    """`network` is each party's. In each network, the targets sum to at least the loss."""
    factors = np.ones(stakes.parties)
    allowed, needed = np.bincount(network, targets), np.bincount(network, stakes.means(factors))
    room = 1 - np.divide(needed, allowed, out=np.ones(len(allowed)), where=allowed > 0)
    aims = targets * (1 - np.clip(room / 4, 0, _MARGIN))[network]
    for _ in range(_MOST_ROUNDS):
        means = stakes.means(factors)
        step = np.divide(aims, means, out=np.ones(len(means)), where=means > 0)
        factors, before = np.clip(factors * step, LEAST_FACTOR, 1), factors
        if np.abs(factors / before - 1).max(initial=0) < _SETTLED:
            break
    return factors.round(_DECIMALS)


def fit_fees(means: Floats, targets: Floats, network: Array) -> Floats:
    """What is above a target is paid by the others of her network, in proportion to their slack."""
    excess, slack = np.maximum(means - targets, 0), np.maximum(targets - means, 0)
    owed, available = np.bincount(network, excess), np.bincount(network, slack)
    share = np.divide(owed, available, out=np.zeros(len(owed)), where=available > 0)
    fees: Floats = slack * np.minimum(share, 1)[network] - excess
    # Rounding must not leave anyone a hair above her target.
    is_over = means + fees > targets
    fees[is_over] -= 2 * np.spacing(np.maximum(means, targets))[is_over]
    return fees

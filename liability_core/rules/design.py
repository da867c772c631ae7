"""Factors and fees under which every party pays no more than her target, on average.

A party's weights are multiplied by her factor, and each source's weights then sum to 1 again. The
factors come from iterative scaling, which seeks the weights nearest to the given ones in relative
entropy. Whoever is still above her target receives the difference as a fee.

Means, baselines and targets have a row for each view, and a column for each party. A party's slack
is her least over the views. Fees pass only within a group, and balance if its slacks sum to 0 or
more.
"""

from dataclasses import dataclass

import numpy as np

from liability_core.arrays import Array, Floats
from liability_core.money.amounts import BALANCE

# No factor falls below this, so that whoever has a choice keeps a positive weight (Theorem 1).
LEAST_FACTOR = 0.01
# Scaling stops after this many rounds, or once no factor moves by the share `_SETTLED`.
_MOST_ROUNDS = 200
_SETTLED = 1e-7
# Factors are written in a contract, so they keep only this many decimals.
_DECIMALS = 6
# Scaling nears a target from either side. Aiming this share below it leaves no crumbs for fees.
_MARGIN = 1e-3
# Factors are fitted to this many trial gains, each of which halves the range that is left.
_TRIALS = 12
# A group that cannot keep even this gain has no terms at all.
NO_GAIN = -1024.0


@dataclass(frozen=True)
class Stakes:
    """For each row, a party's weight under a source. Each view gives each source a mean loss."""

    source: Array
    party: Array
    weight: Floats
    losses: Floats
    parties: int

    def scales(self, factors: Floats) -> Floats:
        """For each row, what these factors multiply its weight by."""
        factor = factors[self.party]
        scales: Floats = factor / np.bincount(self.source, self.weight * factor)[self.source]
        return scales

    def means(self, factors: Floats) -> Floats:
        scales = self.scales(factors)
        bills = (losses[self.source] * self.weight * scales for losses in self.losses)
        return np.array(
            [np.bincount(self.party, of_view, self.parties) for of_view in bills], float
        )


def fit_factors(stakes: Stakes, targets: Floats, group: Array) -> Floats:
    """`group` is each party's. Each step follows the view in which she is worst off."""
    factors = np.ones(stakes.parties)
    allowed, needed = group_totals(targets, group), group_totals(stakes.means(factors), group)
    room = 1 - np.divide(needed, allowed, out=np.ones_like(allowed), where=allowed > 0)
    aims = targets * (1 - np.clip(room.min(axis=0) / 4, 0, _MARGIN))[group]
    for _ in range(_MOST_ROUNDS):
        means = stakes.means(factors)
        steps = np.divide(aims, means, out=np.full_like(means, np.inf), where=means > 0)
        factors, before = np.clip(factors * steps.min(axis=0), LEAST_FACTOR, 1), factors
        if np.abs(factors / before - 1).max(initial=0) < _SETTLED:
            break
    return factors.round(_DECIMALS)


def best_factors(stakes: Stakes, baselines: Floats, group: Array, savings: Floats) -> Floats:
    """In each group, those of the trials with the `highest_gains`. None can pass its saving."""
    best = np.ones(stakes.parties)
    best_gains = highest_gains(stakes.means(best), baselines, group)
    low, high = np.minimum(savings, 0) - 1, savings
    trial = np.minimum(savings, 0)  # Whether anybody must lose is what matters most.
    for _ in range(_TRIALS):
        factors = fit_factors(stakes, baselines * (1 - trial[group]), group)
        gains = highest_gains(stakes.means(factors), baselines, group)
        best = np.where((gains > best_gains)[group], factors, best)
        best_gains = np.maximum(gains, best_gains)
        low, high = np.where(gains >= trial, trial, low), np.where(gains >= trial, high, trial)
        trial = (low + high) / 2
    return best


def highest_gains(means: Floats, baselines: Floats, group: Array) -> Floats:
    """For each group, the largest share that fees let all its parties save in every view."""
    low, high = np.full(group.max() + 1, NO_GAIN), np.ones(group.max() + 1)
    for _ in range(52):
        middle = (low + high) / 2
        slack = (baselines * (1 - middle[group]) - means).min(axis=0)
        is_reached = np.bincount(group, slack) >= 0
        low, high = np.where(is_reached, middle, low), np.where(is_reached, high, middle)
    return low


def gains_without_fees(means: Floats, baselines: Floats, group: Array) -> Floats:
    """For each group, the least share that the factors alone save any party in any view."""
    ratios = np.divide(means, baselines, out=np.where(means > 0, np.inf, 0.0), where=baselines > 0)
    worst = np.zeros(group.max() + 1)
    np.maximum.at(worst, group, ratios.max(axis=0))
    return 1 - worst * (1 + 4 * np.finfo(float).eps) - np.finfo(float).eps


def group_totals(amounts: Floats, group: Array) -> Floats:
    """From a column for each party to one for each group."""
    return np.array([np.bincount(group, of_view) for of_view in amounts], float)


def fit_fees(means: Floats, targets: Floats, group: Array) -> Floats:
    """What is above a target is paid by the others of her group, in proportion to their slack."""
    spare = (targets - means).min(axis=0)
    excess, slack = np.maximum(-spare, 0), np.maximum(spare, 0)
    owed, available = np.bincount(group, excess), np.bincount(group, slack)
    share = np.divide(owed, available, out=np.zeros(len(owed)), where=available > 0)
    # Where the targets cannot be met by more than rounding, the fees still have to balance.
    is_short = owed - available > BALANCE * group_totals(targets, group).max(axis=0)
    granted = np.divide(available, owed, out=np.ones(len(owed)), where=is_short)
    fees: Floats = slack * np.minimum(share, 1)[group] - excess * granted[group]
    # Rounding must not leave anyone a hair above her target.
    is_over = (means + fees > targets).any(axis=0) & ~is_short[group]
    fees[is_over] -= 2 * np.spacing(np.maximum(means, targets).max(axis=0))[is_over]
    return fees

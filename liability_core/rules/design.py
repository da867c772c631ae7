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
# The climb takes this many steps, and weighs its factors against the best so far at every tenth.
_STEPS = 300
_STEPS_PER_CHECK = 10
# It cuts no factor below this, unless the factor started lower.
_CLIMBING_FLOOR = 0.1
# Each step keeps this share of the velocity of the one before.
_MOMENTUM = 0.8
# Views whose slacks are within about this share of the amounts all count as the worst. The extra
# part fades to nothing over the climb.
_LEAST_SOFTNESS = 0.001
_EXTRA_SOFTNESS = 0.02
# The climb leans on fees. So its terms are taken only if they gain this share of the saving more
# than those from scaling, or if those leave somebody worse off.
_WORTH_CLIMBING = 0.1
# A group that cannot keep even this gain has no terms at all.
NO_GAIN = -1024.0
# A group's highest gain is found by halving its range this many times.
_BISECTIONS = 52


@dataclass(frozen=True)
class Stakes:
    """For each row, a party's weight under a source. Each view gives each source a mean loss."""

    source: Array
    party: Array
    weight: Floats
    losses: Floats
    parties: int

    def scales(self, factors: Floats) -> Floats:
        """Return, for each row, what these factors multiply its weight by."""
        factor = factors[self.party]
        scales: Floats = factor / np.bincount(self.source, self.weight * factor)[self.source]
        return scales

    def means(self, factors: Floats) -> Floats:
        """Return each party's mean bill in each view, under these factors."""
        scales = self.scales(factors)
        bills = (losses[self.source] * self.weight * scales for losses in self.losses)
        return np.array(
            [np.bincount(self.party, of_view, self.parties) for of_view in bills], float
        )


def fit_factors(stakes: Stakes, targets: Floats, group: Array) -> Floats:
    """Return factors that bring each party's mean bill down towards her target.

    `group` holds each party's group. Each step follows the view in which she is worst off.
    """
    factors = np.ones(stakes.parties)
    allowed = group_totals(targets, group)
    needed = group_totals(stakes.means(factors), group)
    room = 1 - np.divide(needed, allowed, out=np.ones_like(allowed), where=allowed > 0)
    # The margin takes at most a quarter of the room that the group has in its tightest view.
    aims = targets * (1 - np.clip(room.min(axis=0) / 4, 0, _MARGIN))[group]
    for _ in range(_MOST_ROUNDS):
        means = stakes.means(factors)
        steps = np.divide(aims, means, out=np.full_like(means, np.inf), where=means > 0)
        before = factors
        factors = np.clip(factors * steps.min(axis=0), LEAST_FACTOR, 1)
        if np.abs(factors / before - 1).max(initial=0) < _SETTLED:
            break
    return factors.round(_DECIMALS)


def best_factors(stakes: Stakes, baselines: Floats, group: Array, savings: Floats) -> Floats:
    """Return, for each group, the factors with the `highest_gains` that are found.

    No group's gain can pass its saving.
    """
    scaled = _Best(stakes, baselines, group, np.ones(stakes.parties))
    low, high = np.minimum(savings, 0) - 1, savings
    trial = np.minimum(savings, 0)  # Whether anybody must lose is what matters most.
    for _ in range(_TRIALS):
        gains = scaled.consider(fit_factors(stakes, baselines * (1 - trial[group]), group))
        low = np.where(gains >= trial, trial, low)
        high = np.where(gains >= trial, high, trial)
        trial = (low + high) / 2
    climbed = _climb(stakes, baselines, group, scaled.factors)
    is_worth_it = climbed.gains > scaled.gains + _WORTH_CLIMBING * np.maximum(savings, 0)
    is_worth_it |= (scaled.gains < 0) & (climbed.gains > scaled.gains)
    is_worth_it &= savings > 0
    return np.where(is_worth_it[group], climbed.factors, scaled.factors)


class _Best:
    """For each group, the best `factors` so far and their `gains`."""

    def __init__(self, stakes: Stakes, baselines: Floats, group: Array, factors: Floats) -> None:
        self._stakes = stakes
        self._baselines = baselines
        self._group = group
        self.factors = factors
        self.gains = highest_gains(stakes.means(factors), baselines, group)

    def consider(self, factors: Floats) -> Floats:
        """Keep these factors for the groups where they are better, and return their own gains."""
        gains = highest_gains(self._stakes.means(factors), self._baselines, self._group)
        self.factors = np.where((gains > self.gains)[self._group], factors, self.factors)
        self.gains = np.maximum(gains, self.gains)
        return gains


def _climb(stakes: Stakes, baselines: Floats, group: Array, start: Floats) -> _Best:
    """Raise the sum of the slacks along its gradient in the factors' logarithms.

    Scaling brings every party to her target by her factor. But with fees, a share is best put on
    whoever's worst view makes it cheapest. The worst view is taken softly, and ever less so.
    """
    best = _Best(stakes, baselines, group, start)
    source = stakes.source
    party = stakes.party
    floor = np.minimum(start, _CLIMBING_FLOOR)
    factors = start
    gains = best.gains
    velocity = np.zeros(len(start))
    for step in range(_STEPS):
        means = stakes.means(factors)
        slack = baselines * (1 - gains[group]) - means
        soft_share = _LEAST_SOFTNESS + _EXTRA_SOFTNESS * (1 - step / _STEPS)
        softness = soft_share * (baselines + means).mean(axis=0)
        concern = np.exp((slack.min(axis=0) - slack) / np.where(softness > 0, softness, 1))
        concern /= concern.sum(axis=0)
        # For each row: what the source's loss costs this party, and all who share it on average.
        weight = stakes.weight * stakes.scales(factors)
        cost = (concern[:, party] * stakes.losses[:, source]).sum(axis=0)
        usual = np.bincount(source, weight * cost)[source]
        slope, size = (np.bincount(party, weight * x, len(start)) for x in (usual - cost, usual))
        velocity = _MOMENTUM * velocity + slope / np.where(size > 0, size, 1)
        factors = np.clip(factors * np.exp(np.clip(velocity, -1, 1)), floor, 1)
        if (step + 1) % _STEPS_PER_CHECK == 0:
            gains = best.consider(factors.round(_DECIMALS))
    return best


def highest_gains(means: Floats, baselines: Floats, group: Array) -> Floats:
    """Return, for each group, the largest share that fees let all its parties save in all views."""
    low, high = np.full(group.max() + 1, NO_GAIN), np.ones(group.max() + 1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        slack = (baselines * (1 - middle[group]) - means).min(axis=0)
        is_reached = np.bincount(group, slack) >= 0
        low = np.where(is_reached, middle, low)
        high = np.where(is_reached, high, middle)
    return low


def gains_without_fees(means: Floats, baselines: Floats, group: Array) -> Floats:
    """Return, for each group, the least share that factors alone save any party in any view."""
    ratios = np.divide(means, baselines, out=np.where(means > 0, np.inf, 0.0), where=baselines > 0)
    worst = np.zeros(group.max() + 1)
    np.maximum.at(worst, group, ratios.max(axis=0))
    # The gain is lowered by a few roundings, so that it is never overstated.
    epsilon = np.finfo(float).eps
    return 1 - worst * (1 + 4 * epsilon) - epsilon


def group_totals(amounts: Floats, group: Array) -> Floats:
    """Add up the columns of each group's parties, to give a column for each group."""
    return np.array([np.bincount(group, of_view) for of_view in amounts], float)


def fit_fees(means: Floats, targets: Floats, group: Array) -> Floats:
    """Return the fee that each party pays, which is negative for one who receives it.

    What a party owes above her target is paid by the others of her group, in proportion to their
    slack.
    """
    spare = (targets - means).min(axis=0)
    excess = np.maximum(-spare, 0)
    slack = np.maximum(spare, 0)
    owed = np.bincount(group, excess)
    available = np.bincount(group, slack)
    share = np.divide(owed, available, out=np.zeros(len(owed)), where=available > 0)
    # Where the targets cannot be met by more than rounding, the fees still have to balance.
    is_short = owed - available > BALANCE * group_totals(targets, group).max(axis=0)
    granted = np.divide(available, owed, out=np.ones(len(owed)), where=is_short)
    fees: Floats = slack * np.minimum(share, 1)[group] - excess * granted[group]
    # Rounding must not leave anyone a hair above her target.
    is_over = (means + fees > targets).any(axis=0) & ~is_short[group]
    fees[is_over] -= 2 * np.spacing(np.maximum(means, targets).max(axis=0))[is_over]
    return fees

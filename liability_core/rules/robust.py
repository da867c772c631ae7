"""Shares and fees under which few parties lose in any of many worlds, by a linear program.

In a world, a party's mean bill for what is shared is Σ share × the source's pooled loss, plus her
fee, which is linear in the unknowns. She is promised a part of that world's saving. The program
minimises the weighted sum of the amounts by which those promises are missed.

HiGHS is given the dual of that program. There, a promise is a bounded variable and not a row, so
the basis has the size of the shares and not that of all worlds and parties.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from liability_core.arrays import Array, Flags, Floats
from liability_core.errors import ModelError

# Together, the parties that have a choice bear at least this much of each shock, in equal parts.
CHOOSERS_SHARE = 0.1
# Each party is promised this part of the share that a world saves.
_PROMISE_IF_WRONG = 0.25
_PROMISE_IF_LISTED = 0.5
# A listed world has a second promise, which is all but binding. It is of this part of the saving,
# or of as much more as it takes to pass the party's doubt, up to the whole.
_LEAST_IF_LISTED = 0.15
_WEIGHT_OF_THE_LEAST = 1000.0
# If even those cannot all be kept, a third promise sees to it that the miss makes nobody lose. It
# is of this part of the second, and outweighs the second promise to the smallest party.
_BARE_GAIN = 0.01
_WEIGHT_OF_NO_LOSS = 30_000.0
# A party counts as if she paid at least this part of today's shared loss.
_SMALLEST_PART = 0.002
# Of terms that keep the promises equally well, this prefers those with smaller fees.
_COST_OF_A_FEE = 0.01
# A share below this is an error of the solver's, and counts as 0.
_DUST = 1e-9


@dataclass(frozen=True)
class Outlooks:
    """What one group of parties faces in each world. An array has a row for each world."""

    # By party: what she pays today, less what she would keep.
    today: Floats
    # By source: the mean loss that is shared.
    pooled: Floats
    # Whether the world has the listed losses and rates.
    is_listed: Flags
    # By party, for the listed worlds alone: how far chance and rounding may move what she gains.
    doubt: Floats


class Pairs(NamedTuple):
    """Each pair of a source and a party that it reaches, and whether she then has a choice."""

    source: Array
    party: Array
    has_choice: Flags


def fit_shares(pairs: Pairs, outlooks: Outlooks) -> tuple[Floats, Floats]:
    """Return each pair's share and each party's fee. A source's shares sum to 1, and fees to 0."""
    floors = _floors(pairs)
    free = 1.0 - np.bincount(pairs.source, floors).astype(np.float64)
    scale = max(np.abs(outlooks.today).sum(axis=1).max(), outlooks.pooled.sum(axis=1).max())
    parties = outlooks.today.shape[1]
    extra = np.zeros(len(floors))
    fees = np.zeros(parties)
    if scale > 0:
        scaled = replace(
            outlooks,
            today=outlooks.today / scale,
            pooled=outlooks.pooled / scale,
            doubt=outlooks.doubt / scale,
        )
        extra, fees = _solve(pairs, floors, free, scaled)
    # Where nothing is ever shared, the program leaves the shares open, and they are made equal.
    is_idle = outlooks.pooled.sum(axis=0)[pairs.source] == 0
    extra = np.where(is_idle, 1.0, np.where(extra > _DUST, extra, 0))
    extra *= (free / np.bincount(pairs.source, extra))[pairs.source]
    return floors + extra, fees * scale


def _floors(pairs: Pairs) -> Floats:
    """Return each pair's least share. It has a little to spare, as shares are later rounded."""
    choosers = np.bincount(pairs.source, pairs.has_choice)[pairs.source]
    floors: Floats = pairs.has_choice * CHOOSERS_SHARE * (1 + _DUST) / np.maximum(choosers, 1)
    return floors


class _Promises(NamedTuple):
    """Each promise is made in one world to all parties. Arrays have a row for each."""

    pooled: Floats
    # By party: the most that she should pay, and what each unit above that costs.
    targets: Floats
    costs: Floats


def _promises(outlooks: Outlooks) -> _Promises:
    today = outlooks.today
    is_listed = outlooks.is_listed
    whole = today.sum(axis=1)
    saved = np.maximum(whole - outlooks.pooled.sum(axis=1), 0)
    saving = np.divide(saved, whole, out=np.zeros_like(whole), where=whole > 0)

    listed = np.flatnonzero(is_listed)
    world = np.concatenate([np.arange(len(whole)), listed, listed])
    fair = today * saving[:, None]
    usual_gains = fair * np.where(is_listed, _PROMISE_IF_LISTED, _PROMISE_IF_WRONG)[:, None]
    least_gains = np.maximum(_LEAST_IF_LISTED * fair[listed], outlooks.doubt)
    least_gains = np.minimum(least_gains, fair[listed])
    gains = np.vstack([usual_gains, least_gains, _BARE_GAIN * least_gains])
    weights = np.repeat(
        [1.0, _WEIGHT_OF_THE_LEAST, _WEIGHT_OF_NO_LOSS], [len(whole), len(listed), len(listed)]
    )

    # A miss counts for more if the party is small, but not so much that the large ones insure her.
    usual = np.maximum(today[listed].mean(axis=0), 0)
    part = np.maximum(usual / (usual.sum() or 1), _SMALLEST_PART)
    return _Promises(
        outlooks.pooled[world], today[world] - gains, np.outer(weights, 1 / np.sqrt(part))
    )


def _solve(pairs: Pairs, floors: Floats, free: Floats, outlooks: Outlooks) -> tuple[Floats, Floats]:
    """Return each pair's share above its floor, and each party's fee.

    The dual has a price for each promise to each party, from 0 to its cost; one for each source's
    shares summing to 1; and one for the fees summing to 0. Shares and fees are its multipliers.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    pooled, targets, costs = _promises(outlooks)
    promises, parties = targets.shape
    count = len(floors)
    # What a pair's whole share adds to the bill under each promise.
    columns = np.arange(promises) * parties + pairs.party[:, None]
    rows = np.repeat(np.arange(count), promises)
    bills = sparse.csr_array(
        (pooled[:, pairs.source].T.ravel(), (rows, columns.ravel())), (count, targets.size)
    )
    of_source = sparse.csr_array((np.ones(count), (np.arange(count), pairs.source)))
    of_party = sparse.hstack([sparse.eye_array(parties)] * promises)
    balance = sparse.csr_array(np.ones((parties, 1)))
    fee_cost = _COST_OF_A_FEE * costs[0] * promises
    answer = linprog(
        c=np.concatenate([targets.ravel() - floors @ bills, -free, [0]]),
        A_ub=sparse.block_array(
            [[-bills, of_source, None], [-of_party, None, balance], [of_party, None, -balance]]
        ),
        b_ub=np.concatenate([np.zeros(count), fee_cost, fee_cost]),
        bounds=np.column_stack(
            [
                np.append(np.zeros(costs.size), np.full(len(free) + 1, -np.inf)),
                np.append(costs.ravel(), np.full(len(free) + 1, np.inf)),
            ]
        ),
        method="highs-ds",
    )
    if not answer.success:
        raise ModelError(f"the solver found no shares ({answer.message})")
    extra, paid, received = np.split(-answer.ineqlin.marginals, [count, count + parties])
    return extra, paid - received

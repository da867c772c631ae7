"""The linear program behind the rule robust, against the same program written the plain way."""

import numpy as np
import pytest
from scipy.optimize import linprog

from liability_core.rules import robust
from liability_core.rules.robust import Outlooks, Pairs, fit_shares


def random_case(seed, sources=3, parties=5, worlds=8):
    generator = np.random.default_rng(seed)
    reaches = generator.random((sources, parties)) < 0.7
    reaches[:, 0] = True
    source, party = np.nonzero(reaches)
    pairs = Pairs(source, party, generator.random(len(source)) < 0.5)
    today = generator.lognormal(0, 1.5, parties) * generator.uniform(0.5, 1.5, (worlds, parties))
    parts = generator.dirichlet(np.ones(sources), worlds)
    pooled = parts * today.sum(axis=1, keepdims=True) * generator.uniform(0.7, 1, (worlds, 1))
    return pairs, Outlooks(today, pooled, np.arange(worlds) < 2, np.full((2, parties), 0.02))


@pytest.mark.parametrize("seed", range(8))
def test_the_answer_from_the_dual_is_the_best_one_of_the_primal(seed):
    pairs, outlooks = random_case(seed)
    shares, fees = fit_shares(pairs, outlooks)
    choosers = np.bincount(pairs.source, pairs.has_choice)[pairs.source]
    floors = pairs.has_choice * 0.1 / np.maximum(choosers, 1)
    assert (shares >= floors).all()
    assert np.bincount(pairs.source, shares) == pytest.approx(1)
    assert fees.sum() == pytest.approx(0, abs=1e-6)

    pooled, targets, costs = robust._promises(outlooks)
    promises, parties = targets.shape
    bills = pooled[:, None, pairs.source] * (pairs.party == np.arange(parties)[:, None])
    bills = bills.reshape(targets.size, -1)
    fee_costs = robust._COST_OF_A_FEE * costs[0] * promises
    of_party = np.tile(np.eye(parties), (promises, 1))
    # The unknowns are the shares, the fees paid, the fees received, and the misses.
    others = 2 * parties + targets.size
    sums = [[*(pairs.source == s), *[0] * others] for s in range(pooled.shape[1])]
    balance = [0] * len(shares) + [1] * parties + [-1] * parties + [0] * targets.size
    best = linprog(
        np.concatenate([0 * shares, fee_costs, fee_costs, costs.ravel()]),
        np.hstack([bills, of_party, -of_party, -np.eye(targets.size)]),
        targets.ravel(),
        [*sums, balance],
        [1] * len(sums) + [0],
        [(floor, None) for floor in floors] + [(0, None)] * others,
    )
    misses = np.maximum(bills @ shares + of_party @ fees - targets.ravel(), 0)
    assert misses @ costs.ravel() + np.abs(fees) @ fee_costs == pytest.approx(best.fun, rel=1e-4)


def test_promises_that_cannot_all_be_kept_are_missed_so_that_nobody_loses():
    """The small party's fair bill of 0.9 in one world would leave the large one with 8.1."""
    pairs = Pairs(np.array([0, 0]), np.array([0, 1]), np.array([False, False]))
    today = np.array([[9, 1], [8.05, 1.95]])
    outlooks = Outlooks(today, np.full((2, 1), 9.0), np.ones(2, bool), np.ones((2, 2)))
    shares, fees = fit_shares(pairs, outlooks)
    assert (shares * 9 + fees < today).all()


def test_where_nothing_is_shared_there_are_equal_shares_and_no_fees():
    pairs = Pairs(np.array([0, 0]), np.array([0, 1]), np.array([False, False]))
    outlooks = Outlooks(
        np.zeros((2, 2)), np.zeros((2, 1)), np.array([True, False]), np.ones((1, 2))
    )
    shares, fees = fit_shares(pairs, outlooks)
    assert (shares.tolist(), fees.tolist()) == ([0.5, 0.5], [0, 0])

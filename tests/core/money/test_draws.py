"""Seeded draws of losses."""

import math

import numpy as np
import pytest
from scipy import stats

from liability_core.money.draws import edge_keys, hash_text, lognormal, uniform


def keys(seed=0):
    ids = hash_text(
        np.arange(0, 201, 2), np.frombuffer(b"".join(b"%02d" % i for i in range(100)), np.uint8)
    )
    return edge_keys(seed, np.repeat(ids[:1], 99), ids[:-1], ids[1:])


def test_draws_follow_their_distributions():
    flat = uniform(keys(), 0, 1000, 5.0, 15.0)
    factors = lognormal(keys(), 0, 1000, np.full(99, 2.0), 0.5) / 2
    assert stats.kstest(flat.ravel(), stats.uniform(5, 10).cdf).pvalue > 0.001
    assert stats.kstest(np.log(factors).ravel(), stats.norm(-0.125, 0.5).cdf).pvalue > 0.001
    assert factors.mean() == pytest.approx(1, abs=0.006)


def test_edges_scenarios_and_seeds_are_uncorrelated():
    draws, reseeded = (uniform(keys(seed), 0, 4000, 0.0, 1.0) for seed in (0, 1))
    assert np.abs(np.corrcoef(draws.T) - np.eye(99)).max() < 0.08
    assert abs(np.corrcoef(draws[1:].ravel(), draws[:-1].ravel())[0, 1]) < 0.008
    assert abs(np.corrcoef(draws.ravel(), reseeded.ravel())[0, 1]) < 0.008


def test_a_draw_does_not_depend_on_its_neighbours():
    whole = uniform(keys(), 0, 50, 0.0, 1.0)
    np.testing.assert_array_equal(uniform(keys()[10:20], 30, 40, 0.0, 1.0), whole[30:40, 10:20])
    baseline = np.arange(99.0)
    whole = lognormal(keys(), 0, 50, baseline, 1.0)
    np.testing.assert_array_equal(lognormal(keys()[::7], 3, 9, baseline[::7], 1.0), whole[3:9, ::7])


def splitmix(x):
    x %= 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def standard_normal(key, scenario):
    """The recipe of a draw, in Python's integers and `math`."""
    golden = 0x9E3779B97F4A7C15
    bits = splitmix(key ^ splitmix((scenario + 1) * golden))
    first, second = (((own >> 12) + 0.5) / 2**52 for own in (bits, splitmix(bits + golden)))
    return math.sqrt(-2 * math.log(first)) * math.cos(2 * math.pi * second)


@pytest.mark.parametrize("sigma", [0.1, 1.0, 5.0])
def test_lognormal_draws_follow_their_recipe_to_12_digits(sigma):
    normal = np.array([[standard_normal(key, s) for key in keys().tolist()] for s in range(7, 57)])
    expected = 3 * np.exp(sigma * normal - sigma**2 / 2)
    np.testing.assert_allclose(lognormal(keys(), 7, 57, np.full(99, 3.0), sigma), expected, 1e-12)

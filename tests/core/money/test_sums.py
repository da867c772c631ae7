"""Sums whose bits do not depend on the order of their terms."""

from fractions import Fraction

import numpy as np
import pytest

from liability_core.money.sums import Sums

SLOTS = 5


def summed(slots, terms):
    sums = Sums.zeros(SLOTS)
    sums.add(np.array(slots, np.int32), np.array(terms))
    return sums


def sample(sigma):
    generator = np.random.default_rng(sigma)
    return generator.integers(0, SLOTS, 2000), generator.lognormal(0, sigma, 2000)


@pytest.mark.parametrize("sigma", [1, 10, 100])
def test_floats_sum_to_the_last_place_of_the_exact_sum(sigma):
    slots, terms = sample(sigma)
    exact = [float(sum(map(Fraction, terms[slots == slot]))) for slot in range(SLOTS)]
    np.testing.assert_array_max_ulp(summed(slots, terms).floats(), np.array(exact), 1)


@pytest.mark.parametrize("sigma", [1, 10, 100])
def test_shuffled_parts_merge_into_the_same_bits(sigma):
    slots, terms = sample(sigma)
    merged = Sums.zeros(SLOTS)
    for some in np.array_split(np.random.default_rng(0).permutation(len(terms)), 300):
        part = summed(slots[some], terms[some])
        merged.merge(part.touched(), part.rows[part.touched()])
    assert merged.floats().tolist() == summed(slots, terms).floats().tolist()


def test_integers_sum_exactly_past_64_bits():
    generator = np.random.default_rng(0)
    slots = generator.integers(0, SLOTS, 2000)
    terms = generator.integers(0, 10**18, 2000)
    exact = [sum(terms[slots == slot].tolist()) for slot in range(SLOTS)]
    assert min(exact) > 2**64
    assert summed(slots, terms).integers().tolist() == exact


def test_the_smallest_and_the_largest_doubles_are_added():
    totals = summed([0, 0, 0, 1, 1], [5e-324, 5e-324, 5e-324, 8e307, 8e307])
    assert totals.floats().tolist() == [1.5e-323, 1.6e308, 0, 0, 0]


def test_a_term_of_zero_touches_its_slot():
    assert summed([1, 3], [0.0, 2.0]).touched().tolist() == [1, 3]

"""Splitting a whole amount by largest remainder."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest

from liability_core.money.apportion import find_cuts, round_at, split_exactly
from tests import oracles


def cases(top):
    random = Random(top)
    for _ in range(400):
        scores = [random.choice([0, 1, 1, 2, 3, 999_983]) for _ in range(random.randint(1, 12))]
        scores[0] += 1
        agents = random.sample(range(50), len(scores))
        total = random.randint(0, top)
        shares = {a: Fraction(total * s, sum(scores)) for a, s in zip(agents, scores, strict=True)}
        expected = oracles.rounded(shares, 0)
        layout = np.array([total]), np.array([0, len(scores)])
        yield (
            layout,
            np.array(agents, np.int32),
            np.array(scores),
            [expected.get(a, 0) for a in agents],
        )


@pytest.mark.parametrize("top", [20, 10**6, 10**18 - 1])
def test_exact_splits_follow_largest_remainder_then_id(top):
    for layout, agents, scores, expected in cases(top):
        assert split_exactly(*layout, agents, scores).tolist() == expected


def split_with_noise(top):
    """Each case's right split, its split by weights that are slightly off, and if that is sure."""
    noise = np.random.default_rng(0)
    for (totals, offsets), _, scores, expected in cases(top):
        weights = scores / scores.sum() * (1 + noise.uniform(-9e-11, 9e-11, len(scores)))
        cuts = find_cuts(totals, np.zeros(1, np.int32), offsets, weights)
        yield expected, round_at(totals * weights, cuts.cut).tolist(), not cuts.in_doubt[0]


@pytest.mark.parametrize("top", [20, 10**6])
def test_a_split_by_inexact_weights_is_mostly_sure_and_then_right(top):
    sure = [
        (expected, split_up) for expected, split_up, is_sure in split_with_noise(top) if is_sure
    ]
    assert len(sure) >= 200
    assert all(split_up == expected for expected, split_up in sure)


def test_a_total_past_the_weights_accuracy_is_never_sure():
    assert not any(is_sure for _, _, is_sure in split_with_noise(10**17))

from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from liability_core.ledger.shares import WeightedShares
from liability_core.money.amounts import first_unbalanced, to_units
from liability_core.money.apportion import find_cuts, round_at, split_exactly
from tests import oracles


def cases(top):
    random = Random(top)
    for _ in range(400):
        scores = [random.choice([0, 1, 1, 2, 3, 999_983]) for _ in range(random.randint(1, 12))]
        scores[0] += 1
        agents, total = random.sample(range(50), len(scores)), random.randint(0, top)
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


def test_floats_round_half_up_as_they_are_written():
    random = Random(0)
    texts = ["2.675", "1.005", "0.125", "0.285", "0", "0.29"]
    texts += [
        f"{random.randrange(10 ** random.randint(1, 11))}.{random.randrange(1000):03}"
        for _ in range(5000)
    ]
    units, changed = to_units(np.array([float(text) for text in texts]), 2)
    expected = [(Decimal(text) * 100).quantize(1, ROUND_HALF_UP) for text in texts]
    assert units.tolist() == expected
    assert changed.tolist() == [Decimal(t) * 100 != e for t, e in zip(texts, expected, strict=True)]


@pytest.mark.parametrize(
    ("sums", "totals", "expected"),
    [
        ([10**17, 10**17 + 1], [10**17, 10**17], 1),
        ([10**17 - 1], [10**17], 0),
        ([0, 7], [0, 7], None),
        ([1 + 1e-10, 1 - 1e-8], [1.0, 1.0], 1),
        ([1.0, np.nan], [1.0, 1.0], 1),
        ([0.0, 0.0], [0.0, 5e-324], None),
    ],
)
def test_units_balance_exactly_and_floats_within_a_billionth(sums, totals, expected):
    assert first_unbalanced(np.array(sums), np.array(totals)) == expected


@pytest.mark.parametrize(("least", "its_agents"), [(8.0, [3, 5]), (1e-300, [3])])
def test_weighted_shares_have_no_row_for_a_bill_of_zero(least, its_agents):
    patterns = np.array([0, 2]), np.array([3, 5], np.int32), np.array([1.0, 1e-100])
    shares = WeightedShares(np.zeros(3, np.int32), np.array([least, 0.0, 16.0]), *patterns)
    rows = shares.rows(slice(0, 3)).without_zeros()
    assert rows.sizes().tolist() == [len(its_agents), 0, 2]
    assert rows.agents.tolist() == [*its_agents, 3, 5]
    assert rows.sums().tolist() == [least, 0, 16]

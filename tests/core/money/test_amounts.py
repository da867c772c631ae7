"""Rounding floats to whole units, and checking that sums balance."""

from decimal import ROUND_HALF_UP, Decimal
from random import Random

import numpy as np
import pytest

from liability_core.money.amounts import first_unbalanced, to_units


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

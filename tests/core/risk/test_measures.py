"""The measures of risk, against brute force."""

from fractions import Fraction

import numpy as np
import pytest

from liability_core.ledger.shares import WeightedShares
from liability_core.risk import measures
from liability_core.risk.bills import Bills, Portion
from liability_core.risk.measures import gini
from liability_core.risk.moments import moments
from tests import oracles
from tests.core.bills import stream_of as stream


def risk(bills, payers):
    return measures.measure(bills, moments(bills, payers), np.array([0.05, 0.01]))[0]


def sample(count):
    generator = np.random.default_rng(count)
    columns = [
        generator.lognormal(0, 3, count),
        generator.integers(0, 4, count),
        generator.random(count) * (generator.random(count) < 0.03),
        1 + generator.integers(0, 100, count) * 2.0**-52,
        10.0 ** generator.integers(-200, 90, count),
        np.zeros(count),
    ]
    return np.column_stack(columns)


@pytest.mark.parametrize("count", [1, 20, 100, 3000])
@pytest.mark.parametrize("weighted", [False, True])
def test_measures_match_their_definitions(count, weighted):
    amounts = sample(count)
    odds = np.random.default_rng(1).integers(0, 9, count) if weighted else np.ones(count, int)
    whole = int(odds.sum()) + 7 * weighted
    measured = risk(stream(amounts, odds / whole, 700), amounts.shape[1])
    for agent, column in enumerate(amounts.T):
        points = [(Fraction(x), Fraction(int(n), whole)) for x, n in zip(column, odds, strict=True)]
        expected = oracles.risk(points)
        assert measured.var[agent].tolist() == [expected["var_95"], expected["var_99"]]
        assert measured.tvar[agent] == pytest.approx(
            [expected["tvar_95"], expected["tvar_99"]], 1e-12, 0
        )
        assert measured.mean[agent] == pytest.approx(expected["mean_liability"], 1e-13, 0)
        assert measured.mean_square[agent] == pytest.approx(
            expected["mean_square_liability"], 1e-13
        )
        assert measured.std[agent] == pytest.approx(expected["std_liability"], 1e-12, 1e-15)
        assert measured.maximum[agent] == column.max()


def test_results_are_identical_however_the_stream_is_cut():
    amounts = sample(5000)
    probability = np.full(5000, 1 / 5000)
    whole, cut = (risk(stream(amounts, probability, block), 6) for block in (5000, 137))
    for name, values in vars(whole).items():
        np.testing.assert_array_equal(values, getattr(cut, name))


def test_a_small_spread_about_a_large_mean_keeps_its_deviation():
    amounts = 1e9 + np.tile([[-0.01], [0.01]], (500, 1))
    measured = risk(stream(amounts, np.full(1000, 1e-3), 1000), 1)
    assert measured.std[0] == pytest.approx(0.01, rel=1e-4)
    assert measured.standard_error[0] == pytest.approx(amounts.std(ddof=1) / 1000**0.5, rel=1e-4)


def test_gini_is_half_the_relative_mean_difference():
    values = np.random.default_rng(0).random(9)
    expected = np.abs(values[:, None] - values).mean() / values.mean() / 2
    measured = gini(np.array([*values, 0, 0, 0, 5]), np.array([0, 9, 11, 13]))
    assert measured == pytest.approx([expected, 0, 0.5])


def test_shared_patterns_count_like_their_rows_even_where_products_underflow():
    totals = np.tile([0, 1e-200, 3.0, 5.0], 30)
    weights = np.array([0.0, 1e-200, 0.5])
    pattern = (
        np.zeros(120, np.int32),
        totals,
        np.array([0, 3]),
        np.arange(3, dtype=np.int32),
        weights,
    )
    probability = np.full(120, 1 / 120)
    piece = Bills(np.arange(120, dtype=np.int32), probability, WeightedShares(*pattern))
    shared = risk(lambda: [Portion(120, [piece])], 3)
    spelt_out = risk(stream(np.outer(totals, weights), probability, 120), 3)
    for name, values in vars(shared).items():
        np.testing.assert_array_equal(values, getattr(spelt_out, name))
    assert shared.var[:, 0].tolist() == [0, 5e-200, 2.5]

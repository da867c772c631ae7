"""The functions behind lognormal draws agree with `math` to 12 digits."""

import math

import numba
import numpy as np
import pytest

from liability_core.money.elementary import cos_of_turn, exp, log


def in_a_compiled_loop(function, values):
    @numba.njit(error_model="numpy")
    def apply(values, results):
        for k in range(len(values)):
            results[k] = function(values[k])

    results = np.empty(len(values))
    apply(np.array(values), results)
    return results


def spread(low, high):
    return np.random.default_rng(0).uniform(low, high, 5000).tolist()


@pytest.mark.parametrize(
    ("function", "reference", "values"),
    [
        (log, math.log, [*spread(0, 1), *np.exp(spread(-700, 700)), 2.0**-53, 1 - 2.0**-53, 1.0]),
        (exp, math.exp, [*spread(-1, 1), *spread(-700, 700), -700.0, 0.0, 700.0]),
    ],
    ids=["log", "exp"],
)
def test_the_logarithm_and_the_exponential_have_12_significant_digits(function, reference, values):
    expected = [reference(value) for value in values]
    np.testing.assert_allclose(in_a_compiled_loop(function, values), expected, rtol=1e-12)


def test_the_cosine_has_12_decimals():
    turns = [*spread(0, 1), 0.0, 0.25, 0.5, 0.75, 1.0]
    expected = [math.cos(2 * math.pi * turn) for turn in turns]
    np.testing.assert_allclose(in_a_compiled_loop(cos_of_turn, turns), expected, rtol=0, atol=1e-12)

"""A year's figures, against Panjer's recursion and against simulated years."""

import numpy as np
import pytest
from scipy import stats

from liability_core.ledger.shares import WeightedShares
from liability_core.risk.atoms import atoms
from liability_core.risk.bills import Bills, Portion
from liability_core.risk.measures import Calendar, measure
from liability_core.risk.moments import moments
from tests.core.bills import stream_of

PERIODS = np.array([2.0, 10.0, 100.0, 250.0])
# Each is a rate a year, and the whole amounts of equally likely bills.
SHOCKS = {
    "rare": (0.03, [0, 100, 250, 900]),
    "frequent": (200.0, [1, 2, 2, 5, 11]),
    "heavy-tailed": (2.0, [3_000 // k for k in range(1, 1001)]),
}
each_kind = pytest.mark.parametrize(("rate", "bills"), SHOCKS.values(), ids=SHOCKS)


def years_of(rates, bills):
    """Every payer has the same bills, at her own rate."""
    amounts = np.tile(np.array(bills, float)[:, None], len(rates))
    stream = stream_of(amounts, np.full(len(bills), 1 / len(bills)), 500)
    calendar = Calendar(np.array(rates), PERIODS)
    return measure(stream, moments(stream, len(rates)), np.array([0.01]), calendar)[1]


def panjer(rate, bills, size=5000):
    """P(a year's sum is s), for each s below `size`."""
    severity = np.bincount(bills, minlength=size) / len(bills)
    weighted = rate * np.arange(size) * severity
    mass = np.zeros(size)
    mass[0] = np.exp(-rate * (1 - severity[0]))
    for s in range(1, size):
        mass[s] = weighted[s:0:-1] @ mass[:s] / s
    return mass


def simulated_years(rate, bills, count):
    """Each year's sum, and its largest bill."""
    generator = np.random.default_rng(0)
    amounts, repeats = np.unique(bills, return_counts=True)
    arrivals = generator.poisson(rate * repeats / len(bills), (count, len(amounts)))
    return arrivals @ amounts, np.where(arrivals, amounts, 0).max(axis=1)


@each_kind
def test_totals_match_panjers_recursion_within_the_stated_accuracy(rate, bills):
    measured = years_of([rate], bills)
    below = np.cumsum(panjer(rate, bills))
    totals = np.searchsorted(below, 1 - 1 / PERIODS)
    mean = rate * np.mean(bills)
    tvars = totals + (mean - np.array([(1 - below[:q]).sum() for q in totals])) * PERIODS
    assert measured.mean_total[0] == pytest.approx(mean, rel=1e-12)
    assert measured.total[0] == pytest.approx(totals, rel=0.005, abs=1e-4 * totals[-1])
    assert measured.total_tvar[0] == pytest.approx(tvars, rel=0.005)


@each_kind
def test_the_largest_bill_is_the_least_that_a_year_stays_within(rate, bills):
    def stays_within(amount):
        return np.exp(-rate * np.mean(np.array(bills) > amount))

    amounts = sorted({0, *bills})
    expected = [next(x for x in amounts if stays_within(x) >= 1 - 1 / t) for t in PERIODS]
    assert years_of([rate], bills).largest_bill[0].tolist() == expected


@each_kind
def test_simulated_years_pass_each_figure_once_in_its_period(rate, bills):
    count = 50_000
    measured = years_of([rate], bills)
    sums, largest = simulated_years(rate, bills, count)
    fewest, most = stats.binom(count, 1 / PERIODS).interval(0.9999)
    for simulated, figures in ((sums, measured.total[0]), (largest, measured.largest_bill[0])):
        assert np.all((simulated[:, None] > figures * 1.005).sum(axis=0) <= most)
        assert np.all((simulated[:, None] >= figures * 0.995).sum(axis=0) >= fewest)


def test_one_amount_at_each_payers_own_rate_gives_poissons_quantiles():
    rates = np.array([0.2, 7.0, 3000.0])
    expected = 40 * stats.poisson(rates[:, None]).ppf(1 - 1 / PERIODS)
    np.testing.assert_allclose(years_of(rates, [40]).total, expected, rtol=0.005)


def test_a_payer_who_is_never_shocked_has_nothing_in_any_year():
    for figures in vars(years_of([0.0], [40])).values():
        assert figures.tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize("events", [20, 20_000], ids=["bills kept", "bills merged"])
def test_weighted_shares_give_the_atoms_of_the_bills_that_they_stand_for(events):
    generator = np.random.default_rng(0)
    weights = np.array([[4, 3, 1, 0], [0, 1, 2, 5]]) / 8
    source = generator.integers(0, 2, events, np.int32)
    totals = generator.uniform(1, 4, events) * generator.integers(0, 3, events)
    probability = generator.dirichlet(np.ones(events))
    patterns = np.array([0, 4, 8]), np.tile(np.arange(4, dtype=np.int32), 2), weights.ravel()
    shares = WeightedShares(source, totals, *patterns)
    weighted = [Portion(events, [Bills(np.arange(events, dtype=np.int32), probability, shares)])]
    spelt_out = stream_of(weights[source] * totals[:, None], probability, 500)
    known = moments(spelt_out, 4)
    wanted = np.array([True, True, False, True])
    measured = atoms(lambda: weighted, known, wanted)
    expected = atoms(spelt_out, known, wanted)
    assert len(expected.amounts) > 10
    for values, other in zip(measured, expected, strict=True):
        np.testing.assert_array_equal(values, other)


@pytest.mark.parametrize("amounts", [3, 10**6], ids=["many equal bills", "none"])
def test_a_payers_few_bills_are_in_the_order_of_amount_and_then_probability(amounts):
    generator = np.random.default_rng(1)
    bills = generator.integers(1, amounts + 1, (40, 3)).astype(float)
    probability = generator.integers(1, 9, 40) / 512
    stream = stream_of(bills, probability, 7)
    measured = atoms(stream, moments(stream, 3), np.ones(3, np.bool_))
    expected = [
        pair for values in bills.T for pair in sorted(zip(values, probability, strict=True))
    ]
    assert list(zip(measured.amounts, measured.probability, strict=True)) == expected

"""VaR and TVaR of any groups at any levels, against sorting all the bills."""

import numpy as np
import pytest

from liability_core.ledger.shares import LedgerRows, WeightedShares
from liability_core.risk.bills import Bills, Portion
from liability_core.risk.measures import Calendar, measure
from liability_core.risk.moments import moments
from tests.core.bills import stream_of

EVENTS = 40_000
# How many of the equally likely events lie in each tail.
TAILS = np.array([8000, 2000, 400, 20])
# Agent 3 is in no group.
GROUPS = np.array([1, 0, 1, -1, 0], np.int32)


def assert_matches_sorting(stream, bills):
    """`bills` has the shape (events, payers)."""
    measured = measure(stream, moments(stream, bills.shape[1]), TAILS / EVENTS)[0]
    falling = np.sort(bills, axis=0)[::-1]
    np.testing.assert_array_equal(measured.var, falling[TAILS].T)
    np.testing.assert_allclose(measured.tvar.T, [falling[:n].mean(axis=0) for n in TAILS], 1e-11)
    np.testing.assert_allclose(measured.mean, bills.mean(axis=0), 1e-11)
    np.testing.assert_allclose(measured.std, bills.std(axis=0), 1e-10)


def grouped_stream(shares):
    scenario = np.arange(EVENTS, dtype=np.int32)
    probability = np.full(EVENTS, 1 / EVENTS)
    bills = [
        Bills(scenario[events], probability[events], grouped)
        for events, grouped in shares.by_payer(GROUPS)
    ]
    return lambda: [Portion(EVENTS, bills)]


def by_group(amounts):
    return np.column_stack([amounts[:, group == GROUPS].sum(axis=1) for group in (0, 1)])


def test_a_group_is_measured_on_its_summed_bills():
    generator = np.random.default_rng(0)
    amounts = generator.lognormal(0, 2, (EVENTS, 5)) * generator.integers(0, 2, (EVENTS, 5))
    (block,) = stream_of(amounts, np.ones(EVENTS), EVENTS)()
    assert_matches_sorting(grouped_stream(block.bills[0].shares), by_group(amounts))


def test_whole_bills_that_many_events_share_take_no_more_passes():
    amounts = np.random.default_rng(2).integers(1, 4, EVENTS)
    rows = LedgerRows(np.arange(EVENTS + 1), np.zeros(EVENTS, np.int32), amounts)
    bills = Bills(np.arange(EVENTS, dtype=np.int32), np.full(EVENTS, 1 / EVENTS), rows)
    passes = []

    def stream():
        passes.append(1)
        return [Portion(EVENTS, [bills])]

    assert_matches_sorting(stream, amounts[:, None])
    assert len(passes) == 3  # The moments, one histogram, and what lies above each VaR.


def test_a_group_under_fixed_weights_is_measured_on_its_summed_bills():
    generator = np.random.default_rng(1)
    weights = np.array([[4, 2, 1, 1, 0], [0, 1, 0, 4, 3]]) / 8
    source = generator.integers(0, 2, EVENTS, np.int32)
    totals = generator.integers(0, 10**6, EVENTS)
    patterns = np.array([0, 5, 10]), np.tile(np.arange(5, dtype=np.int32), 2), weights.ravel()
    shares = WeightedShares(source, totals.astype(float), *patterns)
    assert_matches_sorting(grouped_stream(shares), by_group(weights[source] * totals[:, None]))


@pytest.mark.parametrize("direction", [1, -1], ids=["rising", "falling"])
def test_bills_in_an_order_that_misleads_the_guess_give_the_same_tails(direction):
    # The first bills of a falling stream suggest a VaR far above the true one.
    bills = np.sort(np.random.default_rng(2).lognormal(0, 2, (EVENTS, 2)), axis=0)[::direction]
    assert_matches_sorting(stream_of(bills, np.full(EVENTS, 1 / EVENTS), 1000), bills)


def awkward_bills(generator, events):
    """A column for each kind of payer."""
    spread = generator.lognormal(0, 2, events)
    return np.column_stack(
        [
            spread,
            spread * (generator.random(events) < 0.03),
            generator.integers(0, 4, events),
            1 + generator.random(events) * 1e-4,
            np.where(generator.random(events) < 0.002, 1e30, spread),
            np.full(events, 7),
            np.zeros(events),
        ]
    )


@pytest.mark.parametrize("events", [30, 20_000])
@pytest.mark.parametrize("unevenness", [0, 1, 30], ids=["even", "uneven", "some next to nothing"])
@pytest.mark.parametrize("rate", [0.0, 0.02, 3.0])
def test_the_bounds_that_a_years_atoms_give_change_no_tail(events, unevenness, rate):
    generator = np.random.default_rng(3)
    bills = awkward_bills(generator, events)
    odds = generator.lognormal(0, unevenness, events)
    stream = stream_of(bills, odds / odds.sum(), 3000)
    known = moments(stream, bills.shape[1])
    levels = TAILS / EVENTS
    calendar = Calendar(np.full(bills.shape[1], rate), np.array([2.0, 100.0]))
    risk, years = measure(stream, known, levels, calendar)
    alone = measure(stream, known, np.append(levels, calendar.tail_shares()[0]))[0]
    np.testing.assert_array_equal(np.hstack([risk.var, years.largest_bill]), alone.var)
    np.testing.assert_array_equal(risk.tvar, alone.tvar[:, : len(levels)])

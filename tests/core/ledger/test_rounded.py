"""The compact form of exact money gives back every bill of the plain rounding."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from liability_core.ledger.rounded import RoundedShares, compress
from liability_core.ledger.shares import Patterns
from liability_core.ledger.weighted import share_totals
from liability_core.risk.bills import Bills, Portion
from liability_core.risk.grid import SCENARIOS_AT_ONCE, grid_of
from liability_core.risk.moments import moments
from tests import oracles

# Two sources' scores by agent. Equal scores make remainders tie.
SCORES = [{0: 1, 2: 1, 3: 1}, {4: 7, 1: 2, 2: 2, 0: 999_983, 5: 31}]
PATTERNS = Patterns(
    np.array([0, 3, 8]),
    np.array([agent for scores in SCORES for agent in scores], np.int32),
    np.array([score / sum(scores.values()) for scores in SCORES for score in scores.values()]),
)
EVENTS = 200


def plain_bills(scores, total):
    whole = sum(scores.values())
    owed = oracles.rounded({a: Fraction(total * s, whole) for a, s in scores.items()}, 0)
    return {agent: int(owed.get(agent, 0)) for agent in scores}


def booked(top):
    """Random events in compact form, and each one's bills by the largest remainder."""
    generator = np.random.default_rng(top)
    pattern = generator.integers(0, 2, EVENTS, np.int32)
    totals = generator.integers(0, top, EVENTS)
    plain = [plain_bills(SCORES[k], int(total)) for k, total in zip(pattern, totals, strict=True)]
    bills = np.array([bill for owed in plain for bill in owed.values()])
    cuts, corrections = compress(pattern, totals, PATTERNS, bills)
    return RoundedShares(pattern, totals, *PATTERNS, cuts, *corrections), plain


def spelt_out(shares, first=0, last=EVENTS):
    rows = shares.rows(slice(first, last))
    agents, bills = (np.split(flat, rows.offsets[1:-1]) for flat in (rows.agents, rows.amounts))
    return [
        dict(zip(a.tolist(), b.tolist(), strict=True)) for a, b in zip(agents, bills, strict=True)
    ]


@pytest.mark.parametrize("top", [10, 10**6, 10**18])
def test_every_bill_comes_back(top):
    shares, plain = booked(top)
    assert spelt_out(shares) == plain
    assert spelt_out(shares, 70, 130) == plain[70:130]
    assert shares.sums().tolist() == shares.totals.tolist()


@pytest.mark.parametrize("top", [10**6, 10**18])
@pytest.mark.parametrize(
    ("payer_of", "stays_compact"),
    [
        ([-1, -1, 0, -1, -1, 1], False),
        ([0, 1, 0, -1, 1, 1], False),
        ([-1, -1, 0, 1, 2, -1], True),
        ([-1] * 6, False),
    ],
)
def test_a_payer_owes_the_bills_of_its_agents(top, payer_of, stays_compact):
    shares, plain = booked(top)
    expected = [{} for _ in plain]
    for by_agent, by_payer in zip(plain, expected, strict=True):
        for agent, bill in by_agent.items():
            if (payer := payer_of[agent]) >= 0:
                by_payer[payer] = by_payer.get(payer, 0) + bill
    [(events, regrouped)] = shares.by_payer(np.array(payer_of, np.int32))
    assert events == slice(0, EVENTS)
    assert spelt_out(regrouped) == expected
    assert isinstance(regrouped, RoundedShares) == stays_compact


def test_only_totals_past_the_precision_of_floats_need_corrections():
    assert len(booked(10**6)[0].correction) == 0
    assert len(booked(10**18)[0].correction) > EVENTS


@pytest.mark.parametrize("top", [10, 10**6, 10**18])
@pytest.mark.parametrize("spacing", [1, 2**26])
def test_shared_totals_give_the_plain_bills_however_large_the_agents_numbers(top, spacing):
    given, plain = booked(top)
    patterns = PATTERNS._replace(agents=PATTERNS.agents * spacing)
    scores = [np.array(list(of_source.values())) for of_source in SCORES]
    shares = share_totals(given.pattern, given.totals, patterns, scores.__getitem__)
    assert spelt_out(shares) == [{a * spacing: bill for a, bill in owed.items()} for owed in plain]


@pytest.mark.parametrize("top", [10, 10**6, 10**15, 10**18, 1.0])
@pytest.mark.parametrize("share_shocked", [0.1, 0.6, 1])
@pytest.mark.parametrize("payer_of", [[0, 1, 2, 3, 4, 5], [-1, -1, 0, 1, 2, -1]])
def test_a_grid_gives_the_moments_of_the_rows_to_the_bit(top, share_shocked, payer_of):
    generator = np.random.default_rng(0)
    scenarios = 2 * SCENARIOS_AT_ONCE + 5
    is_shocked = generator.random((scenarios, 2)) < share_shocked
    scenario, pattern = (places.astype(np.int32) for places in is_shocked.nonzero())
    totals = (generator.random(len(pattern)) ** 9 * top).astype(type(top))
    totals[::17] = 0
    scores = [np.array(list(of_source.values())) for of_source in SCORES]
    shares = share_totals(pattern, totals, PATTERNS, scores.__getitem__)
    [(events, shares)] = shares.by_payer(np.array(payer_of, np.int32))
    bills = Bills(scenario, generator.random(len(pattern)) / len(pattern), shares)
    assert (grid_of(bills, scenarios) is None) == (share_shocked == 0.1)
    ours, plain = (
        moments(lambda given=given: [Portion(scenarios, [given])], max(payer_of) + 1)
        for given in (bills, replace(bills, shares=shares.rows(events)))
    )
    for name, values in vars(plain).items():
        np.testing.assert_array_equal(getattr(ours, name), values, name)


def test_events_that_share_a_scenario_and_a_source_get_no_grid():
    shares = booked(10**6)[0]
    assert grid_of(Bills(np.arange(EVENTS, dtype=np.int32), np.ones(EVENTS), shares), EVENTS)
    assert not grid_of(Bills(np.zeros(EVENTS, np.int32), np.ones(EVENTS), shares), EVENTS)

"""Draws whose losses move together."""

import polars as pl
import pytest

from liability_jobs import run_tables
from tests.jobs.brute_force import frame
from tests.jobs.rules.games import assert_equal_but_for_one_play


def test_correlation_keeps_each_mean_and_spread_and_fattens_the_tail():
    chain = frame("from to loss", [("a", "b", 1), ("b", "c", 1)])

    def drawn(distribution):
        return run_tables(chain, draws=20_000, distribution=distribution, rules=["local", "equal"])

    plain = drawn("lognormal:0.5")
    correlated = drawn("lognormal:0.5,0.6")
    assert_equal_but_for_one_play(plain, drawn("lognormal:0.5,0"))
    steps = correlated["cancellations"].filter(rule="local")
    losses = steps.pivot("from_agent", index="scenario_id", values="loss").drop("scenario_id")
    assert losses.mean().row(0) == pytest.approx((1, 1), abs=0.015)
    logs = losses.select(pl.all().log())
    assert logs.std().row(0) == pytest.approx((0.5, 0.5), abs=0.01)
    assert logs.corr()["a"][1] == pytest.approx(0.6, abs=0.015)
    tails = [side["summary"].filter(rule="equal")["tvar_99"][0] for side in (plain, correlated)]
    assert tails[1] > 1.1 * tails[0]


def test_correlation_saves_as_much_as_the_spread_that_is_left():
    edges = frame("from to loss", [("s", "i", 1), ("s", "t", 3), ("i", "t", 2)])
    losses = [
        run_tables(
            edges, draws=200_000, distribution=spec, rules=["shapley", "local"], tables="comparison"
        )
        for spec in ("lognormal:1,0.75", "lognormal:0.5")
    ]
    one, other = (side["comparison"]["expected_loss"].to_list() for side in losses)
    assert one == pytest.approx(other, rel=0.01)

"""Settling under `externality`, which needs assessed losses."""

import polars as pl
import pytest

from liability_jobs import InputError, settle_tables
from tests.jobs.brute_force import frame
from tests.jobs.rules.games import GROUP


def test_externality_settles_with_assessments_and_a_second_loss_is_refused():
    lost = frame("scenario_id from to loss", [("x", "s", "a", 1), ("x", "a", "t", 100)])
    assessed = frame("scenario_id from to loss", [("x", "b", "t", 20)])
    result = settle_tables(GROUP, lost, scenarios=assessed, rules="externality", out="o")
    result.verify()
    assert result["ledger"].collect()["agent", "liability"].rows() == [("s", 101)]
    with pytest.raises(InputError, match=r"with a loss of 100.0, but .* assesses it at 7"):
        settle_tables(
            GROUP, lost, scenarios=lost.with_columns(loss=pl.Series([1, 7])), rules="pro-rata"
        )
    with pytest.raises(InputError, match="give them with --scenarios"):
        settle_tables(GROUP, lost, rules="pro-rata")

"""Compare a row of years with Panjer's recursion."""

import pytest

from tests.jobs import brute_force

PERIODS = [10, 20, 50, 100, 200, 250]


def assert_measures(row, rates, scale=1):
    """Within the stated accuracy. The amounts in `rates` are multiplied by `scale`."""
    expected = brute_force.yearly_measures(rates, row["return_period"])
    floor = 1e-4 * brute_force.yearly_measures(rates, PERIODS[-1])["total"] + 1e-9
    for name in ("mean_total", "largest_bill"):
        assert row[name] * scale == pytest.approx(expected[name]), (name, row)
    for name in ("total", "total_tvar"):
        assert row[name] * scale == pytest.approx(expected[name], 0.005, floor), (name, row)

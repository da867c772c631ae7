"""The rows of a ledger that is held as totals and weights."""

import numpy as np
import pytest

from liability_core.ledger.shares import WeightedShares


@pytest.mark.parametrize(("least", "its_agents"), [(8.0, [3, 5]), (1e-300, [3])])
def test_weighted_shares_have_no_row_for_a_bill_of_zero(least, its_agents):
    patterns = np.array([0, 2]), np.array([3, 5], np.int32), np.array([1.0, 1e-100])
    shares = WeightedShares(np.zeros(3, np.int32), np.array([least, 0.0, 16.0]), *patterns)
    rows = shares.rows(slice(0, 3)).without_zeros()
    assert rows.sizes().tolist() == [len(its_agents), 0, 2]
    assert rows.agents.tolist() == [*its_agents, 3, 5]
    assert rows.sums().tolist() == [least, 0, 16]

"""The helpers for arrays."""

import numpy as np
import pytest

from liability_core.arrays import count_up


@pytest.mark.parametrize("sizes", [[], [0], [2, 0, 3, 1]])
@pytest.mark.parametrize("start", [0, 1])
def test_count_up_starts_again_in_each_group(sizes, start):
    places = count_up(np.array(sizes, np.int64), start)
    assert places.dtype == np.int32
    assert places.tolist() == [start + k for size in sizes for k in range(size)]

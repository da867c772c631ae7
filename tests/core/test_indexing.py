"""The compiled `take` and `repeat` give what NumPy gives, for short arrays and long ones."""

import numpy as np
import pytest

from liability_core._native.indexing import SHORT, count_up, repeat, take

pytestmark = pytest.mark.parametrize("size", [0, SHORT - 1, SHORT, 3 * SHORT])
CODES = np.arange(100, 150, dtype=np.int32)


def counts_of(size):
    """Zeros, and counts on both sides of the kernel's stride."""
    return np.random.default_rng(size).choice([0, 1, 15, 16, 17, 40], size)


@pytest.mark.parametrize("lowest", [0, -1])
def test_take(size, lowest):
    rows = np.random.default_rng(size).integers(lowest, len(CODES), size, np.int32)
    assert take(CODES, rows).tolist() == [CODES[row] for row in rows]


def test_take_refuses_a_row_past_the_end(size):
    rows = np.append(np.zeros(size, np.int32), np.int32(len(CODES)))
    with pytest.raises(IndexError):
        take(CODES, rows)


def test_repeat(size):
    codes, counts = np.arange(size, dtype=np.int32)[::-1], counts_of(size)
    assert repeat(codes, counts).tolist() == np.repeat(codes, counts).tolist()


def test_count_up(size):
    counts = counts_of(size)
    assert count_up(counts, start=1).tolist() == [k + 1 for n in counts for k in range(n)]

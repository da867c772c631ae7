"""A result for the tests to export."""

import polars as pl
import pytest

from liability_jobs import settle_tables
from tests.support import TRIANGLE


@pytest.fixture
def settled():
    """The end customer t loses 100.04, of which s bears 75.03 and i 25.01."""
    lost = pl.DataFrame({"scenario_id": "fire", "from": "s", "to": "t", "loss": 100.04})
    settle_tables(pl.DataFrame(TRIANGLE), lost, decimals=2, out="o")

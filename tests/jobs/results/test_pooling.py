"""The pool of a published result, against sums made by hand."""

from decimal import Decimal

import polars as pl
import pytest

from liability_jobs.results.pooling import Pooling

SHARERS = pl.DataFrame({"network_id": ["north", "south"], "agent": ["s", "i"]})
# The rows of an event need not lie together, and a member's namesake may be an outsider.
STEPS = [
    ("north", "fire", "s", "9999999999999999.98"),
    ("south", "fire", "s", "4.00"),
    ("north", "flood", "i", "0.25"),
    ("south", "fire", "i", "0.50"),
    ("north", "fire", "i", "0.01"),
    ("south", "fire", "i", "0.25"),
]


@pytest.mark.parametrize(("kind", "number"), [(pl.Decimal(18, 2), Decimal), (pl.Float64, float)])
def test_only_what_members_cancel_is_pooled(kind, number):
    steps = pl.DataFrame(STEPS, ["network_id", "scenario_id", "from_agent", "loss"], orient="row")
    steps = steps.cast({"loss": kind}).with_columns(source=pl.lit("s"), rule=pl.lit("shapley"))
    pooled = Pooling(SHARERS).pooled_losses(steps)
    assert pooled.schema["shared"] == kind
    assert pooled.select("network_id", "scenario_id", "shared").rows() == [
        ("north", "fire", number("9999999999999999.98")),
        ("north", "flood", 0),
        ("south", "fire", number("0.75")),
    ]
    assert Pooling(SHARERS).pooled_losses(steps.clear()).is_empty()

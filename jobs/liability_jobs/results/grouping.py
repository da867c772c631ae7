"""The keys that a result's rows are grouped by, and the sums over them."""

from collections.abc import Iterable

import polars as pl

BY_RULE = ["network_id", "rule"]
EDGE = ["network_id", "from_agent", "to_agent"]
BY_EDGE = [*BY_RULE, "from_agent", "to_agent"]
BY_PARTY = [*BY_RULE, "party"]


def summed(parts: Iterable[pl.LazyFrame], keys: list[str]) -> pl.DataFrame:
    """Return the sums of the other columns by `keys`, holding only one part at a time."""
    sums = [part.group_by(keys).sum().collect(engine="streaming") for part in parts]
    return pl.concat(sums).group_by(keys).sum().sort(keys)


def expected_loss(amount: str) -> pl.Expr:
    """Return the column `expected_loss`: the column `amount` times each row's probability."""
    return (pl.col(amount).cast(pl.Float64) * pl.col("probability")).alias("expected_loss")

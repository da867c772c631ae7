"""Whether two tables give the same amounts."""

import polars as pl

from liability_core.money.amounts import BALANCE

SHOWN = 5
# Below this, a double has lost digits to underflow.
_TINY = 1e-300


def differ(a: pl.Expr, b: pl.Expr, size: pl.Expr, exact: bool) -> pl.Expr:
    """At all for exact money, and otherwise by more than a share of `size`."""
    if exact:
        return a != b
    return ~((a - b).abs() <= BALANCE * size.abs() + _TINY) | a.is_nan() | b.is_nan()


def name(row: dict[str, object], keys: list[str]) -> str:
    return ", ".join(f"{key.removesuffix('_id')} {row[key]!r}" for key in keys)


def disagreements(
    what: str, keys: list[str], one: tuple[str, pl.DataFrame], other: tuple[str, pl.DataFrame]
) -> list[str]:
    """Each frame is named, and has `keys` and then one amount, which is summed by them."""
    sums = [
        frame.group_by(keys).agg(pl.col(frame.columns[-1]).sum().alias(side))
        for side, (_, frame) in (("one", one), ("other", other))
    ]
    both = sums[0].join(sums[1], keys, "full", coalesce=True).fill_null(0)
    wrong = both.filter(differ(pl.col("one"), pl.col("other"), pl.col("other"), exact=False))
    return [
        f"for {name(row, keys)}, {what} is {row['one']} in {one[0]}, but {row['other']} in "
        f"{other[0]}"
        for row in wrong.sort(keys).head(SHOWN).iter_rows(named=True)
    ]

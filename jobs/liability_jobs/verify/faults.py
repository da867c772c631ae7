"""How faults are found in frames, and put into words."""

from collections.abc import Sequence

import polars as pl

from liability_core.money.amounts import BALANCE

SHOWN = 5
# Below this, a double has lost digits to underflow.
TINY = 1e-300


def differ(a: pl.Expr, b: pl.Expr, size: pl.Expr, exact: bool = False) -> pl.Expr:
    """Return the test that two amounts differ.

    Exact money may not differ at all, and other amounts only by a small share of `size`. A null
    differs from any number.
    """
    if exact:
        return a.ne_missing(b)
    is_close = ((a - b).abs() <= BALANCE * size.abs() + TINY) & (a - b).is_finite()
    return ~is_close.fill_null(a.is_null() & b.is_null())


def passes(smaller: str | pl.Expr, larger: str | pl.Expr, slack: float = BALANCE) -> pl.Expr:
    """Return the test that the first is larger than the second, by more than the share `slack`."""
    one, other = (pl.col(side) if isinstance(side, str) else side for side in (smaller, larger))
    return one.cast(pl.Float64) > other.cast(pl.Float64) * (1 + slack) + TINY


def name(row: dict[str, object], keys: Sequence[str]) -> str:
    return ", ".join(f"{key.removesuffix('_id')} {row[key]!r}" for key in keys)


def faults_in(
    rows: pl.DataFrame, is_wrong: pl.Expr | bool, keys: Sequence[str], what: str
) -> list[str]:
    """Return a sentence for each of the first few rows that are wrong.

    `what` says what is wrong, and may name the row's columns in braces.
    """
    wrong = rows.filter(is_wrong)
    faults = [
        f"for {name(row, keys)}, {what.format_map(row)}"
        for row in wrong.sort(keys).head(SHOWN).iter_rows(named=True)
    ]
    if len(wrong) > SHOWN:
        faults.append(f"... and {len(wrong) - SHOWN:,} more like that")
    return faults


def grouped(rows: pl.DataFrame, keys: Sequence[str], *figures: pl.Expr) -> pl.DataFrame:
    """Group the rows with the streaming engine, which is much faster if there are many groups."""
    return rows.lazy().group_by(keys).agg(figures).collect(engine="streaming")


def repeats(rows: pl.DataFrame, keys: Sequence[str], table: str) -> list[str]:
    """Return the faults where several rows have the same keys."""
    if rows.select(keys).hash_rows().n_unique() == len(rows):  # Then no two keys are the same.
        return []
    counts = grouped(rows, keys, pl.len())
    return faults_in(counts, pl.col("len") > 1, keys, f"{table} has {{len}} rows")


def variations(rows: pl.DataFrame, keys: Sequence[str], column: str, table: str) -> list[str]:
    """Return the faults where rows with the same keys do not all have the same value."""
    counts = rows.group_by(keys).agg(pl.col(column).n_unique())
    return faults_in(counts, pl.col(column) > 1, keys, f"{table} has more than one {column}")


def strangers(
    keys: Sequence[str], one: tuple[str, pl.DataFrame], other: tuple[str, pl.DataFrame]
) -> list[str]:
    """Return a fault for the keys that the first of two named frames has, and the second lacks."""
    name_of_one, rows = one
    name_of_other, known = other
    alone = rows.select(keys).join(known.select(keys), keys, "anti").unique()
    what = f"there is a row in {name_of_one}, but none in {name_of_other}"
    return faults_in(alone, True, keys, what)


def disagreements(
    what: str, keys: Sequence[str], one: tuple[str, pl.DataFrame], other: tuple[str, pl.DataFrame]
) -> list[str]:
    """Return the faults where two named frames have different sums by `keys`.

    Each frame has the columns `keys`, and then the one amount that is summed.
    """
    name_of_one, rows = one
    name_of_other, other_rows = other
    sides = [
        rows.select(*keys, one=pl.last(), other=0.0),
        other_rows.select(*keys, one=0.0, other=pl.last()),
    ]
    both = grouped(pl.concat(sides, how="vertical_relaxed"), keys, pl.col("one", "other").sum())
    is_wrong = differ(pl.col("one"), pl.col("other"), pl.col("other"))
    what = f"{what} is {{one}} in {name_of_one}, but {{other}} in {name_of_other}"
    return faults_in(both, is_wrong, keys, what)

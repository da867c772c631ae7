"""The lines of a matrix that are no agents: totals, codes and years.

The block is the rows and columns whose ids correspond. What lies outside it is often a real source
or sink, such as households, so a line is left out only if its name and its values both say so. If
only one of them does, the user decides. Everything here is about columns; rows are transposed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Flags, Floats, first_true
from liability_jobs.model.coded import texts
from liability_jobs.read.layout.columns import simplify
from liability_jobs.read.values.spellings import like_totals, matching, mention_totals

# Published totals are rounded. They must be this close to the sum, in all but this share of rows.
_TOLERANCE, _STRAY_ROWS = 0.01, 0.1
_CODE_WORDS = (
    r"(^|\PL)(codes?|id|no|nr|number|index|row|line|naics|isic|nace|cpa|sic|código|codice|kod"
    r"|year|jahr|année|año|anno|ano|period)(\PL|$)|code$"
)
_FIRST_YEAR, _LAST_YEAR = 1900, 2100
# Fewer rows than this show no pattern.
_FEWEST_ROWS = 3


class Verdict(NamedTuple):
    """A column that is no agent, or may be none."""

    column: int
    # Such as "totals".
    holds: str
    is_certain: bool


def judge_columns(amounts: Floats, row_ids: list[str], ids: list[str]) -> list[Verdict]:
    """`amounts` has a row for each of `row_ids`, and a column for each of `ids`."""
    in_block, row_in_block = _among(ids, row_ids), _among(row_ids, ids)
    verdicts = list(_codes(amounts[row_in_block], ids, in_block))
    others = np.setdiff1d(np.arange(len(ids)), [verdict.column for verdict in verdicts])

    is_named, row_is_named = (_flags(names, mention_totals) for names in (ids, row_ids))
    # Where two totals cross, the cell may hold either's sum.
    columns = np.ascontiguousarray(amounts[~row_is_named].T)
    may_be_blank = ~row_in_block[~row_is_named]
    totals = _sums(columns, others, in_block, is_named, may_be_blank)
    others = np.setdiff1d(others, totals)
    totals += _sums(columns, others[::-1], in_block, is_named, may_be_blank)
    verdicts += [Verdict(column, "totals", bool(is_named[column])) for column in totals]

    # A total of columns that are not all here still passes each of those that are.
    largest = columns[others[~is_named[others]]].max(axis=0, initial=0)
    is_just_the_word = _flags(ids, like_totals)
    for column in np.setdiff1d(np.flatnonzero(is_named), totals).tolist():
        is_filled = (columns[column] > 0) & (largest > 0)
        is_largest = (columns[column] >= largest)[is_filled].all() and is_filled.sum() > 1
        if is_just_the_word[column] or (is_largest and not in_block[column]):
            verdicts.append(Verdict(column, "totals", is_certain=False))
    return verdicts


def _among(ids: list[str], others: list[str]) -> Flags:
    known = set(others) - {""}
    return np.array([name in known for name in ids], np.bool_)


def _flags(ids: list[str], places_of: Callable[[pa.Array], Array]) -> Flags:
    return np.isin(np.arange(len(ids)), places_of(texts(ids)))


def _codes(block_rows: Floats, ids: list[str], in_block: Flags) -> Iterator[Verdict]:
    """Every row of the block has a code or a year, and it is a whole number."""
    is_named = _flags(ids, lambda labels: matching(labels, _CODE_WORDS, ignore_case=True))
    first_of_block = first_true(in_block) or 0
    for column in np.flatnonzero(~in_block).tolist():
        values = block_rows[:, column]
        if is_named[column] and (not len(values) or not (values[1:] > 0).all()):
            if simplify(ids[column]) in ("code", "year"):
                yield Verdict(column, "codes or years", is_certain=False)
        elif is_named[column]:
            is_whole = bool((values == values.round()).all())
            yield Verdict(column, "codes or years", is_whole and column < first_of_block)
        elif (
            len(values) >= _FEWEST_ROWS and (values > 0).all() and (values == values.round()).all()
        ):
            is_year = _FIRST_YEAR <= values[0] <= _LAST_YEAR and (values == values[0]).all()
            is_rising = (np.diff(values) > 0).all()
            if is_year or (is_rising and column < first_of_block):
                yield Verdict(column, "codes or years", is_certain=False)


class _RunningSum:
    """Of some consecutive columns."""

    def __init__(self, rows: int) -> None:
        self.sums, self.terms, self.columns = np.zeros(rows), np.zeros(rows, np.int64), 0

    def add(self, column: Floats) -> None:
        self.sums += column
        self.terms += column > 0
        self.columns += bool(column.any())

    def explains(self, column: Floats, is_named: bool, may_be_blank: Flags) -> bool:
        """Whether the column is this sum; and without a name that says so, not by mere chance."""
        is_used = (column > 0) | ((self.sums > 0) & ~may_be_blank)
        is_equal = is_used & (np.abs(column - self.sums) <= _TOLERANCE * column)
        equal = np.count_nonzero(is_equal)
        if not equal or equal < (1 - _STRAY_ROWS) * np.count_nonzero(is_used):
            return False
        if is_named:
            return True
        if self.columns < 2 or equal < max(2, np.count_nonzero(self.sums) / 2):
            return False
        return bool((self.terms[is_equal] > 1).any() or len(set(column[is_equal])) >= _FEWEST_ROWS)


def _sums(
    columns: Floats, order: Array, in_block: Flags, is_named: Flags, may_be_blank: Flags
) -> list[int]:
    """The columns that add up those before them in this order, leaving out other totals.

    They may add up all of those, or those since the last total, or those since the block.
    """
    rows = columns.shape[1]
    every, since_total, since_block = _RunningSum(rows), _RunningSum(rows), _RunningSum(rows)
    totals = []
    for column in order.tolist():
        values, running = columns[column], (every, since_total, since_block)
        if any(earlier.explains(values, is_named[column], may_be_blank) for earlier in running):
            totals.append(column)
            since_total = _RunningSum(rows)
            continue
        for earlier in running:
            earlier.add(values)
        if in_block[column]:
            since_block = _RunningSum(rows)
    return totals

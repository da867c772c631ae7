"""The lines of a matrix that are no agents: totals, codes and years.

The block is the rows and columns whose ids correspond. What lies outside it is often a real source
or sink, such as households, so a line is left out only if its name and its values both say so. If
only one of them does, the user decides; and if chance can explain it, the line stays, with a
warning. Everything here is about columns; rows are transposed.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array, Flags, Floats, first_true
from liability_jobs.model.coded import texts
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.values.spellings import like_totals, matching, mention_totals
from liability_jobs.tools.convert.labels import Axis

# Published totals are rounded, so they may differ from the sum by this share of themselves.
_TOLERANCE = 0.01
# A column is still a total if it misses the sum in this share of the rows.
_STRAY_ROWS = 0.1
# The title of a column of codes. "Line" is one, but "Line 1" and "Assembly line" are agents.
_CODE_TITLE = (
    r"^([ ._#-]*(id|no|nr|number|index|row|line|naics|isic|nace|cpa|sic|código|codice|kod"
    r"|year|jahr|année|año|anno|ano|period))+[ .:#]*$"
    r"|(codes?|_id|(sector|industry|product|firm|company) id)$"
)
_CODES = "codes or years"
_FIRST_YEAR, _LAST_YEAR = 1900, 2100
# Fewer rows than this show no pattern.
_FEWEST_ROWS = 3
# Fewer values than this may be in rising order by chance.
_FEWEST_RISING = 8
# A sum without a name that says so is refused if chance gives it less often than once in so many.
_LONG_ODDS = 10_000


class Action(Enum):
    """What becomes of a line that does not look like an agent."""

    LEAVE_OUT = auto()
    ASK = auto()
    WARN = auto()


class Verdict(NamedTuple):
    """A column that is no agent, or may be none."""

    column: int
    # Such as "totals".
    holds: str
    action: Action


def judge_columns(amounts: Floats, rows: Axis, columns: Axis) -> list[Verdict]:
    """Return a verdict on each column that looks like totals, codes or years.

    `amounts` has a row for each id of `rows`, and a column for each id of `columns`.
    """
    in_block = _among(columns.ids, rows.ids)
    row_in_block = _among(rows.ids, columns.ids)
    verdicts = list(_codes(amounts, row_in_block, columns.ids, in_block))
    codes = [verdict.column for verdict in verdicts if verdict.action is not Action.WARN]
    terms = np.setdiff1d(np.arange(len(in_block)), codes)

    is_named, row_is_named = (_flags(axis.titles, mention_totals) for axis in (columns, rows))
    # Where two totals cross, the cell may hold either's sum.
    values = np.compress(~row_is_named, amounts.T, axis=1)
    may_be_blank = ~row_in_block[~row_is_named]
    totals = _sums(values, terms, in_block, is_named, may_be_blank)
    terms = np.setdiff1d(terms, [line for line in totals if totals[line] is not Action.WARN])
    totals |= _sums(values, terms[::-1], in_block, is_named, may_be_blank)
    verdicts += [Verdict(column, "totals", action) for column, action in totals.items()]

    # A column may be the total of columns that are not all here. It is then at least as large as
    # each that is here, unless the missing ones are negative, as imports are. Negative columns can
    # only be missing because the user has ignored them.
    is_term = np.isin(np.arange(len(values)), terms) & ~is_named
    largest = values.max(axis=0, initial=0, where=is_term[:, None])
    is_just_the_word = _flags(columns.ids, like_totals)
    for column in np.setdiff1d(np.flatnonzero(is_named), list(totals)).tolist():
        is_filled = (values[column] > 0) & (largest > 0)
        is_largest = (values[column] >= largest)[is_filled].all() and is_filled.sum() > 1
        may_lack_terms = is_largest or columns.has_ignored
        if is_just_the_word[column] or (may_lack_terms and not in_block[column]):
            verdicts.append(Verdict(column, "totals", Action.ASK))
        elif not in_block[column] or columns.has_ignored:
            verdicts.append(Verdict(column, "totals", Action.WARN))
    return verdicts


def _among(ids: list[str], others: list[str]) -> Flags:
    known = set(others) - {""}
    return np.array([name in known for name in ids], np.bool_)


def _flags(ids: list[str], places_of: Callable[[pa.Array], Array]) -> Flags:
    return np.isin(np.arange(len(ids)), places_of(texts(ids)))


def _codes(
    amounts: Floats, row_in_block: Flags, ids: list[str], in_block: Flags
) -> Iterator[Verdict]:
    """Yield a verdict on each column outside the block that looks like codes or years.

    Such a column has a whole number in every row of the block.
    """
    is_named = _flags(ids, lambda labels: matching(labels, _CODE_TITLE, ignore_case=True))
    first_of_block = first_true(in_block) or 0
    for column in np.flatnonzero(~in_block).tolist():
        values = amounts[row_in_block, column]
        is_whole = (values == values.round()).all()
        is_leading = column < first_of_block
        if is_named[column]:
            is_filled = len(values) > 0 and (values[1:] > 0).all()  # Numbers may start at 0.
            if is_filled and is_whole and is_leading:
                yield Verdict(column, _CODES, Action.LEAVE_OUT)
            elif is_filled or simplify(ids[column]) in ("code", "year"):
                yield Verdict(column, _CODES, Action.ASK)
            else:
                yield Verdict(column, _CODES, Action.WARN)
        elif len(values) >= _FEWEST_ROWS and is_whole and (values > 0).all():
            if _FIRST_YEAR <= values[0] <= _LAST_YEAR and (values == values[0]).all():
                is_round_amount = values[0] % 100 == 0
                yield Verdict(column, _CODES, Action.WARN if is_round_amount else Action.ASK)
            elif is_leading and (np.diff(values) > 0).all():
                is_long = len(values) >= _FEWEST_RISING
                yield Verdict(column, _CODES, Action.ASK if is_long else Action.WARN)


class _RunningSum:
    """The sum of some consecutive columns, row by row."""

    def __init__(self, rows: int) -> None:
        self.sums = np.zeros(rows)
        self.terms = np.zeros(rows, np.int64)
        self.columns = 0

    def add(self, column: Floats) -> None:
        self.sums += column
        self.terms += column > 0
        self.columns += bool(column.any())

    def judge(self, column: Floats, is_named: bool, may_be_blank: Flags) -> Action | None:
        """Return what to do with the column if it equals this sum, and otherwise `None`."""
        is_used = (column > 0) | ((self.sums > 0) & ~may_be_blank)
        gaps = np.abs(column - self.sums)
        is_equal = is_used & (gaps <= _TOLERANCE * column)
        equal = np.count_nonzero(is_equal)
        if not equal or equal < (1 - _STRAY_ROWS) * np.count_nonzero(is_used):
            return None
        if is_named:
            return Action.LEAVE_OUT
        # Without a name that says so, it must add up several columns, in half of the rows or more.
        if self.columns < 2 or equal < max(2, np.count_nonzero(self.sums) / 2):
            return None
        only_copies_cells = (self.terms[is_equal] <= 1).all()
        if only_copies_cells and len(set(column[is_equal])) < _FEWEST_ROWS:
            return None
        return Action.WARN if _may_be_chance(column[is_equal], gaps[is_equal]) else Action.ASK


def _may_be_chance(totals: Floats, gaps: Floats) -> bool:
    """Return whether chance can explain that the `totals` are within `gaps` of their sums.

    By chance, a total of 50 meets a sum exactly about once in 50 times, and within 1 once in 25.
    """
    unit = 1 if (totals == totals.round()).all() else _TOLERANCE * totals.min()
    odds = totals / np.maximum(2 * gaps, unit)
    return bool(np.log(odds).sum() < np.log(_LONG_ODDS))


def _sums(
    columns: Floats, order: Array, in_block: Flags, is_named: Flags, may_be_blank: Flags
) -> dict[int, Action]:
    """Return an action for each column that adds up those before it in `order`, totals aside.

    It may add up all of those, or those since the last total, or those since the block.
    """
    rows = columns.shape[1]
    every = _RunningSum(rows)
    since_total = _RunningSum(rows)
    since_block = _RunningSum(rows)
    totals = {}
    for column in order.tolist():
        values = columns[column]
        running = (every, since_total, since_block)
        actions = (earlier.judge(values, is_named[column], may_be_blank) for earlier in running)
        if action := next(filter(None, actions), None):
            totals[column] = action
        if action in (Action.LEAVE_OUT, Action.ASK):
            since_total = _RunningSum(rows)
            continue
        for earlier in running:
            earlier.add(values)
        if in_block[column]:
            since_block = _RunningSum(rows)
    return totals

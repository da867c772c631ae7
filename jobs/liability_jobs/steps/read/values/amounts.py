"""Losses, probabilities and weights of any stored type become float64, or exact units."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_core.arrays import Amounts, Array, Flags, first_true
from liability_core.money.amounts import EXACT_UNITS, MAX_FLOAT_LOSS, MAX_UNITS, to_units
from liability_jobs.model.coded import Coded, as_flags, take, to_numpy
from liability_jobs.steps.read.raw import NUMBER_CELL
from liability_jobs.steps.read.values.numerals import (
    TWO_READINGS,
    ColumnStyleError,
    NumeralError,
    Numerals,
)
from liability_jobs.steps.read.values.plain_numbers import Form, scan

# An empty cell. A faulty amount is reported and reads as 0, so that it is not also "missing".
MISSING = -1
NEGATIVE = "is negative; give a number of 0 or more"
# With fewer cells than this, reading them one by one takes less time than loading the kernel.
BULK_FROM_ROWS = 2_000
# So many digits are kept that scaling an amount to units does not round it.
_WIDE = Context(prec=2000, rounding=ROUND_HALF_UP)
# A double holds every whole number below this one exactly.
_DOUBLE_EXACT_BELOW = 2**53


@dataclass
class AmountColumn:
    """A column of amounts, and those of its rows that must be reported or recorded."""

    values: Amounts
    # The rows that cannot be used.
    faulty: Array = field(default_factory=lambda: np.empty(0, np.int64))
    # Takes one of those rows, and returns the end of the sentence "the loss ...".
    fault: Callable[[int], str] = str
    # The rows whose amount had more decimal places than are kept.
    rounded: Array = field(default_factory=lambda: np.empty(0, np.int64))
    # The faulty rows that put the whole column in doubt.
    off_style: Array = field(default_factory=lambda: np.empty(0, np.int64))
    # The rows whose text shows which mark is the decimal one.
    decisive: Array = field(default_factory=lambda: np.empty(0, np.int64))
    # If a sign was allowed: the rows that are below 0. `values` has them without the sign.
    negative: Array = field(default_factory=lambda: np.empty(0, np.int64))


def read_amounts(
    values: pa.Array, decimals: int | None, numerals: Numerals, signed: bool = False
) -> AmountColumn:
    """Return a column of any type as floats, or as exact units if `decimals` is given.

    Unless it is `signed`, an amount below 0 is a fault.
    """
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    if _is_numeric(kind):
        values = values.cast(kind)
        if (column := _read_numbers(values, decimals, signed)) is not None:
            return column
    elif kind in (pa.string(), pa.large_string()) and len(values) >= BULK_FROM_ROWS:
        return _read_text(values.cast(pa.string()), decimals, numerals, signed)
    return _read_one_by_one(values, decimals, numerals, signed)


def _read_text(
    cells: pa.Array, decimals: int | None, numerals: Numerals, signed: bool
) -> AmountColumn:
    """Read a column of text, in bulk as far as that is safe.

    Plain numbers are read in bulk if their mark is the column's decimal one. The other cells are
    read one by one.
    """
    forms, floats, units, rounded = scan(cells, decimals)
    if cells.null_count:
        forms[as_flags(cells.is_null())] = Form.OTHER
    for form in range(Form.POINT, len(Form)):
        example = first_true(forms == form)
        if example is not None and not numerals.takes_as_decimal(cells[example].as_py()):
            forms[forms == form] = Form.OTHER
    column = AmountColumn(units if decimals is not None else floats)
    if decimals is None:
        too_long = np.flatnonzero((forms != Form.OTHER) & np.isnan(floats))
        with_points = pc.replace_substring(take(cells, too_long), ",", ".")
        floats[too_long] = to_numpy(with_points.cast(pa.float64()), np.float64)
    is_decisive = (forms == Form.POINT) | (forms == Form.COMMA)
    others = np.flatnonzero(forms == Form.OTHER)
    if len(others):
        rest = _read_one_by_one(take(cells, others), decimals, numerals, signed)
        column.values[others] = rest.values
        rounded[others] = False
        rounded[others[rest.rounded]] = True
        is_decisive[others[rest.decisive]] = True
        column.faulty = others[rest.faulty]
        column.off_style = others[rest.off_style]
        column.negative = others[rest.negative]
        column.fault = lambda row: rest.fault(int(np.searchsorted(others, row)))
    column.rounded = np.flatnonzero(rounded)
    column.decisive = np.flatnonzero(is_decisive)
    return column


def as_text(values: pa.Array) -> Coded:
    """Return a column of any type as text.

    A float becomes its shortest spelling, so a float32 0.1 stays 0.1.
    """
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if not pa.types.is_duration(values.type):  # That would become a count of its ticks.
            return Coded.encode(values.cast(pa.string()))
    return Coded.constant(f"<{values.type}>", len(values))


def _is_numeric(kind: pa.DataType) -> bool:
    return any(
        is_a(kind) for is_a in (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
    )


def _read_numbers(values: pa.Array, decimals: int | None, signed: bool) -> AmountColumn | None:
    """Read a column of stored numbers all at once.

    Return `None` if some value is faulty or needs exact arithmetic.
    """
    if values.type == pa.float32():
        import polars as pl  # It finds the shortest spelling faster than Arrow does.

        values = pl.Series(values).cast(pl.String).cast(pl.Float64).to_arrow()
    elif pa.types.is_decimal(values.type):
        if decimals is not None and values.type.scale > decimals:
            return None
        # A direct cast does not always give the nearest float.
        values = values.cast(pa.string()).cast(pa.float64())
    numbers = to_numpy(values, np.float64, 0, share=True)
    negative = np.flatnonzero(numbers < 0) if signed else np.empty(0, np.int64)
    if len(negative):
        numbers = np.abs(numbers)
    limit = MAX_FLOAT_LOSS if decimals is None else EXACT_UNITS / 10**decimals
    # As unsigned integers, the bits of NaN and of every negative number are past the limit too.
    if numbers.view(np.uint64).max(initial=0) >= np.float64(limit).view(np.uint64):
        numbers += 0.0  # This turns -0.0 into 0.0.
        if not ((numbers >= 0) & (numbers < limit)).all():
            return None
    column = AmountColumn(numbers, negative=negative)
    if decimals is not None:
        column.values, changed = to_units(numbers, decimals)
        column.rounded = np.flatnonzero(changed)
    if values.null_count:
        column.values[as_flags(values.is_null())] = MISSING
    return column


def read_signed(values: pa.Array, numerals: Numerals) -> AmountColumn:
    """Return a column as floats that may be negative. An empty cell reads as 0."""
    column = _read_one_by_one(values, None, numerals, signed=True)
    column.values[column.values == MISSING] = 0
    column.values[column.negative] *= -1
    return column


def _read_one_by_one(
    values: pa.Array, decimals: int | None, numerals: Numerals, signed: bool
) -> AmountColumn:
    """Read each distinct value of a column by itself, in exact arithmetic."""
    kind = values.type
    numeric = _is_numeric(kind)
    coded = as_text(values)
    labels = coded.labels.to_pylist()
    # The extra entry at the end is the one that a null, whose code is -1, looks up.
    amounts = np.full(len(labels) + 1, MISSING, np.float64 if decimals is None else np.int64)
    changed: Flags = np.zeros(len(amounts), np.bool_)
    is_negative: Flags = np.zeros(len(amounts), np.bool_)
    faults = {}
    off_style = []
    decisive = []
    for code, text in enumerate(labels):
        try:
            number = Decimal(text) if numeric else numerals.read(text)
            if signed and number is not None and number.is_signed():
                number = number.copy_abs()
                is_negative[code] = not number.is_zero()
            if number is not None:
                amounts[code], changed[code] = _convert(
                    number, decimals, pa.types.is_floating(kind)
                )
        except NumeralError as fault:
            amounts[code] = 0
            faults[code] = f"{text.removeprefix(NUMBER_CELL)[:60]!r} {fault}"
            if isinstance(fault, ColumnStyleError):
                off_style.append(code)
        else:
            if not numeric and _shows_its_mark(text):
                decisive.append(code)
    return AmountColumn(
        values=amounts[coded.codes],
        faulty=np.flatnonzero(np.isin(coded.codes, list(faults))),
        fault=lambda row: faults[int(coded.codes[row])],
        rounded=np.flatnonzero(changed[coded.codes]),
        off_style=np.flatnonzero(np.isin(coded.codes, off_style)),
        decisive=np.flatnonzero(np.isin(coded.codes, decisive)),
        negative=np.flatnonzero(is_negative[coded.codes]),
    )


def _shows_its_mark(text: str) -> bool:
    has_mark = "." in text or "," in text
    return has_mark and not text.startswith(NUMBER_CELL) and not TWO_READINGS.fullmatch(text)


def _convert(number: Decimal, decimals: int | None, was_float: bool) -> tuple[float, bool]:
    """Return a number as a float or as units, and whether that rounded it to `decimals`.

    Raise `NumeralError` if it is negative, not finite, or too large.
    """
    if not number.is_finite():
        raise NumeralError(f"is {'NaN' if number.is_nan() else 'infinite'}; give a finite number")
    if number < 0:
        raise NumeralError(NEGATIVE)
    if decimals is None:
        if number >= MAX_FLOAT_LOSS:
            raise NumeralError(f"is {MAX_FLOAT_LOSS:.0e} or more; use a larger unit")
        return math.fabs(number), False
    scaled = number.scaleb(decimals, _WIDE)
    units = int(scaled.to_integral_value(context=_WIDE))
    if units >= MAX_UNITS:
        raise NumeralError(f"is too large for DECIMAL(18, {decimals}); use fewer --decimals")
    if was_float and units >= _DOUBLE_EXACT_BELOW:
        raise NumeralError(
            f"is too large for a float to be exact to {decimals} places; "
            "store it as DECIMAL or text, or use fewer --decimals"
        )
    return units, units != scaled

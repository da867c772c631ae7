"""Ids that are one date, written in two ways. In a spreadsheet the two may look the same."""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from liability_jobs.model.coded import take
from liability_jobs.steps.read.values.spellings import matching

# The starts of the months' names, in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
_PART = r"\d{1,4}|\pL{3,10}"
_LIKE_A_DATE = rf"^({_PART})[-/., ]+({_PART})([-/., ]+\d{{1,4}})?([ T]\d\d?:\d\d(:\d\d)?)?$"
# This is much quicker to look for, and rules out most labels.
_START_OF_A_DATE = rf"^(\d{{1,4}}[-/., ]|{'|'.join(_MONTHS)})"
# How a stored date is spelt as an id, with 0 for each digit.
_OUR_SHAPES = {"0000-00-00", "0000-00-00 00:00:00"}
_TIME = re.compile(r"[ T](\d\d?):(\d\d)(?::(\d\d))?$")
# A date that has lost its format shows as the days since this one.
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
_LIKE_A_DAY_NUMBER = r"^[45]\d{4}$"


def one_date_twice(labels: pa.Array) -> Iterator[tuple[str, str]]:
    """Yield pairs of these distinct labels that may be one date, as 2026-03-14 and 14/03/2026.

    Two labels such as 03/04/2026 and 04/03/2026 are no pair, as one writer meant two days by them.
    """
    candidates = take(labels, matching(labels, _START_OF_A_DATE, ignore_case=True))
    dated = take(candidates, matching(candidates, _LIKE_A_DATE))
    if not len(dated):
        return
    day_numbers = take(labels, matching(labels, _LIKE_A_DAY_NUMBER)).to_pylist()
    # A million dates take long to read, and those that are all written in one way need not be.
    shapes = set(pc.replace_substring_regex(dated, r"\d", "0").unique().to_pylist())
    if not day_numbers and (len(shapes) == 1 or shapes <= _OUR_SHAPES):
        return
    moments_of = {label: moments for label in dated.to_pylist() if (moments := _moments(label))}
    for label in day_numbers:
        moments_of[label] = (_SPREADSHEET_EPOCH + datetime.timedelta(int(label)),)
    # Each label is compared with those that have one reading, or the very same readings.
    first_with: dict[tuple[datetime.datetime, ...], str] = {}
    for label, moments in sorted(moments_of.items(), key=lambda item: len(item[1])):
        alike = (first_with.get(key) for key in (moments, *zip(moments)))
        if other := next(filter(None, alike), None):
            yield other, label
        first_with.setdefault(moments, label)


def _moments(label: str) -> tuple[datetime.datetime, ...]:
    """Return each moment that a label may stand for, with day before month first."""
    time = _TIME.search(label)
    hour, minute, second = map(int, time.groups(default="0")) if time else (0, 0, 0)
    parts = re.findall(r"\d+|[^\W\d_]+", _TIME.sub("", label).lower())
    moments = []
    for year, month, day in _orders(parts):
        with suppress(ValueError):
            full_year = int(year) + 2000 if len(year) == 2 else int(year)
            date = datetime.datetime(full_year, _month(month), int(day))
            moments.append(date.replace(hour=hour, minute=minute, second=second))
    return tuple(dict.fromkeys(moments))


def _orders(parts: list[str]) -> list[tuple[str, str, str]]:
    """Return the ways to take the parts for a year, a month and a day."""
    if len(parts) == 2:  # A spreadsheet takes Mar-26 for the first of that month.
        month, year = parts
        return [(year, month, "1")] if month.isalpha() and len(year) in (2, 4) else []
    first, second, third = parts
    if first.isdigit() and len(first) == 4:
        return [(first, second, third)]
    if len(third) == 2 and first.isdigit() and second.isdigit() and len(first + second) < 3:
        return []  # Such as 1.2.10, which is more likely a place in an outline.
    if len(third) in (2, 4):
        return [(third, second, first), (third, first, second)]
    return []


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, starts in enumerate(_MONTHS, 1):
        if re.match(starts, text):
            return number
    raise ValueError(f"{text} is no month")

"""The parts of a page, and the text and widths that its templates need."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import polars as pl

from liability_core.money.amounts import BALANCE
from liability_jobs.display import cell, estimate, in_words, percent
from liability_jobs.results.result import Published

# Widths in em, generous enough for the widest common font.
_DIGIT = 0.65
_CAPITAL = 0.8
_WIDE = 1.05
_NARROW = 0.38
_PADDING = 1.1
_SORT_MARK = 0.9
# The size of a header's font, against that of a cell's.
_HEADER_SIZE = 0.95
# A name is given this much room before it is made to wrap.
_NAME_ROOM = 11
# A settlement without --decimals is shown to this many places.
_USUAL_PLACES = 2


class Style(Enum):
    """How a column's values are written."""

    TEXT = auto()
    # Text that is a number, with just the digits that it was given.
    DIGITS = auto()
    MONEY = auto()
    CHANGE = auto()
    PERCENT = auto()
    # A share that is saved, in whole percent with its sign.
    GAIN = auto()
    NUMBER = auto()


@dataclass(frozen=True)
class Field:
    """A column of a table, with the words that explain it."""

    column: str
    header: str
    style: Style = Style.MONEY
    meaning: str = ""

    @property
    def kind(self) -> str:
        """Return the class of its cells, for the style sheet and the script."""
        return "text" if self.style is Style.TEXT else "number"


@dataclass(frozen=True)
class Table:
    """A table that sorts and searches. A field whose column the rows lack is left out."""

    name: str
    title: str
    rows: pl.DataFrame
    fields: Sequence[Field]
    introduction: str = ""
    most_rows: int = 20_000
    # Whether it is shown only on request.
    is_folded: bool = False
    # The page starts with this many rows, and its script holds the rest.
    first_rows: int = 15
    # On paper it has up to this many, or more if the screen shows more.
    printed_rows: int = 2_000
    # Columns to add up in a last row.
    totals: Sequence[str] = ()


@dataclass(frozen=True)
class Money:
    """How amounts are written throughout a page: to so many `places`, or else as estimates."""

    places: int | None
    currency: str | None

    @classmethod
    def of(cls, result: Published, currency: str | None) -> "Money":
        currency = currency or (result.agreement.currency if result.agreement else None)
        if not result.is_settlement:
            return cls(None, currency)
        return cls(_USUAL_PLACES if result.decimals is None else result.decimals, currency)

    def __call__(self, value: Any) -> str:
        """Write an amount with its currency, for a sentence or a headline."""
        text = in_words(value) if self.places is None else cell(value, self.places)
        return f"{self.currency}\u00a0{text}" if self.currency else text

    def plain(self, value: Any, signed: bool = False) -> str:
        """Write an amount without its currency, for a column of a table."""
        if self.places is not None or value is None:
            return cell(value, self.places or 0, signed)
        return ("+" if signed and value > 0 else "") + estimate(value)


@dataclass(frozen=True)
class Headline:
    """One of the few figures that a page opens with."""

    label: str
    value: str
    note: str = ""
    # "good" or "bad" colours it.
    tone: str = ""


@dataclass(frozen=True)
class Bar:
    """One party in a chart. `length` is from -1 to 1."""

    name: str
    text: str
    length: float


@dataclass(frozen=True)
class Chart:
    """Bars to both sides of a line."""

    title: str
    bars: list[Bar]
    note: str

    @property
    def zero(self) -> float:
        """Return where the line stands, from 0 to 1. The lengths are shares of the same width."""
        return max(-min((bar.length for bar in self.bars), default=0), 0)


@dataclass(frozen=True)
class Part:
    """A section of a page: what it finds, in sentences, and then the tables that show it."""

    name: str
    title: str
    sentences: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


@dataclass
class Page:
    """What a report says, in order."""

    title: str
    subtitle: str
    money: Money
    headlines: list[Headline]
    advice: str
    cautions: list[str]
    chart: Chart | None
    parts: list[Part]
    assumptions: list[str]
    # Each rule's name and meaning. The meanings of the tables' headings follow them.
    rules: dict[str, str]
    # For the script to draw, by network.
    pictures: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    # About the inputs, as the log gave them.
    warnings: list[str] = field(default_factory=list)


class WrittenTable:
    """A table with every cell as text, for the template."""

    def __init__(self, table: Table, money: Money) -> None:
        self.name = table.name
        self.title = table.title
        self.is_folded = table.is_folded
        self.printed_rows = table.printed_rows
        self.fields = [each for each in table.fields if each.column in table.rows.columns]

        shown = table.rows.head(table.most_rows)
        columns = [_texts(shown[each.column].to_list(), each.style, money) for each in self.fields]
        rows = list(zip(*columns, strict=True))
        self.first_rows = rows[: table.first_rows]
        self.later_rows = rows[table.first_rows :]
        self.count = f"Showing {table.first_rows} of {len(rows):,} rows." if self.later_rows else ""
        sums = {column: money.plain(table.rows[column].sum()) for column in table.totals}
        self.totals = []
        if sums:
            self.totals = ["Total", *(sums.get(each.column, "") for each in self.fields[1:])]
        for column, total in zip(columns, self.totals, strict=False):
            column.append(total)
        # The table's width, in em. On a narrower page, the cells are stacked.
        self.width = sum(map(_width, self.fields, columns))
        notes = [table.introduction]
        has_money = any(each.style in (Style.MONEY, Style.CHANGE) for each in self.fields)
        if money.currency and has_money:
            notes.append(f"In {money.currency}.")
        if len(rows) < len(table.rows):
            notes.append(
                f"These are the first {len(rows):,} of {len(table.rows):,} rows; an export has all."
            )
        self.introduction = " ".join(notes).strip()


def _texts(values: list[Any], style: Style, money: Money) -> list[str]:
    def text(value: Any) -> str:
        if style in (Style.TEXT, Style.DIGITS):
            return str(value)
        if style is Style.PERCENT:
            return f"{cell(100 * float(value), 1)}%"
        if style is Style.GAIN and value == -math.inf:
            return "new bill"
        if style is Style.GAIN and value > 1 + BALANCE:  # Nobody saves more than all of a bill.
            return "is paid"
        if style is Style.GAIN:
            return f"{'+' if value > 0 else ''}{percent(value)}"
        if style is Style.NUMBER:
            return f"{value:,}" if isinstance(value, int) else estimate(value)
        return money.plain(value, signed=style is Style.CHANGE)

    return ["–" if value is None else text(value) for value in values]


def _em(text: str) -> float:
    """Return roughly how wide the text is, in em."""

    def one(character: str) -> float:
        if character in "MWmw%@" or unicodedata.east_asian_width(character) in "WF":
            return _WIDE
        if character in " ,.-il":
            return _NARROW
        return _CAPITAL if character.isupper() or character in "+<" else _DIGIT

    return sum(map(one, text))


def _width(column: Field, texts: list[str]) -> float:
    """Return the least width that a column needs, with no number wrapped and no word broken."""
    header = _HEADER_SIZE * max(map(_em, column.header.split())) + _SORT_MARK
    longest = _em(max(texts, key=len, default=""))
    if column.style is Style.TEXT:
        words = {word for text in set(texts) for word in text.split()}
        longest = max(min(longest, _NAME_ROOM), *map(_em, words), 0)
    return max(header, longest) + _PADDING

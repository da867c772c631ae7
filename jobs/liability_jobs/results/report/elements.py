"""The parts of a page, and the text and widths that its templates need."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import polars as pl

from liability_jobs.display import cell, places_for

# Widths in em, generous enough for the widest common font.
_DIGIT, _CAPITAL, _WIDE, _NARROW, _PADDING, _SORT_MARK = 0.65, 0.8, 1.05, 0.38, 1.1, 0.9
_HEADER_SIZE = 0.95
# A name is given this much room before it is made to wrap.
_NAME_ROOM = 11


class Style(Enum):
    """How a column's values are written."""

    TEXT = auto()
    MONEY = auto()
    CHANGE = auto()
    PERCENT = auto()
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
        """The class of its cells, for the style sheet and the script."""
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


@dataclass(frozen=True)
class Money:
    """How amounts are written throughout a page."""

    places: int
    currency: str | None

    def __call__(self, value: Any) -> str:
        text = cell(value, self.places)
        return f"{self.currency}\u00a0{text}" if self.currency else text


@dataclass
class Page:
    """What a report says, in order."""

    title: str
    subtitle: str
    money: Money
    answers: list[str]
    # Each rule's name and meaning.
    rules: dict[str, str]
    tables: list[Table]
    # For the script to draw, by network.
    pictures: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)


class WrittenTable:
    """A table with every cell as text, for the template."""

    def __init__(self, table: Table, money: Money) -> None:
        self.name, self.title, self.is_folded = table.name, table.title, table.is_folded
        self.fields = [each for each in table.fields if each.column in table.rows.columns]
        self.meanings = {each.header: each.meaning for each in self.fields}

        shown = table.rows.head(table.most_rows)
        columns = [
            _texts(shown[each.column].to_list(), each.style, money.places) for each in self.fields
        ]
        rows = list(zip(*columns, strict=True))
        self.first_rows, self.later_rows = rows[: table.first_rows], rows[table.first_rows :]
        self.count = f"Showing {table.first_rows} of {len(rows):,} rows." if self.later_rows else ""
        # In em. On a narrower page, the cells are stacked.
        self.width = sum(map(_width, self.fields, columns))

        notes = [table.introduction]
        has_money = any(each.style in (Style.MONEY, Style.CHANGE) for each in self.fields)
        if money.currency and has_money:
            notes.append(f"The currency is {money.currency}.")
        if len(rows) < len(table.rows):
            notes.append(
                f"These are the first {len(rows):,} of {len(table.rows):,} rows; an export has all."
            )
        self.introduction = " ".join(notes).strip()


def _texts(values: list[Any], style: Style, places: int) -> list[str]:
    if style is Style.TEXT:
        return ["–" if value is None else str(value) for value in values]
    if style is Style.PERCENT:
        return ["–" if value is None else f"{cell(100 * float(value), 1)}%" for value in values]
    if style is Style.NUMBER:
        places = places_for(values)
    return [cell(value, places, signed=style is Style.CHANGE) for value in values]


def _em(text: str) -> float:
    def one(character: str) -> float:
        if character in "MWmw%@" or unicodedata.east_asian_width(character) in "WF":
            return _WIDE
        if character in " ,.-il":
            return _NARROW
        return _CAPITAL if character.isupper() or character in "+<" else _DIGIT

    return sum(map(one, text))


def _width(column: Field, texts: list[str]) -> float:
    """The least that a column needs, with no number wrapped and no word broken."""
    header = _HEADER_SIZE * max(map(_em, column.header.split())) + _SORT_MARK
    longest = _em(max(texts, key=len, default=""))
    if column.style is Style.TEXT:
        words = {word for text in set(texts) for word in text.split()}
        longest = max(min(longest, _NAME_ROOM), *map(_em, words), 0)
    return max(header, longest) + _PADDING

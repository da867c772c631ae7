"""The parts of a page, and their HTML. All text is escaped."""

import json
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from html import escape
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


def inert_json(data: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


def paragraphs(sentences: Sequence[str], tag: str = "p") -> str:
    return "\n".join(f"<{tag}>{escape(sentence)}</{tag}>" for sentence in sentences)


def definitions(meanings: dict[str, str]) -> str:
    items = (
        f"<div><dt>{escape(term)}</dt> <dd>{escape(text)}</dd></div>"
        for term, text in meanings.items()
        if text
    )
    return f"<dl>{''.join(items)}</dl>"


def table_html(table: Table, money: Money) -> tuple[str, float]:
    """The table's section, and the width in em below which its cells must be stacked to fit."""
    fields = [own for own in table.fields if own.column in table.rows.columns]
    shown = table.rows.head(table.most_rows)
    columns = [_texts(shown[own.column].to_list(), own.style, money.places) for own in fields]
    rows = list(zip(*columns, strict=True))
    kinds = ["text" if own.style is Style.TEXT else "number" for own in fields]
    headers = [escape(own.header) for own in fields]

    head = "".join(
        f'<th class="{k}"><button>{h}</button></th>' for k, h in zip(kinds, headers, strict=True)
    )
    body = "\n".join(
        "<tr>"
        + "".join(
            f'<td class="{k}" data-label="{h}">{escape(text)}</td>'
            for k, h, text in zip(kinds, headers, row, strict=True)
        )
        + "</tr>"
        for row in rows[: table.first_rows]
    )
    notes = [table.introduction]
    if money.currency and any(own.style in (Style.MONEY, Style.CHANGE) for own in fields):
        notes.append(f"The currency is {money.currency}.")
    if len(shown) < len(table.rows):
        notes.append(
            f"These are the first {len(shown):,} of {len(table.rows):,} rows; an export has all."
        )
    count = (
        f"Showing {table.first_rows} of {len(rows):,} rows." if len(rows) > table.first_rows else ""
    )
    content = f"""<p>{escape(" ".join(notes).strip())}</p>
{definitions({own.header: own.meaning for own in fields})}
<p class="tools" hidden><input type="search" placeholder="Search" aria-label="Search"></p>
<div class="fit"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>
<p class="quiet"><span class="count">{count}</span>
<button class="more" hidden>Show more</button></p>
<script type="application/json">{inert_json(rows[table.first_rows :])}</script>"""
    title = f"<h2>{escape(table.title)}</h2>"
    if table.is_folded:
        content = f"<details><summary>{title}</summary>{content}</details>"
    else:
        content = title + content
    width = sum(map(_width, fields, columns))
    return f'<section id="{table.name}" class="data">{content}</section>', width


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


def _width(own: Field, texts: list[str]) -> float:
    """The least that a column needs, with no number wrapped and no word broken."""
    header = _HEADER_SIZE * max(map(_em, own.header.split())) + _SORT_MARK
    longest = _em(max(texts, key=len, default=""))
    if own.style is Style.TEXT:
        words = {word for text in set(texts) for word in text.split()}
        longest = max(min(longest, _NAME_ROOM), *map(_em, words), 0)
    return max(header, longest) + _PADDING

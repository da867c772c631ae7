"""Tables as CSV or Parquet files, in which ids stay text.

A spreadsheet runs a CSV cell that starts with = as a formula, and turns 007 into 7, even in
quotes. So such an id is written as ="007", which every spreadsheet shows as it is, and which our
own readers take back. A spreadsheet may also split a line at another separator than ours, so the
id x;=1 is written as ="x;"&"=1", in which nothing after a separator starts a formula.
"""

import io
import re
from itertools import pairwise

import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.steps.read.values.ids import (
    REPLACEMENT_CHARACTER,
    VERBATIM,
    needs_verbatim,
    survives_typing,
)
from liability_jobs.storage.location import Location

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
# Within an id: before any =, and before another sign that follows a usual separator.
_INNER_FORMULA = re.compile(r"""(?<=.)[=＝]|[,;|\t\r\n][\s"]*[-+@＋－＠]""", re.DOTALL)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet may take for a number, a date, a time, a truth value or an error.
_CONVERTED = re.compile(rf"[\d(.,#'$€£¥]|(true|false)$|({_MONTH})[a-z]*[-/ .]?\d", re.IGNORECASE)
_PLAIN_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")
# Excel's limit for text within a formula is 255 characters, and a quote counts twice.
_LITERAL = 120
# A number such as 1.234 could be read as over a thousand. With a 0 after it, it could not.
_TWO_READINGS = r"^(-?[1-9][0-9]{0,2}\.[0-9]{3})(e.*)?$"


def guarded(text: str, for_people: bool) -> str:
    """Return the text as a CSV cell that a spreadsheet will neither run nor change.

    Unless it is `for_people`, the file is for a program to read back, and is guarded only against
    formulas and lost characters.
    """
    is_converted = _CONVERTED.match(text) and not _PLAIN_WHOLE_NUMBER.fullmatch(text)
    has_formula = _FORMULA.match(text) or _INNER_FORMULA.search(text)
    if survives_typing(text) and not has_formula and not (for_people and is_converted):
        return text
    return (VERBATIM if needs_verbatim(text) else "=") + "&".join(map(_term, _parts(text)))


def _parts(text: str) -> list[str]:
    """Cut text into short parts, in which a formula's sign comes only first.

    The character U+FFFD is always a part by itself.
    """
    cuts = {*range(0, len(text), _LITERAL), len(text)}
    cuts.update(match.end() - 1 for match in _INNER_FORMULA.finditer(text))
    for match in re.finditer("\ufffd", text):
        cuts.update(match.span())
    return [text[start:end] for start, end in pairwise(sorted(cuts))]


def _term(part: str) -> str:
    return REPLACEMENT_CHARACTER if part == "\ufffd" else '"' + part.replace('"', '""') + '"'


def with_guarded_text(frame: pl.DataFrame, for_people: bool) -> pl.DataFrame:
    for column in frame.select(pl.col(pl.String)).columns:
        labels = frame[column].drop_nulls().unique().to_list()
        changed = {text: safe for text in labels if (safe := guarded(text, for_people)) != text}
        if changed:
            frame = frame.with_columns(pl.col(column).replace(changed))
    return frame


def check_ending(target: Location) -> None:
    if not target.name.lower().endswith((".csv", ".parquet", ".pq")):
        raise InputError(f"--out {target.short}: name a file that ends in .csv or .parquet")


def table_bytes(frame: pl.DataFrame, target: Location, decimal_comma: bool = False) -> bytes:
    """Return the content of a file for a later command to read, as CSV or Parquet by its ending."""
    content = io.BytesIO()
    if target.name.lower().endswith(".csv"):
        separator = ";" if decimal_comma else ","
        safe = with_guarded_text(frame, for_people=False)
        numbers = pl.col(pl.Float64).cast(pl.String).str.replace(_TWO_READINGS, "${1}0${2}")
        if decimal_comma:
            numbers = numbers.str.replace(".", ",", literal=True)
        safe.with_columns(numbers).write_csv(content, separator=separator)
    else:
        frame.write_parquet(content)
    return content.getvalue()

"""Tables as CSV or Parquet files, in which ids stay text.

A spreadsheet runs a CSV cell that starts with = as a formula, and turns 007 into 7, even in
quotes. So such an id is written as ="007", which every spreadsheet shows as it is, and which our
own readers take back.
"""

import io
import re

import polars as pl

from liability_jobs.errors import InputError
from liability_jobs.read.ids import survives_typing
from liability_jobs.storage.location import Location

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet may take for a number, a date, a time, a truth value or an error.
_CONVERTED = re.compile(rf"[\d(.,#'$€£¥]|(true|false)$|({_MONTH})[a-z]*[-/ .]?\d", re.IGNORECASE)
_PLAIN_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,10}")
# Excel's limit for text within a formula is 255 characters, and a quote counts twice.
_LITERAL = 120


def guarded(text: str, for_people: bool) -> str:
    """A file that a program reads back is guarded only against formulas and lost characters."""
    is_converted = _CONVERTED.match(text) and not _PLAIN_WHOLE_NUMBER.fullmatch(text)
    if survives_typing(text) and not _FORMULA.match(text) and not (for_people and is_converted):
        return text
    parts = (text[k : k + _LITERAL].replace('"', '""') for k in range(0, len(text), _LITERAL))
    return "=" + "&".join(f'"{part}"' for part in parts)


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
    """The file's content, by its ending, for a later command to read."""
    content = io.BytesIO()
    if target.name.lower().endswith(".csv"):
        separator = ";" if decimal_comma else ","
        safe = with_guarded_text(frame, for_people=False)
        safe.write_csv(content, separator=separator, decimal_comma=decimal_comma)
    else:
        frame.write_parquet(content)
    return content.getvalue()

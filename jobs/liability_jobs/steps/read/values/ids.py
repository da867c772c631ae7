"""Ids of any stored type become text. The work is done on distinct values, not on rows."""

import datetime
import re
import string
import unicodedata
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_jobs.model.coded import Coded, as_flags, as_indices, text_buffers, texts, to_numpy
from liability_jobs.spec import limits
from liability_jobs.steps.read.raw import NULL_MARKER, NUMBER_CELL

_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())
# What a spreadsheet puts in place of an id: an error, a row of #, or a number such as 1.23E+11.
_SPOILT = re.compile(
    r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|CALC!)|#{5,}"
    r"|\d[.,]\d+E\+\d\d|\d[.,]\d{5}e\+\d\d"
)
_QUOTED = r'"(?:[^"]|"")*+"'
# The formula for U+FFFD. The character itself would pass for a sign of the wrong encoding.
REPLACEMENT_CHARACTER = "UNICHAR(65533)"
_TERM = rf"{_QUOTED}|{re.escape(REPLACEMENT_CHARACTER)}"
_TEXT_FORMULA = re.compile(rf"=(?:{_TERM})(?:&(?:{_TERM}))*")
# We start a formula with this if its text must be read exactly as it stands. The formulas of other
# programs, such as ="007", are tidied first.
VERBATIM = '=""&'
# An id that is cut to this length is still past the limit, even once it is trimmed or unwrapped.
_KEPT_CHARACTERS = 4 * limits.ID_BYTES
# Stands before each item of a stored list, once the list is joined into one text.
LIST_ITEM = "\x1f"
# An id of only these characters has nothing to trim, unwrap or refuse.
_PLAIN = (string.ascii_letters + string.digits + "_-./:").encode()
_INVISIBLE = "\x00\ufeff\u200b\u200e\u200f"
# A float of these types holds every whole number below this one exactly.
_EXACT_BELOW = {pa.float16(): 2**11, pa.float32(): 2**24}
_DOUBLE_EXACT_BELOW = 2**53
# Excel keeps 15 digits, so a larger whole number may have lost some.
SPREADSHEET_EXACT_BELOW = 1e15
# The most digits that one of Arrow's decimals can have.
_WIDEST_DECIMAL = 76


class _BadIdError(ValueError):
    """An id that cannot be used. The message completes the sentence "the column ..."."""


class IdColumn(NamedTuple):
    """A column as text, with the code -1 for a null or empty id."""

    ids: Coded
    # What is wrong with each unusable label, by its code.
    faults: dict[int, str]


def read_ids(values: pa.Array, typed: bool) -> IdColumn:
    """Return a column of any type as ids. `typed` is true for a text file or a spreadsheet."""
    if pa.types.is_null(values.type):
        return IdColumn(Coded.constant(None, len(values)), {})
    if pa.types.is_nested(values.type) or "pandas." in str(values.type):
        fault = f"has the type {values.type}; store it as text"
        return IdColumn(Coded.constant("", len(values)), {0: fault})
    if isinstance(values.type, pa.BaseExtensionType):
        values = texts(["" if value is None else str(value) for value in values.to_pylist()])
    elif pa.types.is_decimal(values.type):
        values = values.cast(pa.decimal256(_WIDEST_DECIMAL, values.type.scale))
    coded = Coded.encode(values)
    faults: dict[int, str] = {}
    stored = _shortened(coded.labels)
    labels = _as_text_quickly(stored)
    if labels is None or (typed and not _are_plain(labels)):
        converted = []
        for code, value in enumerate(_python_values(stored)):
            try:
                converted.append(_as_text(value, typed, stored.type))
            except _BadIdError as error:
                converted.append("?")
                faults[code] = str(error)
        labels = texts(converted)
    offsets, utf8 = text_buffers(labels)
    sizes = np.diff(offsets)
    for code in np.flatnonzero(sizes > limits.ID_BYTES).tolist():
        start = labels[code].as_py()[:30]
        faults[code] = f"starts {start!r} and is over {limits.ID_BYTES:,} bytes long; shorten it"
    with_nul = np.searchsorted(offsets, np.flatnonzero(utf8 == 0), "right") - 1
    for code in with_nul.tolist():
        faults[code] = f"is {labels[code].as_py()[:60]!r}; remove the NUL character"
    blank = as_indices(pc.binary_length(pc.utf8_trim_whitespace(labels))) == 0
    if not blank.any():
        return IdColumn(Coded(coded.codes, labels), faults)
    # The added entry is the one that a null, whose code is -1, looks up.
    codes = np.where(np.append(blank, True)[coded.codes], -1, coded.codes)
    return IdColumn(Coded(codes, labels), faults)


def read_lists(values: pa.Array, typed: bool) -> IdColumn:
    """Return a column of lists as text, as `read_ids` does, but with no limit on a cell's length.

    A stored list becomes one text, in which each item follows a `LIST_ITEM`.
    """
    if pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
        items, faults = read_ids(values.flatten(), typed)
        names = iter(items.to_arrow(nullable=True).to_pylist())
        sizes = to_numpy(pc.list_value_length(values), np.int64, 0).tolist()
        joined = ["".join(f"{LIST_ITEM}{next(names) or ''}" for _ in range(size)) for size in sizes]
        coded = Coded.encode(texts(joined))
        if faults:
            faults = dict.fromkeys(range(len(coded.labels)), next(iter(faults.values())))
        return IdColumn(coded, faults)
    coded, faults = read_ids(values, typed)
    if not faults:
        return IdColumn(coded, faults)
    # A list may be longer than an id, so those that were refused for their length are restored.
    whole = Coded.encode(values).labels.to_pylist()
    labels = coded.labels.to_pylist()
    for code in list(faults):
        if len(labels[code].encode()) > limits.ID_BYTES:
            labels[code] = tidy(str(whole[code]))
            del faults[code]
    return IdColumn(Coded(coded.codes, texts(labels)), faults)


def _shortened(labels: pa.Array) -> pa.Array:
    """Cut long text to a length past the limit, so that ids that will be refused take no room."""
    if labels.type not in (pa.string(), pa.large_string()) or not len(labels):
        return labels
    if as_indices(pc.binary_length(labels)).max() <= 2 * _KEPT_CHARACTERS:
        return labels
    return pc.utf8_slice_codeunits(labels, 0, _KEPT_CHARACTERS)


def unwrap(text: str) -> str | None:
    """Return the text that a formula such as ="007" shows, or `None` if this is no such formula.

    Exports write an id in this way to keep a spreadsheet from altering it.
    """
    if not text.startswith('="') or not _TEXT_FORMULA.fullmatch(text):
        return None
    return "".join(
        "\ufffd" if term == REPLACEMENT_CHARACTER else term[1:-1].replace('""', '"')
        for term in re.findall(_TERM, text)
    )


def _typed_id(text: str) -> str:
    """Return the id that a cell of a text file or a spreadsheet stands for, or "" for a null."""
    if text.startswith(VERBATIM) and (shown := unwrap(text)) is not None:
        return shown
    tidied = tidy(text)
    if (shown := unwrap(tidied)) is not None:
        return shown
    if _SPOILT.fullmatch(tidied):
        raise _BadIdError(f"is {text!r}, which a spreadsheet put there; restore the id")
    return "" if tidied == NULL_MARKER else tidied


def survives_typing(text: str) -> bool:
    """Return whether this id would be read back from a text file as it stands."""
    is_special = text == NULL_MARKER or text.startswith(NUMBER_CELL) or _SPOILT.fullmatch(text)
    return not is_special and not needs_verbatim(text) and tidy(text) == text


def needs_verbatim(text: str) -> bool:
    """Return whether this id would be changed or refused even within the formula ="..."."""
    in_quotes = f'"{text}"'
    return tidy(in_quotes) != in_quotes or "\ufffd" in text or '\\"' in text


def tidy(text: str) -> str:
    """Return typed text without the differences that cannot be seen, such as spaces at its ends."""
    if text.isascii():
        return text.strip(" \t\r\n\x00")
    text = re.sub("[\xa0\u202f]", " ", unicodedata.normalize("NFC", text))
    return text.strip().strip(_INVISIBLE).strip()


def moment_text(value: datetime.date) -> str:
    """Return a date, with its time if it has one, in ISO 8601.

    At midnight the date stands alone, because pandas and Excel store dates that way.
    """
    if isinstance(value, datetime.datetime):
        if value.time() != datetime.time():
            return value.isoformat(" ")
        value = value.date()
    return value.isoformat()


def _as_text_quickly(labels: pa.Array) -> pa.Array | None:
    """Return the labels as text by one cast, or `None` if each must be converted by itself."""
    if labels.type in _TEXT + _BYTES or pa.types.is_integer(labels.type):
        try:
            text = labels.cast(pa.string())
            text.validate(full=True)
        except pa.ArrowInvalid:
            return None
        return None if as_flags(text.is_null()).any() else text
    return None


def _are_plain(labels: pa.Array) -> bool:
    """Return whether `_typed_id` is sure to leave each of the labels as it is."""
    return not text_buffers(labels)[1].tobytes().translate(None, _PLAIN)


def _python_values(labels: pa.Array) -> list[Any]:
    if labels.type in _TEXT:
        labels = labels.cast(pa.large_binary())  # So that invalid UTF-8 is our fault to report.
    values: list[Any] = labels.to_pylist()
    return values


def _as_text(value: Any, typed: bool, kind: pa.DataType) -> str:
    """Return one value of a column of type `kind` as an id, or raise `_BadIdError`."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        try:
            text = value.decode()
        except UnicodeDecodeError:
            raise _BadIdError(f"is {value[:40]!r}, which is not UTF-8; store it as text") from None
        if not typed:
            return text
        if not text.startswith(NUMBER_CELL):
            return _typed_id(text)
        value = float(text[1:])
    if isinstance(value, datetime.date):
        return moment_text(value)
    if isinstance(value, float) and value != value:  # pandas' null.
        return ""
    if isinstance(value, float | Decimal):
        usual_limit = SPREADSHEET_EXACT_BELOW if typed else _DOUBLE_EXACT_BELOW
        exact_below = _EXACT_BELOW.get(kind, usual_limit)
        is_too_large = isinstance(value, float) and not abs(value) < exact_below
        if is_too_large or value != int(value):
            raise _BadIdError(
                f"is the number {value}, which may have lost digits; store it as text"
            )
        return str(int(value))
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    raise _BadIdError(f"has the type {kind}; store it as text")

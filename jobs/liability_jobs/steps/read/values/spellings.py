"""Ids that are probably not what their author meant: two spellings, placeholders and lists."""

import difflib
import re
import unicodedata
from collections.abc import Container, Iterator, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from liability_core.arrays import Array
from liability_jobs.model.coded import Coded, as_flags, take, texts

LOOK_ALIKE = "ids that look alike, kept apart"
# A word for a total, in the languages of most spreadsheets and statistical offices.
_TOTALS = (
    r"(grand ?|sub-?|sous-|eind)?tota(ls?|le|les|lt|al|ux)|sum|summe|(ins)?gesamt\pL*|ergebnis"
    r"|zwischensumme|suma|soma|somme|somma|summa|razem|ogółem|celkem|spolu|yhteensä|összesen"
    r"|toplam|i alt|итого?|всего|σύνολο|合計|合计|总计|総計|總計|小計|小计|汇总|集計|합계|총계"
)
# Odoo writes False for an empty field, and a pivot table writes (blank) in its own language.
_NULLS = (
    r"null|\\n|nan|none|nil|n/a|<na>|<null>|undefined|false|falsch|faux|falso|[-–—?]"
    r"|\((null|blank|empty|leer|vide|en blanco|vuoto|vazio|leeg|puste|пусто|空白)\)"
)
# Punctuation within a name. Between two digits it matters, as in 1.2 and 12.
_PUNCTUATION = r"[-‐‑–—_.,/'’`]+"
# A whole number that is not written in plain digits: 12.0, +12, 1e+05 or 100,000.
_ODD_NUMBER = r"^(\+\d+|\d+[.,]0+|\d+([.,]\d+)?[eE]\+?\d{1,2}|[1-9]\d{0,2}([,. ']\d{3})+(\.0+)?)$"
# What a paste brings along: Excel's escapes, colour codes, HTML and Markdown's bold.
_MARKUP = r"_x000[9ad]_|\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|\*\*"
_LIST_MARKS = r"\s*(?:[,;|\n]|\s[&+]\s|\sand\s)\s*"
# A link of a project schedule, such as 4FS+2 days: the task, the kind of link and the lag.
LINK = re.compile(
    r"(?P<task>.+?) ?(?P<kind>FS|SS|FF|SF)(?P<lag> ?[-+] ?\d[\d.]*+ ?(?:[^\W\d]|[%?])*)?"
)
# Up to this many known ids, each is compared with each stray one. Past it, only single slips count.
_COMPARED_IN_FULL = 200
# The share of their characters that two close ids have in common.
_CLOSE = 0.8


def matching(labels: pa.Array, pattern: str, ignore_case: bool = False) -> Array:
    """Return the places of the labels in which the pattern is found."""
    is_match = pc.match_substring_regex(labels, pattern, ignore_case=ignore_case)
    return np.flatnonzero(as_flags(is_match))


def like_nulls(labels: pa.Array) -> Array:
    """Return the places of the labels that some program writes for a missing value."""
    return matching(labels, f"^({_NULLS}|(?-i:NA))$", ignore_case=True)


def like_totals(labels: pa.Array) -> Array:
    """Return the places of the labels that are just a word for a total."""
    return matching(labels, f"^({_TOTALS})[.:]?$", ignore_case=True)


def mention_totals(labels: pa.Array) -> Array:
    """Return the places of the labels that have a word for a total, as "Mine Total" does."""
    return matching(labels, rf"(^|\PL)({_TOTALS})(\PL|$)", ignore_case=True)


def loosely(labels: pa.Array) -> Coded:
    """Return codes that are equal for labels that differ only in ways that people do not mean.

    Those are case, spacing, Unicode form, punctuation, needless zeros, markup, and what a
    spreadsheet leaves: a leading apostrophe, or ="..." around the id.
    """
    plain = pc.replace_substring_regex(pc.utf8_lower(labels), rf"[\s\pZ]+|{_MARKUP}", "")
    plain = pc.replace_substring_regex(plain, r'^="(.*)"$', r"\1")
    letter = "[a-z]"  # This is found several times as fast as a letter of any script.
    if not as_flags(pc.string_is_ascii(plain)).all():
        letter = r"\pL"
        plain = texts([unicodedata.normalize("NFKC", name) for name in plain.to_pylist()])
    beside_a_letter = rf"({letter}){_PUNCTUATION}|{_PUNCTUATION}({letter})"
    plain = pc.replace_substring_regex(plain, beside_a_letter, r"\1\2")
    # These are the zeros at the end of 12.0 and 1.50, and the full stop of "Ltd.".
    endings = r"^(-?\d+)\.0+$|^(-?\d+\.\d*[1-9])0+$|(\D)\.$"
    plain = pc.replace_substring_regex(plain, endings, r"\1\2\3")
    # These are a leading apostrophe, and the zeros at the start of the number in 007 or a007.
    beginnings = r"^'?([a-z_-]*)0*(\d)|^'"
    return Coded.encode(pc.replace_substring_regex(plain, beginnings, r"\1\2"))


def look_alikes(labels: pa.Array) -> list[tuple[str, str]]:
    """Return a pair for each of these distinct labels that looks like an earlier one.

    The earlier label comes first in the pair.
    """
    codes = loosely(labels).codes
    first = np.unique(codes, return_index=True)[1][codes]
    later = np.flatnonzero(first != np.arange(len(codes)))
    return list(
        zip(take(labels, first[later]).to_pylist(), take(labels, later).to_pylist(), strict=True)
    )


def one_number_twice(labels: pa.Array) -> Iterator[tuple[str, str]]:
    """Yield pairs of these distinct labels that spell one whole number, as 100000 and 1e+05 do."""
    spellings: dict[str, list[str]] = {}
    for label in take(labels, matching(labels, _ODD_NUMBER)).to_pylist():
        for number in _whole_values(label):
            spellings.setdefault(number, []).append(label)
    numbers = texts(list(spellings))
    is_label = as_flags(pc.is_in(numbers, labels))
    for (number, odd), also_plain in zip(spellings.items(), is_label, strict=True):
        every = [number, *odd] if also_plain else odd
        yield from ((every[0], other) for other in every[1:])


def _whole_values(text: str) -> set[str]:
    """Return the whole numbers that the text may stand for, in digits: "1.000" is 1 or 1000."""
    numbers = set()
    if re.fullmatch(r"\+?\d+([.,]\d+)?([eE]\+?\d+)?", text):
        value = Decimal(text.replace(",", "."))
        if value == int(value):
            numbers.add(str(int(value)))
    if grouped := re.fullmatch(r"([1-9]\d{0,2}([,. ']\d{3})+)(\.0{1,2})?", text):
        numbers.add(re.sub(r"\D", "", grouped[1]))
    return numbers


def possible_lists(labels: pa.Array) -> Array:
    """Return the places of the labels that `listed_ids` could take apart."""
    return matching(
        labels,
        rf"{_LIST_MARKS}|^[\[({{]|^\d+( \d+)+$|(FS|SS|FF|SF)( ?[-+] ?\d|$)|\d[-+] ?\d+ ?[a-z]+\??$",
    )


def listed_ids(label: str, known: Container[str]) -> bool:
    """Return whether a label is a list of `known` ids, or a schedule's link to one.

    "Dig,Order" is such a list, and "1FS+2 days" is such a link.
    """
    inside = re.fullmatch(r"[\[({](.*)[\])}]", label, re.DOTALL)
    text = inside[1] if inside else label
    marks = r" +" if re.fullmatch(r"\d+( \d+)+", text) else _LIST_MARKS
    parts = [part.strip(" '\"") for part in re.split(marks, text) if part.strip()]
    links = [LINK.fullmatch(part) for part in parts]
    if any(link and _is_surely_a_link(link, known) for link in links):
        return True
    if lagged := re.fullmatch(r"(\d+)[-+] ?\d+ ?e?(d|days?|w|wks?|weeks?|h|hrs?)\??", text):
        return lagged[1] in known
    known_parts = sum(part in known for part in parts)
    if inside and known_parts and known_parts == len(parts):
        return True
    are_numbers = all(re.fullmatch(r"0|[1-9]\d*", part) for part in parts)
    return len(parts) > 1 and (known_parts > 1 or (are_numbers and known_parts > 0))


def _is_surely_a_link(link: re.Match[str], known: Container[str]) -> bool:
    """Return whether a match of `LINK` is a link, and not an id that ends in FS or the like."""
    is_known = link["task"] in known
    is_number = link["task"].isdigit()
    if link["lag"]:
        return is_known or is_number
    return is_known and is_number


def near_misses(strays: Sequence[str], known: Sequence[str]) -> list[list[int]]:
    """Return, for each stray id, the places of the known ids that it may be a misspelling of."""
    names = [_bare(name) for name in known]
    by_slip: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        for form in _slips(name):
            by_slip.setdefault(form, []).append(place)

    matchers = []
    if len(names) <= _COMPARED_IN_FULL:
        matchers = [difflib.SequenceMatcher(b=name) for name in names]
    misses = []
    for stray in map(_bare, strays):
        near = {place for form in _slips(stray) for place in by_slip.get(form, ())}
        for place, matcher in enumerate(matchers):
            matcher.set_seq1(stray)
            if matcher.quick_ratio() >= _CLOSE and matcher.ratio() >= _CLOSE:
                near.add(place)
        misses.append(sorted(near))
    return misses


def _bare(name: str) -> str:
    """Return an id's letters and digits, without case, markup, leading zeros or a final ".0"."""
    shown = re.sub(_MARKUP, "", unicodedata.normalize("NFKC", name).casefold())
    plain = "".join(c for c in shown.removesuffix(".0") if c.isalnum())
    return plain.lstrip("0") or name


def _slips(name: str) -> set[str]:
    """Return the name, and each form of it that lacks one character.

    Two ids share one of these if a character was dropped, added, changed or swapped.
    """
    if len(name) == 1:  # One changed character makes another id altogether.
        return {name}
    return {name, *(name[:k] + name[k + 1 :] for k in range(len(name)))}

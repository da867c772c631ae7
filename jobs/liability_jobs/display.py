"""Text for people to read, as plain data that the command line prints."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any


@dataclass(frozen=True)
class Grid:
    """A table. A header that starts with ">" is that of a right-aligned column."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Heading:
    """A title, set apart from what comes before it."""

    text: str


Section = str | Heading | Grid

# A double has no more digits than this to show.
_DOUBLE_DIGITS = 15


def amount(value: Any, decimals: int | None = None) -> str:
    """Format an amount: exact money in full, and others to `decimals` places if that is given.

    Otherwise a number of 100 or more is shown to the cent, and a smaller one to seven digits.
    """
    if isinstance(value, Decimal):
        return f"{value:,f}"
    if decimals is not None:
        return fixed(value, decimals)
    # Three decimals, as in 4,358.647, could be taken for thousands.
    if 100 <= abs(value) < 10.0**_DOUBLE_DIGITS and value != int(value):
        return f"{float(value):,.2f}"
    digits = _DOUBLE_DIGITS if abs(value) >= 100 else 7
    return f"{float(value):,.{digits}g}"


def estimate(value: Any) -> str:
    """Format a number to three significant digits, as in 1,230,000 and 0.0123."""
    number = float(f"{float(value):.3g}")
    if not 1e-4 <= abs(number) < 10.0**_DOUBLE_DIGITS:
        return f"{number + 0.0:.3g}"
    places = max(2 - math.floor(math.log10(abs(number))), 0)
    return f"{number:,.{places}f}"


def in_words(value: Any) -> str:
    """Format an `estimate` for a sentence, as in 1.23 million."""
    number = float(f"{float(value):.3g}")
    for word, size in (("trillion", 1e12), ("billion", 1e9), ("million", 1e6)):
        if size <= abs(number) < 1000 * size:
            return f"{estimate(number / size)}\u00a0{word}"
    return estimate(number)


def fixed(value: Any, places: int) -> str:
    """Format a number to so many places, with no digit that it does not have."""
    if isinstance(value, Fraction):
        units = math.floor(value * 10**places + Fraction(1, 2))
        return f"{Decimal(f'{units}e-{places}'):,f}"
    if isinstance(value, float) and abs(value) >= 10.0**_DOUBLE_DIGITS:
        return f"{value:.{_DOUBLE_DIGITS - 1}e}"
    return f"{value:,.{places}f}"


def cell(value: Any, places: int, signed: bool = False) -> str:
    """Format an amount for a column. One that is too small to show is not passed off as 0."""
    if value is None:
        return "–"
    text = fixed(abs(value), places)
    zero = fixed(0, places)
    if text == zero and value:
        text = f"<{fixed(Fraction(1, 10**places), places)}"
    if value < 0:
        return f"-{text}"
    return f"+{text}" if signed and value else text


def percent(share: float) -> str:
    """Format a share as a percentage with two digits, and more only before the point."""
    if 0 < abs(share) < 1e-4:
        return f"{'-' if share < 0 else ''}<0.01%"
    return f"{100 * share:,.0f}%" if abs(share) >= 0.995 else f"{100 * share + 0.0:.2g}%"


def counted(count: int, one: str, many: str | None = None) -> str:
    """Return a count with its noun, as in "1 network" and "2,000 networks"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def listed(names: Sequence[str]) -> str:
    """Join names, as in "A, B and C"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def some_of(names: Sequence[str], most: int = 3) -> str:
    """Join the first few names and count the rest, as in "A, B, C and 20 more"."""
    if len(names) <= most + 1:
        return listed(names)
    return listed([*names[:most], f"{len(names) - most:,} more"])


def as_text(sections: Iterable[Section]) -> str:
    """Lay sections out as plain text, for Python's callers, who have no terminal to fit."""
    lines = []
    for section in sections:
        if not isinstance(section, Grid):
            lines.append(section if isinstance(section, str) else f"\n{section.text}")
            continue
        rows = [[header.lstrip(">") for header in section.headers], *section.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = [">" if header.startswith(">") else "<" for header in section.headers]
        for row in rows:
            cells = zip(row, sides, widths, strict=True)
            lines.append("  ".join(f"{text:{side}{width}}" for text, side, width in cells).rstrip())
    return printable("\n".join(lines).strip())


def chain(agents: Sequence[str], most: int = 12) -> str:
    """Join agents with arrows, and count those in the middle if there are over `most`."""
    if len(agents) > most:
        agents = [*agents[: most - 2], f"({len(agents) - most + 1:,} more)", agents[-1]]
    return " -> ".join(agents)


def without_colours(text: str) -> str:
    """Remove the codes with which a library colours its messages for a terminal."""
    return re.sub(r"\x1b\[[0-9;]*m", "", text)


def printable(text: str) -> str:
    """Escape unprintable characters, so that users' text cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else ascii(c)[1:-1] for c in text)

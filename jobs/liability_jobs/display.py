"""Text for people to read, as plain data that the command line prints."""

from collections.abc import Sequence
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
    text: str


Section = str | Heading | Grid


def amount(value: Any, decimals: int | None = None) -> str:
    """Exact money in full, and other numbers to about seven digits."""
    if isinstance(value, Decimal):
        return f"{value:,f}"
    if isinstance(value, Fraction) and value.denominator < 1000:
        return str(value)
    if decimals is not None:
        return f"{float(value):,.{decimals}f}"
    return f"{float(value):,.2f}" if 1e5 <= abs(value) < 1e15 else f"{float(value):,.7g}"


def chain(agents: Sequence[str], most: int = 12) -> str:
    if len(agents) > most:
        agents = [*agents[: most - 2], f"({len(agents) - most + 1:,} more)", agents[-1]]
    return " -> ".join(agents)


def printable(text: str) -> str:
    """Users' text must not be able to steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)

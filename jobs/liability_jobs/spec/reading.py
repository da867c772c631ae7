"""How to read input files where they do not speak for themselves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from liability_jobs.errors import InputError

# A flag of the command line, and its value. `True` stands for a flag that takes none.
Flag = tuple[str, object]
# The options that make a `Reading`, as they are named in Python.
READING_OPTIONS = (
    "columns",
    "ignore_columns",
    "ignore_tables",
    "decimal_mark",
    "encoding",
    "assume",
)


class Assumption(StrEnum):
    """What `--assume` can vouch for. Each settles something that a file cannot show."""

    HEADER_ROW = "header-row"
    LITERAL_IDS = "literal-ids"
    BACKSLASH_ESCAPES = "backslash-escapes"
    ZERO_FORMULAS = "zero-formulas"
    FINISHED_FILES = "finished-files"
    RETIRED_NETWORKS = "retired-networks"
    CURRENCY_CODES = "currency-codes"
    FILL_DOWN = "fill-down"
    VISIBLE_ROWS = "visible-rows"
    ROW_NUMBERS = "row-numbers"
    SPACED_LISTS = "spaced-lists"
    SAME_CURRENCY = "same-currency"
    MERGED_AMOUNTS = "merged-amounts"

    @property
    def flag(self) -> str:
        return f"--assume {self.value}"


@dataclass(frozen=True)
class Reading:
    """The reading flags of a command."""

    # Pairs of our name (COLUMN or TABLE.COLUMN) and the file's (a name, or #N for a position).
    columns: tuple[tuple[str, str], ...] = ()
    ignored: tuple[str, ...] = ()
    decimal_mark: str | None = None
    encoding: str | None = None
    assumed: tuple[str, ...] = ()
    # The sheets and files to leave out, where a workbook or folder supplies the tables.
    ignored_tables: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        """Take the `READING_OPTIONS` from a command's options. Any may be missing or `None`."""
        return cls(
            columns=tuple(sorted(dict(options.get("columns") or {}).items())),
            ignored=tuple(sorted(options.get("ignore_columns") or ())),
            decimal_mark=options.get("decimal_mark"),
            encoding=options.get("encoding"),
            assumed=tuple(sorted(set(options.get("assume") or ()))),
            ignored_tables=tuple(sorted(set(options.get("ignore_tables") or ()))),
        )

    def as_flags(self) -> Iterator[Flag]:
        """Yield the flags that give this reading."""
        for ours, theirs in self.columns:
            yield "--column", f"{ours}={theirs}"
        for name in self.ignored:
            yield "--ignore-column", name
        for name in self.ignored_tables:
            yield "--ignore-table", name
        for assumption in self.assumed:
            yield "--assume", assumption
        if self.decimal_mark is not None:
            yield "--decimal-mark", self.decimal_mark
        if self.encoding is not None:
            yield "--encoding", self.encoding

    def __post_init__(self) -> None:
        if self.decimal_mark not in (None, "point", "comma"):
            raise InputError("--decimal-mark is either point or comma")
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"--encoding {self.encoding!r} is unknown; try cp1252") from None
        if unknown := set(self.assumed) - set(Assumption):
            raise InputError(f"--assume {min(unknown)}: choose from {', '.join(Assumption)}")

    def assumes(self, assumption: Assumption) -> bool:
        return assumption in self.assumed


class SealedReading(Reading):
    """The reading of an agreement's sheets. Only their values count, and not how they look."""


@dataclass(frozen=True)
class Scrutiny:
    """How a job's inputs are judged. It may refuse them, but it never changes a result."""

    # Whether a warning about the inputs is an error.
    strict: bool = False
    # The currency that the amounts will be booked in, if one is named.
    currency: str | None = None
    # What there was to say when the tables were chosen from a workbook or folder.
    warnings: tuple[str, ...] = ()

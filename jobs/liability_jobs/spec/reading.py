"""How to read input files where they do not speak for themselves."""

from dataclasses import dataclass
from enum import StrEnum

from liability_jobs.errors import InputError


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

    @property
    def flag(self) -> str:
        return f"--assume {self.value}"


@dataclass(frozen=True)
class Reading:
    """The reading flags of a command."""

    # (our column, or table.column; the file's name for it, or #N for its position)
    columns: tuple[tuple[str, str], ...] = ()
    ignored: tuple[str, ...] = ()
    decimal_mark: str | None = None
    encoding: str | None = None
    assumed: tuple[str, ...] = ()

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

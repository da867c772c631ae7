"""How to read input files where they do not speak for themselves."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from liability_jobs.errors import InputError


class Assumption(StrEnum):
    """What `--assume` can vouch for. Each lifts a refusal that may have hit a correct file."""

    HEADER_ROW = "header-row"
    LITERAL_IDS = "literal-ids"
    BACKSLASH_ESCAPES = "backslash-escapes"
    ZERO_FORMULAS = "zero-formulas"
    FINISHED_FILES = "finished-files"
    RETIRED_NETWORKS = "retired-networks"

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

    def to_json(self) -> dict[str, Any]:
        """`assumed` is left out when empty, so that a run of release 1.0 keeps its identity."""
        stored = asdict(self)
        if not self.assumed:
            del stored["assumed"]
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Reading":
        return cls(
            columns=tuple((ours, theirs) for ours, theirs in stored["columns"]),
            ignored=tuple(stored["ignored"]),
            decimal_mark=stored["decimal_mark"],
            encoding=stored["encoding"],
            assumed=tuple(stored.get("assumed", ())),
        )

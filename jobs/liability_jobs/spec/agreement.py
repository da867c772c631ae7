"""The agreement that firms sign: the sheets of its workbook, and what a job keeps of it."""

from enum import StrEnum
from fractions import Fraction

from msgspec import Struct

# Each sheet's columns. `networks` has `contract_id` after them if the contracts have ids.
SHEETS = {
    "about": ("item", "value"),
    "networks": ("network_id", "from_agent", "to_agent", "loss"),
    "owners": ("network_id", "agent", "owner"),
    "members": ("network_id", "party"),
    "terms": ("network_id", "party", "factor", "fee"),
    "shares": ("network_id", "source", "agent", "party", "share"),
    "playbook": ("network_id", "agent", "knock_on"),
    "kept": ("network_id", "source", "from_agent", "to_agent"),
}
# An agreement has one of these only if `about` gives its checksum. Release 1.2 wrote none of them.
OPTIONAL_SHEETS = ("playbook", "kept")
# The item of `about` that gives the spread for which the playbook was worked out.
PLAYBOOK_SPREAD = "spread of the playbook"
# The sheet that each input table is read from, in any job under an agreement.
SHEET_OF_TABLE = {
    "networks": "networks",
    "owners": "owners",
    "members": "members",
    "fees": "terms",
    "shares": "shares",
    "kept": "kept",
}
RULES = ("designed", "robust", "pro-rata")
# A spreadsheet keeps this many digits of a number.
DIGITS = 15
# A number of years is taken for a fraction if that needs no larger denominator than this.
_FINEST_PART_OF_A_YEAR = 1_000_000


def parse_years(text: str) -> float:
    """Return the years in a text such as "0.25" or "1/12", or raise `ValueError`."""
    if "/" not in text:
        return float(text)
    try:
        return float(Fraction("/".join(part.strip() for part in text.split("/"))))
    except (ZeroDivisionError, OverflowError) as error:
        raise ValueError(text) from error


def exact_years(years: float) -> Fraction:
    """Return the fraction that a float stands for, so that twelve months add up to just 1."""
    simple = Fraction(years).limit_denominator(_FINEST_PART_OF_A_YEAR)
    return simple if float(simple) == years else Fraction(str(years))


class FeeBasis(StrEnum):
    """When the fees of `terms` are due."""

    YEAR = "per year"
    EVENT = "per event"


class Agreement(Struct, frozen=True, omit_defaults=True):
    """What a job is made under, apart from its tables and its other settings.

    As in `Settings`, a new field needs a default, and is not stored while it holds that.
    """

    reference: str
    rule: str
    currency: str | None
    fee_basis: FeeBasis
    # How many years' fees a settlement books.
    years: float
    # Whether the job's table `playbook` is the agreement's own sheet.
    gives_playbook: bool = False

    def gives(self, table: str) -> bool:
        """Return whether a job's input table is a sheet of the agreement, under its reference."""
        return table in SHEET_OF_TABLE or (table == "playbook" and self.gives_playbook)

"""The agreement that firms sign: the sheets of its workbook, and what a settlement keeps of it."""

from dataclasses import dataclass
from enum import StrEnum

# Each sheet's columns. `networks` has `contract_id` after them if the contracts have ids.
SHEETS = {
    "about": ("item", "value"),
    "networks": ("network_id", "from_agent", "to_agent", "loss"),
    "owners": ("network_id", "agent", "owner"),
    "members": ("network_id", "party"),
    "terms": ("network_id", "party", "factor", "fee"),
    "shares": ("network_id", "source", "agent", "party", "share"),
}
# The sheet that each input table of a settlement is read from.
SHEET_OF_TABLE = {
    "networks": "networks",
    "owners": "owners",
    "members": "members",
    "fees": "terms",
    "shares": "shares",
}
RULES = ("designed", "pro-rata")
# A spreadsheet keeps this many digits of a number.
DIGITS = 15


class FeeBasis(StrEnum):
    """When the fees of `terms` are due."""

    YEAR = "per year"
    EVENT = "per event"


@dataclass(frozen=True)
class Agreement:
    """What a settlement is made under, apart from its tables and its other settings."""

    reference: str
    rule: str
    currency: str | None
    fee_basis: FeeBasis
    # How many years' fees are booked.
    years: float = 0.0

"""A register of claims: what a status means, and how one settlement follows another."""

from dataclasses import dataclass
from enum import IntEnum

from msgspec import Struct


class Status(IntEnum):
    """What a row of claims counts as."""

    COUNTS = 0
    # These three count as 0, and their contract as cancelled.
    PENDING = 1
    DISPUTED = 2
    REJECTED = 3
    # It counts. Release 1.2 booked it, and did not record whether it had a `shock_source`.
    UNLABELLED = 4
    # It is as if the row were absent.
    VOID = 5

    @property
    def label(self) -> str:
        return self.name.lower()


# The words of the column `status`, in lower case.
STATUS_WORDS = {
    **dict.fromkeys(("", "approved", "accepted", "paid"), Status.COUNTS),
    "pending": Status.PENDING,
    "disputed": Status.DISPUTED,
    "rejected": Status.REJECTED,
    **dict.fromkeys(("void", "withdrawn", "deleted"), Status.VOID),
}
COUNTED = (Status.COUNTS, Status.UNLABELLED)
# The columns that make a table of cancellations a register.
REGISTER_COLUMNS = ("claim_id", "status")


class Since(Struct, frozen=True):
    """The settlement that another follows, as far as that decides the later one's result."""

    identity: str
    run_id: str
    # The years whose fees were due up to and including it, as a fraction such as "5/12".
    years: str


@dataclass(frozen=True)
class Earlier:
    """Where that settlement lies."""

    folder: str
    # Whether some of its bills may rest on assessments, and so not on its claims alone.
    is_assessed: bool
    # Whether its register had the column status.
    had_status: bool

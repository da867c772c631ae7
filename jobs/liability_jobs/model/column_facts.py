"""What single files show of their columns, kept until all of a job's files can be judged."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import NamedTuple

# A column with up to this many different values has few, and a warning names them all.
FEW_VALUES = 12
# A value is shown, and told from the others, by this many characters.
LONGEST_VALUE = 60


@dataclass
class UnreadValues:
    """What stands in something that is not read, such as a column, in all the files so far."""

    table: str
    # What a message calls it, such as "the column 'Status'".
    subject: str
    # The name by which `--ignore-column` silences it.
    name: str
    # The first file or sheet that has it.
    file: str
    # Its first values in sorted order, and one more than are few. "" stands for a blank. In
    # claims, each has the sum of its rows' losses, as text so that no digit is lost.
    amounts: dict[str, str | None]

    @property
    def has_few(self) -> bool:
        return len(self.amounts) <= FEW_VALUES

    def add(self, other: "UnreadValues") -> None:
        """Take in more rows. The outcome does not depend on how the rows were divided."""
        for value, amount in other.amounts.items():
            earlier = self.amounts.get(value, "0")
            if amount is None or earlier is None:
                self.amounts[value] = None
            else:
                self.amounts[value] = str(Decimal(earlier) + Decimal(amount))
        self.amounts = dict(sorted(self.amounts.items())[: FEW_VALUES + 1])


class Cell(NamedTuple):
    """Where a value stands, in words for a message."""

    row: str
    column: str


@dataclass
class ColumnFacts:
    """What single files show of their columns. It can be judged only once all are read."""

    # By "table.column" of an optional column: a file that has it, and one that lacks it.
    present: dict[str, str] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    # Each `--column` flag that fitted some file: our name and the user's.
    renamed: set[tuple[str, str]] = field(default_factory=set)
    # Our columns whose ids came from a spreadsheet or a text file.
    typed: set[str] = field(default_factory=set)
    # By column of a file: the currency signs of its amounts.
    signs: dict[str, set[str]] = field(default_factory=dict)
    # By network: each currency that a column gives its rows, and where it first does.
    currencies: dict[str, dict[str, Cell]] = field(default_factory=dict)
    # Names a file that has no column of losses, and the columns that it has.
    no_loss: str = ""
    # Each sign, code or word by which a file shows the currency of its losses, and where it first
    # does. It may stand in a cell, a cell's format, a column, a heading or a title.
    currency_marks: dict[str, str] = field(default_factory=dict)
    # By table and subject.
    unread: dict[str, UnreadValues] = field(default_factory=dict)

    @property
    def has_claim_ids(self) -> bool:
        return "cancellations.claim_id" in self.present

    @property
    def has_status(self) -> bool:
        return "cancellations.status" in self.present

    @property
    def is_register(self) -> bool:
        """Return whether the cancellations have a column by which a row may be held."""
        return self.has_claim_ids or self.has_status

    def add_unread(self, values: UnreadValues) -> None:
        key = f"{values.table}: {values.subject}"
        if key not in self.unread:
            self.unread[key] = replace(values, amounts={})
        self.unread[key].add(values)

    def add(self, other: "ColumnFacts") -> None:
        self.present = other.present | self.present
        self.absent = other.absent | self.absent
        self.renamed |= other.renamed
        self.typed |= other.typed
        for column, signs in other.signs.items():
            self.signs.setdefault(column, set()).update(signs)
        for network, currencies in other.currencies.items():
            self.currencies[network] = currencies | self.currencies.get(network, {})
        self.no_loss = self.no_loss or other.no_loss
        for mark, where in other.currency_marks.items():
            self.currency_marks.setdefault(mark, where)
        for values in other.unread.values():
            self.add_unread(values)

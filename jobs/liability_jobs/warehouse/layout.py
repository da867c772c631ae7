"""The tables that a warehouse has, and whether a result may go into them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from liability_jobs.errors import InputError
from liability_jobs.spec.output_table import Kind
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.warehouse.schema import required_columns

# Stands for the decimals of a column that does not hold numbers.
NO_NUMBER = -1


@dataclass
class Layout:
    """What stands in a warehouse, whoever made it."""

    # The decimals of each column, by table and column. They are `None` for a double, and
    # `NO_NUMBER` for a type that has no decimals.
    tables: dict[str, dict[str, int | None]] = field(default_factory=dict)

    def our_outputs(self) -> list[str]:
        """Return the output tables that exist, apart from any that only share a name with ours."""
        return [table for table in OUTPUTS if table in self.tables and not self._missing(table)]

    def refuse_strangers(self, tables: Iterable[str]) -> None:
        """Raise if the warehouse has a table of one of these names that is not ours."""
        for table in tables:
            if table in self.tables and (missing := self._missing(table)):
                raise InputError(
                    f"the warehouse has a table {table!r} of its own, with no column "
                    f"{missing[0]!r}; load into another database or schema"
                )

    def check_money(self, decimals: int | None) -> None:
        """Raise if the warehouse's amounts have other decimals than these.

        A database would otherwise round or convert them in silence.
        """
        for table in self.our_outputs():
            money = {column.name for column in OUTPUTS[table].columns if column.kind is Kind.MONEY}
            for column, scale in self.tables[table].items():
                if column in money and scale != decimals:
                    held = "no --decimals" if scale is None else f"--decimals {scale}"
                    raise InputError(
                        f"the warehouse's tables are for runs with {held}, and this run differs; "
                        "run it that way, or load it into another database or schema"
                    )

    def _missing(self, table: str) -> list[str]:
        """Return the columns that our table of this name has always had, and this one lacks."""
        return [name for name in required_columns(table) if name not in self.tables[table]]

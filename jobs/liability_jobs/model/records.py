"""What the steps hand to the writer."""

from collections.abc import Mapping
from dataclasses import dataclass

from liability_core.arrays import Array
from liability_jobs.model.coded import Coded

# Text that is the same in every row may be given once. In a nullable column, NaN is a null number.
Values = str | Coded | Array


@dataclass(frozen=True)
class Rows:
    """Some rows of an output table, with every column but `run_id`, by name."""

    table: str
    columns: Mapping[str, Values]

    def __len__(self) -> int:
        return next(len(values) for values in self.columns.values() if not isinstance(values, str))

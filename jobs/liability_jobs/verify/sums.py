"""A sum by keys that grows as the blocks of a result are read."""

from dataclasses import dataclass

import polars as pl


@dataclass
class RunningSum:
    """The rows that were added so far, merged into one for each value of `keys`."""

    keys: list[str]
    # It is `None` until something is added.
    rows: pl.DataFrame | None = None

    def add(self, rows: pl.DataFrame) -> None:
        """Merge in more rows.

        A column whose name starts with "most" or "least" keeps its largest or smallest value.
        Every other column is summed.
        """
        both = rows if self.rows is None else pl.concat([self.rows, rows])
        most = pl.selectors.starts_with("most")
        least = pl.selectors.starts_with("least")
        others = ~(most | least | pl.selectors.by_name(self.keys))
        sums = both.group_by(self.keys).agg(most.max(), least.min(), others.sum())
        self.rows = sums.select(rows.columns)

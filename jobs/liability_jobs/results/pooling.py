"""What was pooled in the events of a published result, as the job's own `Pool` divides it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from liability_core.arrays import Flags, group_of, offsets_of
from liability_core.graph.paths import Paths
from liability_core.ledger.pool import Pool
from liability_core.ledger.shares import group_sums
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import EVENT, from_units, in_units

_CANCELLER = ["network_id", "from_agent"]
_KEPT = ["network_id", "source", "from_agent", "to_agent"]


@dataclass(frozen=True)
class Pooling:
    """The pool of a result in which some of what is cancelled is not shared."""

    # The `network_id` and `agent` of every agent that is a member, or belongs to one. With `None`,
    # all are.
    sharers: pl.DataFrame | None
    # Under the rule robust: the rows of the table `kept`.
    kept: pl.DataFrame | None = None

    @classmethod
    def of(cls, figures: Figures) -> "Pooling | None":
        """Return the result's pool, or `None` if each event's whole loss is pooled."""
        result = figures.result
        kept = result.rows("kept") if result.is_robust else None
        if figures.members is None:
            return None if kept is None else cls(None, kept)
        if not result.has_owners:
            return cls(figures.members.select("network_id", agent="party"), kept)
        sites = result.rows("owners").rename({"owner": "party"})
        sharers = sites.join(figures.members, ["network_id", "party"], "semi")
        return cls(sharers.select("network_id", "agent"), kept)

    def shares_with(self, agent: str) -> bool:
        """Return whether an agent of the pool's one network is a member."""
        return self.sharers is None or agent in self.sharers["agent"]

    def kept_by_members(self, cancellations: pl.DataFrame) -> pl.DataFrame:
        """Return the loss that a member's `agent` has `kept` in each event, where it has any."""
        steps = cancellations.clear()
        if self.kept is not None:
            steps = cancellations.join(self.kept, _KEPT, "semi")
        steps = steps.rename({"from_agent": "agent"})
        if self.sharers is not None:
            steps = steps.join(self.sharers, ["network_id", "agent"], "semi")
        return steps.group_by(*EVENT, "agent").agg(kept=pl.col("loss").sum())

    def pooled_losses(self, cancellations: pl.DataFrame) -> pl.DataFrame:
        """Return each event of these rows of `cancellations`, with the loss that is `shared`."""
        steps = cancellations.sort(EVENT, maintain_order=True)
        events = steps.group_by(EVENT, maintain_order=True).len()

        # Each row is numbered as a contract of its own, with a canceller of its own.
        rows = np.arange(len(steps), dtype=np.int32)
        is_member = None
        if self.sharers is not None:
            is_member = _are_among(steps, self.sharers.rename({"agent": "from_agent"}), _CANCELLER)
        offsets = offsets_of(events["len"].to_numpy().astype(np.int64))
        losses = in_units(steps["loss"]).copy()
        numbers = np.arange(len(events), dtype=np.int32)
        paths = Paths(numbers, numbers, group_sums(offsets, losses), offsets, rows, losses)
        kept = None
        if self.kept is not None:
            listed = rows[_are_among(steps, self.kept, _KEPT)]
            kept = group_of(offsets)[listed], listed
        pooled = from_units(Pool(rows, is_member, kept).split(paths).pooled, steps.schema["loss"])
        return events.select(*EVENT, shared=pooled)


def _are_among(rows: pl.DataFrame, others: pl.DataFrame, keys: list[str]) -> Flags:
    """Flag the rows whose values of `keys` are those of one of the `others`."""
    marked = others.select(*keys, is_among=True).unique()
    found = rows.select(keys).join(marked, keys, "left", maintain_order="left")
    return found["is_among"].fill_null(False).to_numpy().copy()

"""What was pooled in the events of a published result, as the job's own `Pool` divides it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from liability_core.arrays import offsets_of
from liability_core.graph.paths import Paths
from liability_core.ledger.pool import Pool
from liability_core.ledger.shares import group_sums
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import EVENT, from_units, in_units

_CANCELLER = ["network_id", "from_agent"]


@dataclass(frozen=True)
class Pooling:
    """The pool of a result in which only some parties are members."""

    # The `network_id` and `agent` of every agent that is a member, or belongs to one.
    sharers: pl.DataFrame

    @classmethod
    def of(cls, figures: Figures) -> "Pooling | None":
        """Return the result's pool, or `None` if each event's whole loss is pooled."""
        if figures.members is None:
            return None
        if not figures.result.has_owners:
            return cls(figures.members.select("network_id", agent="party"))
        sites = figures.result.rows("owners").rename({"owner": "party"})
        sharers = sites.join(figures.members, ["network_id", "party"], "semi")
        return cls(sharers.select("network_id", "agent"))

    def pooled_losses(self, cancellations: pl.DataFrame) -> pl.DataFrame:
        """Return each event of these rows of `cancellations`, with the loss that is `shared`."""
        members = self.sharers.select("network_id", from_agent="agent", is_member=True)
        steps = cancellations.select(*EVENT, "from_agent", "loss").sort(EVENT, maintain_order=True)
        steps = steps.join(members, _CANCELLER, "left", maintain_order="left")
        events = steps.group_by(EVENT, maintain_order=True).len()

        # Each row is numbered as a contract of its own, with a canceller of its own.
        rows = np.arange(len(steps), dtype=np.int32)
        pool = Pool(rows, steps["is_member"].fill_null(False).to_numpy().copy())
        offsets = offsets_of(events["len"].to_numpy().astype(np.int64))
        losses = in_units(steps["loss"]).copy()
        numbers = np.arange(len(events), dtype=np.int32)
        paths = Paths(numbers, numbers, group_sums(offsets, losses), offsets, rows, losses)
        pooled = from_units(pool.split(paths).pooled, steps.schema["loss"])
        return events.select(*EVENT, shared=pooled)

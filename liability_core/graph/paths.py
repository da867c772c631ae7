"""The paths that were cancelled in many events, in compact form."""

from dataclasses import dataclass, replace

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Indices, Integers


@dataclass(frozen=True)
class Paths:
    """Per event: its scenario, its source's place among the sources, and what was cancelled."""

    scenario: Indices
    source: Indices
    total: Amounts
    offsets: Integers
    edges: Indices
    losses: Amounts

    def cut(self, events: slice) -> "Paths":
        """Return the paths of these consecutive events."""
        offsets = self.offsets[events.start : events.stop + 1]
        steps = slice(offsets[0], offsets[-1])
        per_event = self.scenario[events], self.source[events], self.total[events]
        return Paths(*per_event, offsets - offsets[0], self.edges[steps], self.losses[steps])

    def priced(self, losses: Amounts) -> "Paths":
        """Return the same paths under other losses, which have the shape (scenarios, edges)."""
        lost = losses[np.repeat(self.scenario, np.diff(self.offsets)), self.edges]
        return replace(self, total=_add_from_the_end(self.offsets, lost), losses=lost)


@kernel
def _add_from_the_end(offsets: Integers, losses: Amounts) -> Amounts:
    """Return each path's total, added from its last edge to its first as a sweep does."""
    totals = np.zeros(len(offsets) - 1, losses.dtype)
    for event in range(len(totals)):
        for step in range(offsets[event + 1] - 1, offsets[event] - 1, -1):
            totals[event] += losses[step]
    return totals

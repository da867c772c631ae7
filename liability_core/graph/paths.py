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
        totals, lost = _price(self.scenario, self.offsets, self.edges, losses)
        return replace(self, total=totals, losses=lost)


@kernel
def _price(
    scenario: Indices, offsets: Integers, edges: Indices, losses: Amounts
) -> tuple[Amounts, Amounts]:
    """Return each path's total and each step's loss. A sweep too adds from the last edge back."""
    totals = np.zeros(len(offsets) - 1, losses.dtype)
    lost = np.empty(len(edges), losses.dtype)
    for event in range(len(totals)):
        row = losses[scenario[event]]
        for step in range(offsets[event + 1] - 1, offsets[event] - 1, -1):
            lost[step] = row[np.uint32(edges[step])]
            totals[event] += lost[step]
    return totals, lost

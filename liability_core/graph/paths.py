"""The paths that were cancelled in many events, in compact form."""

from dataclasses import dataclass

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
        offsets = self.offsets[events.start : events.stop + 1]
        steps = slice(offsets[0], offsets[-1])
        per_event = self.scenario[events], self.source[events], self.total[events]
        return Paths(*per_event, offsets - offsets[0], self.edges[steps], self.losses[steps])

"""Cancelled paths and the liabilities that follow, for many events, in compact form."""

from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Array, Indices, Integers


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


@dataclass(frozen=True)
class Shares:
    """In event e, the agents of row group `pattern[e]` owe their `values` × `scale[e]`.

    A fixed-weight rule needs one pattern per source, with the total loss as the scale, which is
    far smaller than its ledger. Anything else has one pattern per event and a scale of 1.
    """

    pattern: Indices
    scale: Amounts
    offsets: Integers
    agents: Indices
    values: Amounts

    @classmethod
    def itemised(cls, offsets: Integers, agents: Indices, values: Amounts) -> "Shares":
        events = len(offsets) - 1
        pattern = np.arange(events, dtype=np.int32)
        return cls(pattern, np.ones(events, values.dtype), offsets, agents, values)

    def sizes(self) -> Integers:
        """The rows of each event, zeros included."""
        return np.diff(self.offsets)[self.pattern]

    def rows(self, events: slice) -> "LedgerRows":
        """Spell out the non-zero liabilities of these events."""
        pattern, scale = self.pattern[events], self.scale[events]
        room = int((self.offsets[pattern + 1] - self.offsets[pattern]).sum())
        agents, amounts = np.empty(room, np.int32), np.empty(room, self.values.dtype)
        offsets = np.zeros(len(pattern) + 1, np.int64)
        _expand(pattern, scale, self.offsets, self.agents, self.values, offsets, agents, amounts)
        return LedgerRows(offsets, agents[: offsets[-1]], amounts[: offsets[-1]])


@dataclass(frozen=True)
class LedgerRows:
    """In event e, `agents[r]` owes `amounts[r]`, for r from `offsets[e]` to `offsets[e + 1]`."""

    offsets: Integers
    agents: Indices
    amounts: Amounts


def group_sums(offsets: Array, values: Amounts) -> Amounts:
    """The sum of each group; 0 for an empty one."""
    sums = np.zeros(len(offsets) - 1, values.dtype)
    filled = offsets[1:] > offsets[:-1]
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled])
    return sums


@kernel
def _expand(
    pattern: Indices,
    scale: Amounts,
    offsets: Integers,
    agents: Indices,
    values: Amounts,
    out_offsets: Integers,
    out_agents: Indices,
    out_amounts: Amounts,
) -> None:
    used = np.uint64(0)  # Unsigned indices spare Numba's test for negative ones.
    for event in range(len(pattern)):
        factor = scale[event]
        for row in range(
            np.uint64(offsets[pattern[event]]), np.uint64(offsets[pattern[event] + 1])
        ):
            amount = values[row] * factor
            out_agents[used] = agents[row]
            out_amounts[used] = amount
            used += np.uint64(amount != 0)
        out_offsets[event + 1] = used

"""Book events in which only some agents share, and the others pay for what they cancel."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Flags, Integers
from liability_core.ledger.shares import LedgerRows, RowArrays, Shares


@dataclass(frozen=True)
class PooledShares(Shares):
    """The members' shares of what members cancel, and the outsiders' own bills."""

    members: Shares
    outsiders: LedgerRows

    def __len__(self) -> int:
        return len(self.outsiders)

    def sizes(self) -> Integers:
        return self.members.sizes() + self.outsiders.sizes()

    def sums(self) -> Amounts:
        sums: Amounts = self.members.sums() + self.outsiders.sums()
        return sums

    def rows(self, events: slice) -> LedgerRows:
        return self.members.rows(events).joined(self.outsiders.rows(events))

    def parts(self) -> Iterator[Shares]:
        yield from (self.members, self.outsiders)


def split_pool(bills: LedgerRows, totals: Amounts, is_member: Flags) -> tuple[Amounts, LedgerRows]:
    """From the bills under `local`: each event's pooled loss, and the outsiders' bills."""
    pooled = np.empty_like(totals)
    outsiders = RowArrays.for_rows(len(bills), len(bills.agents), totals.dtype.type)
    _split(bills.arrays, totals, is_member, pooled, outsiders)
    return pooled, outsiders.filled()


@kernel
def _split(
    bills: RowArrays, totals: Amounts, is_member: Flags, pooled: Amounts, outsiders: RowArrays
) -> None:
    """Fill `pooled` and `outsiders`. Where no outsider moves, the pool is the total to the bit."""
    used = 0
    for event in range(len(totals)):
        shared = totals[event] * 0
        for row in range(np.uint64(bills.offsets[event]), np.uint64(bills.offsets[event + 1])):
            agent, amount = bills.agents[row], bills.amounts[row]
            outsiders.agents[used], outsiders.amounts[used] = agent, amount
            shared += amount * is_member[np.uint32(agent)]
            used += 1 - is_member[np.uint32(agent)]
        outsiders.offsets[event + 1] = used
        pooled[event] = shared if used > outsiders.offsets[event] else totals[event]

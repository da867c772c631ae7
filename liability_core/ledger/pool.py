"""A bill is what an agent keeps, plus its share of what is pooled.

Under a fixed-weight rule, each cancelled contract is either pooled or kept. The losses of the
pooled ones are added up, and shared by the weights. A kept one is paid for by the agent who
cancelled it. `Pool` alone says which is which, for whatever books, explains or re-prices a bill.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Flags, Indices, Integers
from liability_core.graph.paths import Paths
from liability_core.ledger.booking import local_shares
from liability_core.ledger.shares import LedgerRows, RowArrays, Shares


class Split(NamedTuple):
    """The losses of some events, in their two parts."""

    # For each event, the loss that is shared.
    pooled: Amounts
    # What the agents keep. It is `None` where nothing can be kept, as all of them share.
    kept: LedgerRows | None

    def bills(self, shares_of_pool: Shares) -> Shares:
        """Return the whole bills, given each agent's share of the `pooled` losses."""
        if self.kept is None:
            return shares_of_pool
        return PooledShares(shares_of_pool, self.kept)

    def kept_by(self, event: int, is_payer: Flags) -> Amounts:
        """Return the amounts that the flagged agents keep in one event."""
        if self.kept is None:
            return self.pooled[:0]
        rows = self.kept.rows(slice(event, event + 1))
        amounts: Amounts = rows.amounts[is_payer[rows.agents]]
        return amounts


@dataclass(frozen=True)
class Pool:
    """Which cancelled contracts are pooled: those that a member cancels."""

    # By contract: the agent who can cancel it.
    cancellers: Indices
    # By agent: whether it is a member. With `None`, all are.
    is_member: Flags | None

    def split(self, paths: Paths) -> Split:
        """Divide each event's loss into what is pooled and what each canceller keeps."""
        if self.is_member is None:
            return Split(paths.total, None)
        own_bills = local_shares(paths, self.cancellers)
        pooled = np.empty_like(paths.total)
        kept = RowArrays.for_rows(len(own_bills), len(own_bills.agents), pooled.dtype.type)
        _split(own_bills.arrays, paths.total, self.is_member, pooled, kept)
        return Split(pooled, kept.filled())


@dataclass(frozen=True)
class PooledShares(Shares):
    """The shares of the pooled losses, and the bills for the contracts that are kept."""

    shared: Shares
    kept: LedgerRows

    def __len__(self) -> int:
        return len(self.kept)

    def sizes(self) -> Integers:
        return self.shared.sizes() + self.kept.sizes()

    def sums(self) -> Amounts:
        sums: Amounts = self.shared.sums() + self.kept.sums()
        return sums

    def rows(self, events: slice) -> LedgerRows:
        return self.shared.rows(events).joined(self.kept.rows(events))

    def parts(self) -> Iterator[Shares]:
        # The two have no payer in common, as only outsiders keep and only members share.
        yield from (self.shared, self.kept)


@kernel
def _split(
    bills: RowArrays, totals: Amounts, is_member: Flags, pooled: Amounts, kept: RowArrays
) -> None:
    """Fill `pooled` and `kept` from the bills that each canceller would have by itself.

    Where nothing is kept, the pooled loss is the event's total, to the bit.
    """
    used = 0
    for event in range(len(totals)):
        shared = totals[event] * 0
        for row in range(np.uint64(bills.offsets[event]), np.uint64(bills.offsets[event + 1])):
            agent = bills.agents[row]
            amount = bills.amounts[row]
            kept.agents[used] = agent
            kept.amounts[used] = amount
            shared += amount * is_member[np.uint32(agent)]
            used += 1 - is_member[np.uint32(agent)]
        kept.offsets[event + 1] = used
        pooled[event] = shared if used > kept.offsets[event] else totals[event]

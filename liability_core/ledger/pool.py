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
from liability_core.arrays import Amounts, Array, Flags, Indices, Integers, chunks, find
from liability_core.graph.paths import Paths
from liability_core.ledger.booking import local_shares
from liability_core.ledger.shares import LedgerRows, RowArrays, Shares

# Merged bills are spelt out this many rows at a time, which bounds the memory.
_ROWS_AT_ONCE = 1 << 20


class Split(NamedTuple):
    """The losses of some events, in their two parts."""

    # For each event, the loss that is shared.
    pooled: Amounts
    # What the agents keep. It is `None` where nothing can be kept, as all of them share.
    kept: LedgerRows | None
    # Whether a member may keep a loss, and so owe for both parts in one event.
    members_keep: bool = False

    def bills(self, shares_of_pool: Shares) -> Shares:
        """Return the whole bills, given each agent's share of the `pooled` losses."""
        if self.kept is None:
            return shares_of_pool
        if self.members_keep:
            return _MergedShares(shares_of_pool, self.kept)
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
    """Which cancelled contracts are pooled: those that a member cancels, unless they are `kept`."""

    # By contract: the agent who can cancel it.
    cancellers: Indices
    # By agent: whether it is a member. With `None`, all are.
    is_member: Flags | None
    # The contracts that even a member keeps after a shock at some source, if there are any: the
    # source's place among those of the paths, and the contract.
    kept: tuple[Array, Array] | None = None

    def split(self, paths: Paths) -> Split:
        """Divide each event's loss into what is pooled and what each canceller keeps."""
        if self.is_member is None and self.kept is None:
            return Split(paths.total, None)
        own_bills = local_shares(paths, self.cancellers)
        pooled = np.empty_like(paths.total)
        kept = RowArrays.for_rows(len(own_bills), len(own_bills.agents), pooled.dtype.type)
        is_pooled = np.ones(len(paths.edges), np.bool_)
        if self.is_member is not None:
            is_pooled = self.is_member.take(own_bills.agents)
        listed = self._listed_steps(paths)
        is_pooled[listed] = False
        _split(own_bills.arrays, paths.total, is_pooled, pooled, kept)
        return Split(pooled, kept.filled(), members_keep=self.kept is not None)

    def _listed_steps(self, paths: Paths) -> Integers:
        """Return the steps that cancel a contract which is `kept` for their event's source."""
        if self.kept is None:
            return np.empty(0, np.int64)
        sources, contracts = self.kept
        width = np.int64(len(self.cancellers))
        is_ever_kept = np.zeros(width, np.bool_)
        is_ever_kept[contracts] = True
        steps = np.flatnonzero(is_ever_kept.take(paths.edges))
        source_of_step = np.repeat(paths.source, np.diff(paths.offsets))[steps]
        keys = source_of_step * width + paths.edges[steps]
        return steps[find(np.sort(sources * width + contracts), keys) >= 0]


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

    def parts(self) -> Iterator[tuple[int, Shares]]:
        # The two have no payer in common, as only outsiders keep and only members share.
        yield from ((0, self.shared), (0, self.kept))


@dataclass(frozen=True)
class _MergedShares(PooledShares):
    """The same, where one agent may both share and keep. It then has one bill for both."""

    def rows(self, events: slice) -> LedgerRows:
        both = super().rows(events)
        return both.grouped(np.arange(both.agents.max(initial=0) + 1, dtype=np.int32))

    def parts(self) -> Iterator[tuple[int, Shares]]:
        for events in chunks(self.row_offsets(), _ROWS_AT_ONCE):
            yield events.start, self.rows(events)


@kernel
def _split(
    bills: RowArrays, totals: Amounts, is_pooled: Flags, pooled: Amounts, kept: RowArrays
) -> None:
    """Fill `pooled` and `kept` from the bills that each canceller would have by itself.

    Where nothing is kept, the pooled loss is the event's total, to the bit.
    """
    used = 0
    for event in range(len(totals)):
        shared = totals[event] * 0
        for row in range(np.uint64(bills.offsets[event]), np.uint64(bills.offsets[event + 1])):
            amount = bills.amounts[row]
            kept.agents[used] = bills.agents[row]
            kept.amounts[used] = amount
            shared += amount * is_pooled[row]
            used += 1 - is_pooled[row]
        kept.offsets[event + 1] = used
        pooled[event] = shared if used > kept.offsets[event] else totals[event]

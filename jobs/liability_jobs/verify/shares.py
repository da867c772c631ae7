"""Divide a block's scenarios into shares that fit a worker, whatever the worker that wrote it."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from liability_core.arrays import Flags, offsets_of
from liability_jobs.model.coded import Coded, hashes
from liability_jobs.results.result import Published
from liability_jobs.verify.ids import trimmed

AMOUNTS = ("ledger", "cancellations", "outcomes")
EVENT_TABLES = (*AMOUNTS, "transfers")
# An event takes about as much memory as this many steps.
_ROWS_FOR_AN_EVENT = 3


@dataclass(frozen=True)
class Share:
    """The share with this `number`, of `count` equal ones."""

    number: int = 0
    count: int = 1

    def split(self, parts: int) -> list["Share"]:
        return [Share(self.number * parts + part, self.count * parts) for part in range(parts)]


def shares_needed(block: Published, held_rows: float, is_in_order: bool = True) -> int:
    """Return into how many shares a block must go, if a task may hold so many rows.

    The ledger and the transfers are held only if they are out of order.
    """
    rows = {table: sum(file.rows for file in block.files(table)) for table in EVENT_TABLES}
    all_events = block.manifest.totals.events * len(block.rules)
    events = min(all_events, *(rows[table] or all_events for table in AMOUNTS))
    held = _ROWS_FOR_AN_EVENT * events + rows["cancellations"]
    if not is_in_order:
        held += rows["ledger"] + rows["transfers"]
    return max(math.ceil(held / held_rows), 1)


class Dealer:
    """Says which scenarios belong to a share.

    The networks lie side by side on a line, each as long as it has rows. A scenario has a place
    within its network by the hash of its id, and a share is a stretch of the line. So a small
    network stays whole, which keeps a share's sums small, and a large one is divided.
    """

    def __init__(self, block: Published, share: Share) -> None:
        table = next(filter(block.files, reversed(AMOUNTS)), "transfers")
        counts = block.frame(table).group_by("network_id").len().drop_nulls().sort("network_id")
        networks = counts.collect(engine="streaming")
        self._networks = networks["network_id"].to_arrow().cast(pa.string())
        # A network that this table lacks has the code -1, and so the last place.
        self._lengths = np.append(networks["len"].to_numpy(), 1).astype(np.int64)
        self._starts = offsets_of(self._lengths)
        self._share = share

    def is_in_share(self, networks: Coded, scenarios: Coded) -> Flags:
        network = networks.recode(self._networks)
        scenarios = trimmed(scenarios)
        keys = (hashes(scenarios.labels) >> np.uint64(1)).astype(np.int64)[scenarios.codes]
        place = self._starts[:-1][network] + keys % self._lengths[network]
        is_in: Flags = place * self._share.count // self._starts[-1] == self._share.number
        return is_in

"""A bundle: a scratch file of scenario rows, sorted by key, that knows where each row came from.

A scenario's key is its network's number followed by a hash of its id. Keys spread evenly, so the
scenarios can be divided by key range without anyone ever listing them all.

Scenarios that list the same edges share one list. A bundle of full scenarios is then little more
than their losses.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from liability_core.arrays import Amounts, Array, Indices, Integers
from liability_jobs.model.array_file import ArrayWriter
from liability_jobs.model.receipts import Bundle, NetworkCounts
from liability_jobs.steps.shuffle.stretches import share_lists

HASH_BITS = 40
# Every so many keys of a bundle are stored again, as an index that is cheap to read.
SAMPLE = 256
# A bundle's receipt lists the keys at this many evenly spaced rows, from its first to its last.
_LANDMARKS = 65


def keys_of(networks: Array, hashed: Array) -> Integers:
    """Return each scenario's key: its network's number, followed by the top bits of its hash."""
    low = (hashed >> np.uint64(64 - HASH_BITS)).astype(np.int64)
    return (networks.astype(np.int64) << HASH_BITS) | low


class SortedRows(NamedTuple):
    """The rows of a bundle. Scenario k has those from `offsets[k]` to `offsets[k + 1]`."""

    keys: Integers
    labels: pa.Array
    offsets: Integers
    edges: Indices
    losses: Amounts
    # A register's further columns. Each is left out if no row has a value in it.
    claim_ids: pa.Array | None = None
    statuses: Array | None = None

    def counts(self) -> NetworkCounts:
        """Count the rows of each network."""
        present, place = np.unique(self.keys >> HASH_BITS, return_inverse=True)
        counts = np.bincount(place, np.diff(self.offsets)).astype(np.int64)
        return NetworkCounts(present.tolist(), counts.tolist())

    def store(self, writer: ArrayWriter, name: str) -> Bundle:
        """Write the rows as a bundle, and return its receipt. This overwrites `edges`.

        What every reader needs comes last in the file, where it is fetched in one request.
        """
        keys, labels, offsets, edges, losses, claim_ids, statuses = self
        if claim_ids is not None:
            writer.add(claim_ids=claim_ids)
        if statuses is not None and statuses.any():
            writer.add(statuses=statuses)
        lists = np.empty(len(keys), np.int64)
        length = share_lists(offsets, edges, lists)
        writer.add(losses=losses, edges=edges[:length])
        writer.add(labels=labels, lists=lists, offsets=offsets, keys=keys, sample=keys[::SAMPLE])
        rows = np.linspace(0, offsets[-1] - 1, _LANDMARKS if len(keys) else 0)
        landmarks = keys[np.searchsorted(offsets, rows, "right") - 1]
        return Bundle(name, int(offsets[-1]), landmarks.tolist())

"""Compiled loops over stretches: consecutive scenario rows that belong to one scenario."""

import numpy as np

from liability_core._native.compile import ZERO, inlined, kernel
from liability_core.arrays import Amounts, Array, Indices, Integers


@inlined
def are_equal(values: Indices, one: int, other: int, size: int) -> bool:
    """Whether the `size` values from `one` are those from `other`."""
    difference = np.int32(0)
    for k in range(np.uint64(size)):
        difference |= values[np.uint64(one) + k] ^ values[np.uint64(other) + k]
    return bool(difference == 0)


@inlined
def copy(values: Array, first: int, target: Array, place: int, size: int) -> None:
    """Within one array, the ranges may overlap if `place` comes first."""
    for k in range(np.uint64(size)):
        target[np.uint64(place) + k] = values[np.uint64(first) + k]


@kernel
def find_stretches(edges: Indices, labels: Indices, edge_network: Indices) -> Indices:
    """(first row, end, network, label) for each stretch of rows with one scenario and an edge."""
    found = np.empty((len(edges), 4), np.int32)
    count, label, network = 0, -1, -1
    for row in range(len(edges)):
        own = edge_network[np.uint32(edges[row])] if edges[row] >= 0 else -1
        if own != network or labels[row] != label:
            if network >= 0:
                found[count - 1, 1] = row
            network, label = own, labels[row]
            if network >= 0:
                found[count, 0], found[count, 1] = row, len(edges)
                found[count, 2], found[count, 3] = network, label
                count += 1
    return found[:count]


@kernel
def place_stretches(
    found: Indices,
    scenario: Indices,
    cursor: Integers,
    rows: tuple[Indices, Amounts],
    out: tuple[Indices, Amounts],
) -> Indices:
    """One batch's part of a counting sort by scenario. Returns where each stretch went."""
    (edges, losses), (sorted_edges, sorted_losses) = rows, out
    places = np.empty(len(found), np.int32)
    for k in range(len(found)):
        first, size = np.uint64(found[k, 0]), np.uint64(found[k, 1] - found[k, 0])
        places[k], at = cursor[scenario[k]], np.uint64(cursor[scenario[k]])
        for row in range(size):
            sorted_edges[at + row] = edges[first + row]
        for row in range(size):
            sorted_losses[at + row] = losses[first + row]
        cursor[scenario[k]] += size
    return places


@kernel
def share_lists(offsets: Integers, edges: Indices, lists: Integers) -> int:
    """Leave out each scenario's list of edges if it is that of the scenario before.

    The lists that are left move to the front of `edges`, and `lists` says where each scenario's
    starts. Returns their total length.
    """
    latest = used = ZERO
    for k in range(len(lists)):
        first, size = offsets[k], offsets[k + 1] - offsets[k]
        if size != used - latest or not are_equal(edges, latest, first, size):
            if used < first:
                copy(edges, first, edges, used, size)
            latest, used = used, used + size
        lists[k] = latest
    return used

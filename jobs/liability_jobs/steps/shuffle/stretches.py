"""Compiled loops over stretches: consecutive scenario rows that belong to one scenario."""

from typing import NamedTuple

import numpy as np

from liability_core._native.compile import ZERO, inlined, kernel
from liability_core.arrays import Amounts, Array, Indices, Integers


class Stretches(NamedTuple):
    """Each stretch's first row, number of rows, network, and the code of its scenario id."""

    first: Indices
    size: Indices
    network: Indices
    label: Indices


@inlined
def are_equal(values: Indices, one: int, other: int, size: int) -> bool:
    """Return whether the `size` values from `one` on equal those from `other` on."""
    difference = np.int32(0)
    for k in range(np.uint64(size)):
        difference |= values[np.uint64(one) + k] ^ values[np.uint64(other) + k]
    return bool(difference == 0)


@inlined
def end_of_run(values: Indices, first: int, stop: int, low: int, high: int) -> int:
    """Return the first place after `first` whose value is outside `low` to `high`, or `stop`."""
    end = first + 1
    while end < stop and low <= values[np.uint64(end)] <= high:
        end += 1
    return end


@inlined
def copy(values: Array, first: int, target: Array, place: int, size: int) -> None:
    """Copy `size` values from `first` to `place`. If the ranges overlap, `place` comes first."""
    for k in range(np.uint64(size)):
        target[np.uint64(place) + k] = values[np.uint64(first) + k]


@kernel
def find_stretches(
    edges: Indices, labels: Indices, edge_network: Indices, edge_starts: Array
) -> Stretches:
    """Return the stretches of the rows, given each row's edge and scenario label.

    A row whose edge is -1 is in no stretch.
    """
    firsts = np.empty(len(edges), np.int32)
    sizes = np.empty(len(edges), np.int32)
    count = first = end_of_label = ZERO
    while first < len(edges):
        if edges[first] < 0:
            first += 1
            continue
        label = labels[first]
        network = edge_network[np.uint32(edges[first])]
        if first >= end_of_label:
            end_of_label = end_of_run(labels, first, len(labels), label, label)
        least, most = edge_starts[network], edge_starts[network + 1] - 1
        end = end_of_run(edges, first, end_of_label, least, most)
        firsts[count] = first
        sizes[count] = end - first
        count += 1
        first = end
    firsts = firsts[:count].copy()
    sizes = sizes[:count].copy()
    return Stretches(firsts, sizes, edge_network[edges[firsts]], labels[firsts])


@kernel
def place_stretches(
    stretches: Stretches,
    scenario: Indices,
    cursor: Integers,
    edges: Indices,
    losses: Amounts,
    sorted_edges: Indices,
    sorted_losses: Amounts,
) -> Indices:
    """Copy each stretch to its scenario's `cursor`, which moves on. Return where each went."""
    places = np.empty(len(scenario), np.int32)
    for k in range(len(scenario)):
        first, size = stretches.first[k], stretches.size[k]
        places[k] = cursor[scenario[k]]
        copy(edges, first, sorted_edges, places[k], size)
        copy(losses, first, sorted_losses, places[k], size)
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
            latest = used
            used += size
        lists[k] = latest
    return used

"""Compiled look-ups for scenario rows, which are far too many for anything slower."""

from functools import lru_cache

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Amounts, Flags, Indices, Integers
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.workspace import Workspace

# A small table gets this many slots for each edge, so that a look-up seldom meets another edge.
_SPARSE, _SMALL_TABLE = 32, 1 << 18


@lru_cache(maxsize=1)
def edge_index(workspace: Workspace) -> Indices:
    """Made once per worker and run."""
    return index_edges(load_catalogue(workspace).graphs)


def index_edges(graphs: Graphs) -> Indices:
    """A hash table of (edge, network, tail label, head label), with each pair's first edge.

    The edge of a free slot is -1.
    """
    slots = max(2 * len(graphs.heads), min(_SPARSE * len(graphs.heads), _SMALL_TABLE))
    table = np.full((1 << slots.bit_length(), 4), -1, np.int32)
    labels = graphs.agent_label
    _insert(
        table, graphs.edge_network, labels[graphs.tails], labels[graphs.heads], graphs.starts_pair
    )
    return table


@kernel
def _slot(a: int, b: int, c: int, size: int) -> int:
    mixed = np.uint64(a) * np.uint64(0x9E3779B97F4A7C15)
    mixed += np.uint64(b) * np.uint64(0xC2B2AE3D27D4EB4F)
    mixed += np.uint64(c) * np.uint64(0xD6E8FEB86659FD93)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(np.int64(mixed >> np.uint64(33)) & (size - 1))


@kernel
def _insert(
    table: Indices, networks: Indices, tails: Indices, heads: Indices, starts_pair: Flags
) -> None:
    for edge in range(len(heads)):
        if not starts_pair[edge]:
            continue
        slot = _slot(networks[edge], tails[edge], heads[edge], len(table))
        while table[slot, 0] >= 0:
            slot = (slot + 1) & (len(table) - 1)
        table[slot, 0], table[slot, 1] = edge, networks[edge]
        table[slot, 2], table[slot, 3] = tails[edge], heads[edge]


@kernel
def find_edges(table: Indices, codes: tuple[Indices, ...], places: tuple[Indices, ...]) -> Indices:
    """Each row's edge, or -1. The tuples are for the network, the tail and the head."""
    edges = np.empty(len(codes[0]), np.int32)
    network_codes, tail_codes, head_codes = codes
    network_places, tail_places, head_places = places
    for row in range(len(edges)):
        network = network_places[network_codes[row]]
        tail, head = tail_places[tail_codes[row]], head_places[head_codes[row]]
        slot = np.uint32(_slot(network, tail, head, len(table)))
        while table[slot, 0] >= 0 and (
            (table[slot, 1] != network) | (table[slot, 2] != tail) | (table[slot, 3] != head)
        ):
            slot = np.uint32((slot + 1) & (len(table) - 1))
        edges[row] = table[slot, 0]
    return edges


@kernel
def stretches(edges: Indices, labels: Indices, edge_network: Indices) -> Indices:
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
    return found[:count].copy()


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

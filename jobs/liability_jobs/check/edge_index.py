"""Compiled look-ups for scenario rows, which are far too many for anything slower."""

from functools import lru_cache

import numpy as np

from liability_core.arrays import Amounts, Array, Indices, Integers
from liability_core.compile import kernel
from liability_jobs.check.catalogue import load_catalogue
from liability_jobs.storage.workspace import Workspace


@lru_cache(maxsize=1)
def edge_index(workspace: Workspace) -> Indices:
    """A hash table whose rows are (edge, network, tail label, head label); edge -1 is free."""
    graphs = load_catalogue(workspace).graphs
    table = np.full((1 << (2 * len(graphs.heads)).bit_length(), 4), -1, np.int32)
    labels = graphs.agent_label
    _insert(table, graphs.edge_network, labels[graphs.tails], labels[graphs.heads])
    return table


@kernel
def _slot(a: int, b: int, c: int, size: int) -> int:
    mixed = np.uint64(a) * np.uint64(0x9E3779B97F4A7C15)
    mixed += np.uint64(b) * np.uint64(0xC2B2AE3D27D4EB4F)
    mixed += np.uint64(c) * np.uint64(0xD6E8FEB86659FD93)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(np.int64(mixed >> np.uint64(33)) & (size - 1))


@kernel
def _insert(table: Indices, networks: Indices, tails: Indices, heads: Indices) -> None:
    for edge in range(len(heads)):
        slot = _slot(networks[edge], tails[edge], heads[edge], len(table))
        while table[slot, 0] >= 0:
            slot = (slot + 1) & (len(table) - 1)
        table[slot, 0], table[slot, 1] = edge, networks[edge]
        table[slot, 2], table[slot, 3] = tails[edge], heads[edge]


@kernel
def find_edges(table: Indices, codes: tuple[Indices, ...], places: tuple[Indices, ...]) -> Indices:
    """Each row's edge, or -1. The tuples are for the network, the tail and the head."""
    edges = np.empty(len(codes[0]), np.int32)
    for row in range(len(edges)):
        network = places[0][codes[0][row]]
        tail, head = places[1][codes[1][row]], places[2][codes[2][row]]
        slot = _slot(network, tail, head, len(table))
        while table[slot, 0] >= 0 and (
            (table[slot, 1] != network) | (table[slot, 2] != tail) | (table[slot, 3] != head)
        ):
            slot = (slot + 1) & (len(table) - 1)
        edges[row] = table[slot, 0]
    return edges


@kernel
def number_scenarios(
    edges: Indices, labels: Indices, edge_network: Indices
) -> tuple[Indices, Indices]:
    """Number each (network, label) as it first appears; -1 for rows with no edge.

    Returns the rows' numbers, and a row of (network, label, rows) for each number.
    """
    numbers = np.empty(len(edges), np.int32)
    found = np.empty((len(edges), 3), np.int32)
    table = np.full(1024, -1, np.int32)
    count, number = 0, -1
    for row in range(len(edges)):
        if edges[row] < 0:
            numbers[row] = -1
            continue
        network, label = edge_network[edges[row]], labels[row]
        if number < 0 or found[number, 0] != network or found[number, 1] != label:
            if 2 * count >= len(table):
                table = np.full(4 * len(table), -1, np.int32)
                for old in range(count):
                    table[_probe(table, found, found[old, 0], found[old, 1])] = old
            slot = _probe(table, found, network, label)
            if table[slot] < 0:
                table[slot], found[count, 0], found[count, 1], found[count, 2] = (
                    count,
                    network,
                    label,
                    0,
                )
                count += 1
            number = table[slot]
        numbers[row] = number
        found[number, 2] += 1
    return numbers, found[:count]


@kernel
def _probe(table: Indices, found: Indices, network: int, label: int) -> int:
    slot = _slot(network, label, 0, len(table))
    while table[slot] >= 0 and (found[table[slot], 0] != network or found[table[slot], 1] != label):
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def scatter(
    numbers: Indices, cursor: Integers, edges: Indices, losses: Amounts, out: tuple[Array, ...]
) -> None:
    """A counting sort into `out`: edges, losses, and each row's position before the sort."""
    sorted_edges, sorted_losses, origin = out
    for row in range(len(numbers)):
        if numbers[row] >= 0:
            at = cursor[numbers[row]]
            sorted_edges[at], sorted_losses[at], origin[at] = edges[row], losses[row], row
            cursor[numbers[row]] = at + 1

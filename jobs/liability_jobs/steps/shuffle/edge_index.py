"""Compiled look-ups for scenario rows, which are far too many for anything slower."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from liability_core._native.compile import ZERO, inlined, kernel
from liability_core.arrays import Flags, Indices
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.workspace import Workspace
from liability_jobs.steps.shuffle.stretches import are_equal, copy, end_of_run

# A small table gets this many slots for each edge, so that a look-up seldom meets another edge.
_SPARSE = 32
_SMALL_TABLE = 1 << 18
# Looking up fewer rows than this is faster than comparing them with the scenario before.
_WORTH_COMPARING = 8
# The columns of the hash table.
_EDGE, _NETWORK, _TAIL, _HEAD = range(4)


class Labelled(NamedTuple):
    """A column of ids: each row's code, and each code's place among the catalogue's labels."""

    codes: Indices
    places: Indices


@lru_cache(maxsize=1)
def edge_index(workspace: Workspace) -> Indices:
    """Return the hash table of the run's edges, which each worker makes only once."""
    return index_edges(load_catalogue(workspace).graphs)


def index_edges(graphs: Graphs) -> Indices:
    """Return a hash table of (edge, network, tail label, head label) for each pair's first edge.

    The edge of a free slot is -1.
    """
    slots = max(2 * len(graphs.heads), min(_SPARSE * len(graphs.heads), _SMALL_TABLE))
    table = np.full((1 << slots.bit_length(), 4), -1, np.int32)
    labels = graphs.agent_label
    _insert(
        table, graphs.edge_network, labels[graphs.tails], labels[graphs.heads], graphs.starts_pair
    )
    return table


@inlined
def _slot(a: int, b: int, c: int, size: int) -> int:
    """Return the slot, of `size`, at which the search for three numbers starts.

    Large odd factors mix the numbers' bits.
    """
    mixed = np.uint64(a) * np.uint64(0x9E3779B97F4A7C15)
    mixed += np.uint64(b) * np.uint64(0xC2B2AE3D27D4EB4F)
    mixed += np.uint64(c) * np.uint64(0xD6E8FEB86659FD93)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(np.int64(mixed >> np.uint64(33)) & (size - 1))


@kernel
def _insert(
    table: Indices, networks: Indices, tails: Indices, heads: Indices, starts_pair: Flags
) -> None:
    """Put each pair's first edge, with its network and its two labels, into the empty `table`."""
    for edge in range(len(heads)):
        if not starts_pair[edge]:
            continue
        slot = _slot(networks[edge], tails[edge], heads[edge], len(table))
        while table[slot, _EDGE] >= 0:
            slot = (slot + 1) & (len(table) - 1)
        table[slot, _EDGE] = edge
        table[slot, _NETWORK] = networks[edge]
        table[slot, _TAIL] = tails[edge]
        table[slot, _HEAD] = heads[edge]


@kernel
def find_edges(
    table: Indices, scenarios: Indices, networks: Labelled, tails: Labelled, heads: Labelled
) -> Indices:
    """Return each row's edge in the `table` of `index_edges`, or -1.

    `scenarios` has the code of each row's scenario. Most files list the same edges in the same
    order for each scenario. Those are looked up once, which saves up to a tenth of such a job.
    """
    edges = np.empty(len(scenarios), np.int32)
    before = first = ZERO
    while first < len(edges):
        end = end_of_run(scenarios, first, len(edges), scenarios[first], scenarios[first])
        size = end - first
        is_repeat = size == first - before and size >= _WORTH_COMPARING
        for column in (networks.codes, tails.codes, heads.codes):
            is_repeat = is_repeat and are_equal(column, before, first, size)
        if is_repeat:
            copy(edges, before, edges, first, size)
        else:
            for row in range(np.uint64(first), np.uint64(end)):
                network = networks.places[networks.codes[row]]
                tail, head = tails.places[tails.codes[row]], heads.places[heads.codes[row]]
                slot = np.uint32(_slot(network, tail, head, len(table)))
                while table[slot, _EDGE] >= 0 and (
                    (table[slot, _NETWORK] != network)
                    | (table[slot, _TAIL] != tail)
                    | (table[slot, _HEAD] != head)
                ):
                    slot = np.uint32((slot + 1) & (len(table) - 1))
                edges[row] = table[slot, _EDGE]
        before = first
        first = end
    return edges

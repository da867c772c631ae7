"""Subgame-perfect equilibria by one backward sweep, for every source and many scenarios.

Under efficient implementation the outcomes are the paths whose every edge has ℓ(ij) + L_j = L_i.
Under the local rule they are the paths whose every edge is its tail's cheapest. Both are decided
from the losses alone, never from weight × loss, which can underflow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from liability_core._native.compile import kernel
from liability_core._native.lanes import WIDTH, allocate, load, repeat, store, where
from liability_core.arrays import Amounts, Array, Floats, Indices, Integers
from liability_core.graph.network import Network
from liability_core.money.amounts import TIE


@dataclass(frozen=True)
class Sweep:
    """Arrays of shape (sources, scenarios), and each agent's booked edge in each scenario."""

    total_loss: Amounts
    efficient_loss: Amounts
    best_loss: Amounts
    worst_loss: Amounts
    equilibrium_paths: Floats
    choice: Indices


def sweep(network: Network, losses: Amounts, sources: Indices, *, myopic: bool) -> Sweep:
    """Solve `losses`, of shape (scenarios, edges). Integers tie exactly, floats within `TIE`.

    With `myopic`, a mover minds only the loss of her own edge.
    """
    agents, kind, blocks = len(network.agents), losses.dtype, -(-len(losses) // WIDTH)
    amounts = np.empty((4, len(sources), blocks * WIDTH), kind)
    counts = np.empty((len(sources), blocks * WIDTH))
    choice = np.empty((agents, blocks * WIDTH), np.int32)
    per_agent = (allocate(agents, kind) for _ in range(4))
    state = allocate(len(network.heads), kind), *per_agent, allocate(agents)
    graph, slack = (
        (network.first_edge, network.heads, network.order),
        TIE if kind == np.float64 else 0,
    )
    _sweep(graph, losses, sources, myopic, slack, state, (amounts, counts, choice))
    total, efficient, best, worst = amounts[:, :, : len(losses)]
    return Sweep(total, efficient, best, worst, counts[:, : len(losses)], choice)


def trace(
    network: Network, choice: Indices, losses: Amounts, scenario: Indices, start: Indices
) -> tuple[Integers, Indices, Amounts]:
    """Follow the booked edges from each start in its scenario: offsets, edges, and their losses."""
    room = network.height[start].sum(dtype=np.int64)
    found = (
        np.zeros(len(start) + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room, losses.dtype),
    )
    _trace(network.heads, choice, losses, scenario, start, found)
    offsets, edges, lost = found
    return offsets, edges[: offsets[-1]], lost[: offsets[-1]]


@kernel
def _sweep(
    graph: tuple[Indices, Indices, Indices],
    losses: Amounts,
    sources: Indices,
    myopic: bool,
    slack: Any,
    state: tuple[Array, ...],
    results: tuple[Array, ...],
) -> None:
    first_edge, heads, order = graph
    own, booked, least, best, worst, paths = state
    amounts, counts, choice = results
    blocks = choice.shape[1] // WIDTH
    nothing, none = repeat(slack * 0), repeat(0.0)
    for block in range(blocks):
        _transpose(losses[block * WIDTH : (block + 1) * WIDTH], own)
        for position in range(len(order) - 1, -1, -1):
            agent = order[position]
            first, last = first_edge[agent], first_edge[agent + 1]
            pick = repeat(np.int32(-1))
            if first == last:
                store(paths, agent, repeat(1.0))
                store(choice, agent * blocks + block, pick)
                continue
            nearest = load(own, first)
            cheapest = nearest + load(least, heads[first])
            for edge in range(first + 1, last):
                loss = load(own, edge)
                through = loss + load(least, heads[edge])
                nearest = where(loss <= nearest, loss, nearest)
                cheapest = where(through <= cheapest, through, cheapest)
            limit = nearest if myopic else cheapest
            limit = limit + limit * repeat(slack)
            chosen, low, high, count = nothing, nothing, nothing, none
            # Backwards, so that the tied edge with the smallest head is the last one kept.
            for edge in range(last - 1, first - 1, -1):
                head, loss = heads[edge], load(own, edge)
                tied = (loss if myopic else loss + load(least, head)) <= limit
                lower, higher = loss + load(best, head), loss + load(worst, head)
                low = where(tied, where(count <= none, lower, where(lower <= low, lower, low)), low)
                high = where(tied, where(high <= higher, higher, high), high)
                count = count + where(tied, load(paths, head), none)
                chosen = where(tied, loss + load(booked, head), chosen)
                pick = where(tied, repeat(np.int32(edge)), pick)
            store(booked, agent, chosen)
            store(least, agent, cheapest)
            store(best, agent, low)
            store(worst, agent, high)
            store(paths, agent, count)
            store(choice, agent * blocks + block, pick)
        for k, source in enumerate(sources):
            at, apart = k * blocks + block, len(sources) * blocks
            store(counts, at, load(paths, source))
            store(amounts, at, load(booked, source))
            store(amounts, at + apart, load(least, source))
            store(amounts, at + 2 * apart, load(best, source))
            store(amounts, at + 3 * apart, load(worst, source))


@kernel
def _transpose(rows: Amounts, own: Amounts) -> None:
    """Make scenarios the inner axis. The lanes past the last scenario keep what they had."""
    if len(rows) == WIDTH:  # A constant count lets LLVM unroll.
        for edge in range(len(own)):
            for lane in range(WIDTH):
                own[edge, lane] = rows[lane, edge]
    else:
        for edge in range(len(own)):
            for lane in range(len(rows)):
                own[edge, lane] = rows[lane, edge]


@kernel
def _trace(
    heads: Indices,
    choice: Indices,
    losses: Amounts,
    scenario: Indices,
    start: Indices,
    found: tuple[Integers, Indices, Amounts],
) -> None:
    offsets, edges, lost = found
    used = np.uint64(0)
    for event in range(len(start)):
        column = np.uint32(scenario[event])
        edge = choice[np.uint32(start[event]), column]
        while edge >= 0:
            edges[used], lost[used] = edge, losses[column, np.uint32(edge)]
            used += np.uint64(1)
            edge = choice[np.uint32(heads[np.uint32(edge)]), column]
        offsets[event + 1] = used

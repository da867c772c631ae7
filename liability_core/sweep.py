"""Subgame-perfect equilibria by one backward sweep, for every source and many scenarios.

Under efficient implementation the outcomes are the paths whose every edge has ℓ(ij) + L_j = L_i.
Under the local rule they are the paths whose every edge is its tail's cheapest. Both are decided
from the losses alone, never from weight × loss, which can underflow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from liability_core.arrays import Amounts, Floats, Indices, Integers, offsets_of
from liability_core.compile import kernel
from liability_core.money import TIE
from liability_core.network import Network

# Scenarios are the inner axis, in blocks that stay in cache.
_BLOCK = 64
_MAX_STATE = 1 << 20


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
    scenarios, agents = len(losses), len(network.agents)
    amounts = np.empty((4, len(sources), scenarios), losses.dtype)
    counts = np.empty((len(sources), scenarios))
    choice = np.empty((agents, scenarios), np.int32)
    width = max(1, min(_BLOCK, scenarios, _MAX_STATE // agents))
    slack = TIE if losses.dtype.kind == "f" else 0
    graph = network.first_edge, network.heads, network.order
    _sweep(*graph, losses, sources, myopic, slack, width, amounts, counts, choice)
    total, efficient, best, worst = amounts
    return Sweep(total, efficient, best, worst, counts, choice)


def trace(
    network: Network, choice: Indices, scenario: Indices, start: Indices
) -> tuple[Integers, Indices]:
    """Follow the booked edges from each start in its scenario: offsets, and edge numbers."""
    lengths = np.empty(len(start), np.int64)
    room = np.empty(network.height[start].sum(dtype=np.int64), np.int32)
    used = _trace(network.heads, choice, scenario, start, lengths, room)
    return offsets_of(lengths), room[:used]


@kernel
def _sweep(
    first_edge: Indices,
    heads: Indices,
    order: Indices,
    losses: Amounts,
    sources: Indices,
    myopic: bool,
    slack: Any,
    width: int,
    amounts: Amounts,
    counts: Floats,
    choice: Indices,
) -> None:
    agents, degree = len(order), 0
    for agent in range(agents):
        degree = max(degree, first_edge[agent + 1] - first_edge[agent])
    booked = np.zeros((agents, width), losses.dtype)
    least = np.zeros((agents, width), losses.dtype)
    best = np.zeros((agents, width), losses.dtype)
    worst = np.zeros((agents, width), losses.dtype)
    paths = np.ones((agents, width))
    own = np.empty((degree, width), losses.dtype)
    limit = np.empty(width, losses.dtype)
    ties = np.empty(width, np.int32)
    pick = np.empty(width, np.int32)
    for base in range(0, len(losses), width):
        lanes = min(width, len(losses) - base)
        for position in range(agents - 1, -1, -1):
            agent = order[position]
            first, last = first_edge[agent], first_edge[agent + 1]
            if first == last:
                for lane in range(lanes):
                    choice[agent, base + lane] = -1
                continue
            for lane in range(lanes):
                row = losses[base + lane, first:last]
                for k in range(len(row)):
                    own[k, lane] = row[k]
            for lane in range(lanes):
                limit[lane] = own[0, lane] + least[heads[first], lane]
            for k in range(1, last - first):
                head = heads[first + k]
                for lane in range(lanes):
                    limit[lane] = min(limit[lane], own[k, lane] + least[head, lane])
            for lane in range(lanes):
                least[agent, lane] = limit[lane]
            if myopic:
                for k in range(last - first):
                    for lane in range(lanes):
                        limit[lane] = min(limit[lane], own[k, lane])
            for lane in range(lanes):
                limit[lane] += limit[lane] * slack
                ties[lane] = 0
            # Backwards, so that the tied edge with the smallest head is the last one kept.
            for k in range(last - first - 1, -1, -1):
                head = heads[first + k]
                for lane in range(lanes):
                    cost = own[k, lane] if myopic else own[k, lane] + least[head, lane]
                    tied = cost <= limit[lane]
                    ties[lane] += tied
                    pick[lane] = k if tied else pick[lane]
            for lane in range(lanes):
                k = pick[lane]
                head, loss = heads[first + k], own[k, lane]
                choice[agent, base + lane] = first + k
                booked[agent, lane] = loss + booked[head, lane]
                low, high = loss + best[head, lane], loss + worst[head, lane]
                count = paths[head, lane]
                if ties[lane] > 1:
                    for other in range(k + 1, last - first):
                        head, loss = heads[first + other], own[other, lane]
                        if (loss if myopic else loss + least[head, lane]) <= limit[lane]:
                            low = min(low, loss + best[head, lane])
                            high = max(high, loss + worst[head, lane])
                            count += paths[head, lane]
                best[agent, lane], worst[agent, lane], paths[agent, lane] = low, high, count
        for k in range(len(sources)):
            for lane in range(lanes):
                amounts[0, k, base + lane] = booked[sources[k], lane]
                amounts[1, k, base + lane] = least[sources[k], lane]
                amounts[2, k, base + lane] = best[sources[k], lane]
                amounts[3, k, base + lane] = worst[sources[k], lane]
                counts[k, base + lane] = paths[sources[k], lane]


@kernel
def _trace(
    heads: Indices,
    choice: Indices,
    scenario: Indices,
    start: Indices,
    lengths: Integers,
    edges: Indices,
) -> int:
    used = 0
    for event in range(len(start)):
        before = used
        edge = choice[start[event], scenario[event]]
        while edge >= 0:
            edges[used] = edge
            used += 1
            edge = choice[heads[edge], scenario[event]]
        lengths[event] = used - before
    return used

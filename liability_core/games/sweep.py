"""Subgame-perfect equilibria by one backward sweep, for every source and many scenarios.

Under efficient implementation the outcomes are the paths whose every edge has ℓ(ij) + L_j = L_i.
Under the local rule they are the paths whose every edge is its tail's cheapest. Both are decided
from the losses alone, never from weight × loss, which can underflow.
"""

from typing import Any, NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core._native.lanes import (
    WIDTH,
    allocate,
    column,
    load,
    prefetch,
    repeat,
    store,
    total,
    where,
)
from liability_core.arrays import Amounts, Array, Floats, Indices, Integers
from liability_core.graph.network import Network
from liability_core.money.amounts import TIE


class Choices(NamedTuple):
    """The edge that each agent cancels in each scenario, or -1, and the loss of that edge.

    Scenario s is at [s // WIDTH, :, s % WIDTH], so that all that a path needs lies close together.
    `losses` is empty unless it was asked for.
    """

    edges: Indices
    losses: Amounts


class Sweep(NamedTuple):
    """Arrays of shape (scenarios, sources), and what each agent does in each scenario."""

    total_loss: Amounts
    efficient_loss: Amounts
    best_loss: Amounts
    worst_loss: Amounts
    equilibrium_paths: Floats
    choices: Choices


class _Lanes(NamedTuple):
    """Vectors for one block of scenarios: one for each edge, and each agent's values in `Sweep`."""

    edge_loss: Amounts
    booked: Amounts
    least: Amounts
    best: Amounts
    worst: Amounts
    paths: Floats


def sweep(
    network: Network, losses: Amounts, sources: Indices, *, myopic: bool, to_trace: bool = False
) -> Sweep:
    """Solve `losses`, of shape (scenarios, edges). Integers tie exactly, floats within `TIE`.

    With `myopic`, a mover minds only the loss of her own edge. `to_trace` keeps the booked edges'
    losses too, which `trace` needs.
    """
    losses = np.ascontiguousarray(losses)  # The vector operations assume this layout.
    agents = len(network.agents)
    kind = losses.dtype
    blocks = -(-len(losses) // WIDTH)
    booked, least, best, worst = np.empty((4, blocks * WIDTH, len(sources)), kind)
    choices = Choices(
        np.empty((blocks, agents, WIDTH), np.int32),
        np.empty((blocks if to_trace else 0, agents, WIDTH), kind),
    )
    swept = Sweep(booked, least, best, worst, np.empty(booked.shape), choices)
    by_agent = (allocate(agents, kind) for _ in range(4))
    lanes = _Lanes._make((allocate(len(network.heads), kind), *by_agent, allocate(agents)))
    is_float = kind == np.float64
    slack = TIE if is_float else 0
    largest = np.inf if is_float else np.iinfo(np.int64).max
    first_edge = network.first_edge
    heads = network.heads
    order = network.order
    _sweep(first_edge, heads, order, losses, sources, myopic, slack, largest, lanes, swept)
    without_padding = (table[: len(losses)] for table in swept[:-1])
    return Sweep._make((*without_padding, choices))


def booked_path(network: Network, choices: Choices, scenario: int, start: int) -> list[int]:
    """Return the edges that are cancelled from one start, in one scenario."""
    picked = choices.edges[scenario // WIDTH, :, scenario % WIDTH]
    edges = []
    agent = start
    while picked[agent] >= 0:
        edges.append(int(picked[agent]))
        agent = network.heads[picked[agent]]
    return edges


def trace(
    network: Network, choices: Choices, scenario: Indices, start: Indices
) -> tuple[Integers, Indices, Amounts]:
    """Follow the booked edges from each start in its scenario.

    Return the offsets of the paths, their edges, and the losses of those edges.
    """
    assert len(choices.losses) == len(choices.edges), "the sweep was not made to be traced"
    room = network.height.take(start).sum(dtype=np.int64)
    offsets = np.zeros(len(start) + 1, np.int64)
    edges = np.empty(room, np.int32)
    lost = np.empty(room, choices.losses.dtype)
    flat = Choices(choices.edges.ravel(), choices.losses.ravel())
    _trace(network.heads, len(network.agents), flat, scenario, start, offsets, edges, lost)
    return offsets, edges[: offsets[-1]], lost[: offsets[-1]]


@kernel
def _sweep(
    first_edge: Indices,
    heads: Indices,
    order: Indices,
    losses: Amounts,
    sources: Indices,
    myopic: bool,
    slack: Any,
    largest: Any,
    lanes: _Lanes,
    swept: Sweep,
) -> None:
    """Fill `swept`. Tied amounts differ by at most the share `slack`; none is above `largest`."""
    edge_loss, booked, least, best, worst, paths = lanes
    picked_edges, picked_losses = swept.choices
    tables = swept.total_loss, swept.efficient_loss, swept.best_loss, swept.worst_loss
    nothing = repeat(slack * 0)  # A loss of 0, in the type of the losses.
    none = repeat(0.0)  # A count of 0.
    one = repeat(1.0)
    for block in range(len(picked_edges)):
        _transpose(losses[block * WIDTH : (block + 1) * WIDTH], edge_loss)
        # Until some mover has a choice, each agent has one equilibrium path: the booked one.
        has_ties = False
        for position in range(len(order) - 1, -1, -1):
            agent = order[position]
            first, last = first_edge[agent], first_edge[agent + 1]
            pick = repeat(np.int32(-1))
            picked_loss = nothing
            if first == last:
                store(paths, agent, one)
                store(picked_edges, block * len(order) + agent, pick)
                continue
            nearest = load(edge_loss, first)
            cheapest = nearest + load(least, heads[first])
            for edge in range(first + 1, last):
                loss = load(edge_loss, edge)
                through = loss + load(least, heads[np.uint64(edge)])
                nearest = where(loss <= nearest, loss, nearest)
                cheapest = where(through <= cheapest, through, cheapest)
            limit = nearest if myopic else cheapest
            limit = limit + limit * repeat(slack)
            onward = nothing
            tied_edges = none
            # Backwards, so that the tied edge with the smallest head is the last one kept.
            for edge in range(last - 1, first - 1, -1):
                # The next block's losses fill as many cache lines as there are edges. Asking for
                # one line at each edge brings them all in before that block starts.
                prefetch(losses, (block + 1) * len(edge_loss) + edge)
                head = heads[np.uint64(edge)]
                loss = load(edge_loss, edge)
                tied = (loss if myopic else loss + load(least, head)) <= limit
                tied_edges = where(tied, tied_edges + one, tied_edges)
                onward = where(tied, load(booked, head), onward)
                pick = where(tied, repeat(np.int32(edge)), pick)
                picked_loss = where(tied, loss, picked_loss)
            chosen = picked_loss + onward
            low = chosen
            high = chosen
            count = one
            # Each lane counts its best edge, so a total above `WIDTH` means that some lane ties.
            has_ties = has_ties or total(tied_edges) > WIDTH
            if has_ties:
                low = repeat(largest)
                high = nothing
                count = none
                for edge in range(last - 1, first - 1, -1):
                    head = heads[np.uint64(edge)]
                    loss = load(edge_loss, edge)
                    tied = (loss if myopic else loss + load(least, head)) <= limit
                    lower, higher = loss + load(best, head), loss + load(worst, head)
                    low = where(tied, where(lower <= low, lower, low), low)
                    high = where(tied, where(high <= higher, higher, high), high)
                    count = count + where(tied, load(paths, head), none)
            store(booked, agent, chosen)
            store(least, agent, cheapest)
            store(best, agent, low)
            store(worst, agent, high)
            store(paths, agent, count)
            store(picked_edges, block * len(order) + agent, pick)
            if len(picked_losses):
                store(picked_losses, block * len(order) + agent, picked_loss)
        _write_out(paths, sources, swept.equilibrium_paths, block)
        for k, vectors in enumerate((booked, least, best, worst)):
            _write_out(vectors, sources, tables[k], block)


@inlined
def _write_out(vectors: Array, sources: Indices, table: Array, block: int) -> None:
    """Copy the sources' vectors into one block of a table of scenarios by sources."""
    rows = table[block * WIDTH : (block + 1) * WIDTH]
    for k in range(len(sources)):
        source = np.uint32(sources[k])
        for lane in range(WIDTH):
            rows[lane, k] = vectors[source, lane]


@inlined
def _transpose(rows: Amounts, vectors: Amounts) -> None:
    """Make scenarios the inner axis. The lanes past the last scenario keep what they had."""
    if len(rows) == WIDTH:
        for edge in range(len(vectors)):
            store(vectors, edge, column(rows, edge))
    else:
        for edge in range(len(vectors)):
            for lane in range(len(rows)):
                vectors[edge, lane] = rows[lane, edge]


@kernel
def _trace(
    heads: Indices,
    agents: int,
    picked: Choices,
    scenario: Indices,
    start: Indices,
    offsets: Integers,
    edges: Indices,
    lost: Amounts,
) -> None:
    """Fill the three results of `trace`. `picked` has one axis, which is faster to index."""
    picked_edges, picked_losses = picked
    used = np.uint64(0)
    for event in range(len(start)):
        block, lane = np.uint32(scenario[event]) // WIDTH, np.uint32(scenario[event]) % WIDTH
        first = block * agents * WIDTH + lane
        at = np.uint64(first + np.uint32(start[event]) * WIDTH)
        while picked_edges[at] >= 0:
            edge = picked_edges[at]
            edges[used] = edge
            lost[used] = picked_losses[at]
            at = np.uint64(first + np.uint32(heads[np.uint32(edge)]) * WIDTH)
            used += np.uint64(1)
        offsets[event + 1] = used

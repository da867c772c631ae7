"""The game in which several agents pay from one purse, as an owner's sites or a pool's members do.

Going backwards, a mover picks the customer that minimises her contract's loss plus what her purse
pays on the play from that customer. So each agent must know, for every purse, the next mover of
that purse on the play from her. She differs from her chosen customer in one entry only. The entries
are therefore kept in a tree with a level for each few digits of the purse's number, and she copies
one row at each level and shares the rest. Up to 31 purses take one level.
"""

from typing import Any, NamedTuple

import numpy as np

from liability_core._native.compile import kernel
from liability_core._native.lanes import WIDTH
from liability_core.arrays import Amounts, Array, Flags, Indices, offsets_of
from liability_core.games.sweep import Choices
from liability_core.graph.network import Network
from liability_core.money.amounts import TIE

# The purse of an agent who shares hers with no other mover. She minds only her own contract.
ALONE = 0
# A level of the tree takes at most this many bits of a purse's number.
_MOST_BITS = 5


def number_purses(purses: Array, networks: Array, is_mover: Flags) -> Indices:
    """Return each agent's purse, numbered from 1 within her network, or `ALONE`.

    `purses` are any numbers from 0 that rise with `networks`.

    >>> number_purses(np.array([0, 0, 1, 2, 2]), np.array([0, 0, 0, 1, 1]), np.ones(5, bool))
    array([1, 1, 0, 1, 1], dtype=int32)
    """
    is_shared = np.bincount(purses, is_mover) > 1
    shared_before = offsets_of(is_shared)
    first_purse = np.full(networks.max() + 1, len(is_shared))
    np.minimum.at(first_purse, networks, purses)
    number = shared_before[purses] - shared_before[first_purse[networks]] + 1
    return np.where(is_shared[purses], number, ALONE).astype(np.int32)


def play_purses(
    network: Network, losses: Amounts, purse: Indices, sources: Indices
) -> tuple[Amounts, Choices]:
    """Return the total loss by scenario and source, and what each agent does.

    `losses` has the shape (scenarios, edges), and `purse` is from `number_purses`. A tie goes to
    the first edge.
    """
    agents = len(network.agents)
    blocks = -(-len(losses) // WIDTH)
    shape = blocks, agents, WIDTH
    choices = Choices(np.empty(shape, np.int32), np.empty(shape, losses.dtype))
    totals = np.empty((len(losses), len(sources)), losses.dtype)
    digits = max(int(purse.max()).bit_length(), 1)
    levels = -(-digits // _MOST_BITS)
    bits = -(-digits // levels)
    # The number `agents` stands for nobody, who pays nothing and leads to nobody.
    next_mover = np.full((levels, agents + 1, 1 << bits), agents, np.int32)
    slack = TIE if losses.dtype.kind == "f" else 0
    graph = _Graph(network.first_edge, network.heads, network.order, purse, bits)
    _play(graph, np.ascontiguousarray(losses), slack, next_mover, sources, totals, choices)
    return totals, choices


class _Graph(NamedTuple):
    """A network with each agent's purse, of whose number each level of the tree takes `bits`."""

    first_edge: Indices
    heads: Indices
    order: Indices
    purse: Indices
    bits: int


@kernel
def _play(
    graph: _Graph,
    losses: Amounts,
    slack: Any,
    next_mover: Indices,
    sources: Indices,
    totals: Amounts,
    choices: Choices,
) -> None:
    """Fill `totals` and `choices`. Tied amounts differ by at most the share `slack`.

    `next_mover[level, agent, digit]` is the agent whose row holds the next level. At the last
    level, it is the first mover of that purse on the play from `agent`.
    """
    first_edge, heads, order, purse, bits = graph
    levels = len(next_mover)
    mask = (1 << bits) - 1
    # On the play from each agent, `paid` is what her own purse pays, and `lost` what all pay.
    paid = np.zeros(len(order) + 1, losses.dtype)
    lost = np.zeros(len(order), losses.dtype)
    for scenario in range(len(losses)):
        loss = losses[scenario]
        block = scenario // WIDTH
        lane = scenario % WIDTH
        for position in range(len(order) - 1, -1, -1):
            agent = np.uint32(order[position])
            best = -1
            least = paid[-1]
            for edge in range(first_edge[agent], first_edge[agent + 1]):
                mover = np.uint32(heads[np.uint32(edge)])
                for level in range(levels):
                    digit = np.uint32((purse[agent] >> (level * bits)) & mask)
                    mover = np.uint32(next_mover[level, mover, digit])
                cost = loss[np.uint32(edge)] + paid[mover]
                is_better = (best < 0) | (cost + cost * slack < least)
                best = edge if is_better else best
                least = cost if is_better else least
            choices.edges[block, agent, lane] = best
            if best < 0:
                continue
            choices.losses[block, agent, lane] = loss[best]
            holder = np.uint32(heads[best])
            lost[agent] = loss[best] + lost[holder]
            paid[agent] = least if purse[agent] != ALONE else 0
            for level in range(levels):
                copied = next_mover[level, holder]
                row = next_mover[level, agent]
                for entry in range(len(row)):
                    row[entry] = copied[entry]
                digit = np.uint32((purse[agent] >> (level * bits)) & mask)
                holder = np.uint32(row[digit])
                row[digit] = agent
        for place in range(len(sources)):
            totals[scenario, place] = lost[sources[place]]

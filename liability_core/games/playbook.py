"""The knock-on of each agent: what members can be expected to cancel from her on, once she is hit.

A member who sees only her own contracts does best to cancel the one with the least sum of its loss
and its customer's knock-on. So, going backwards from a sink's 0,

    knock_on(i) = E[ min over i's customers j of (loss(i, j) + knock_on(j)) ].

An outsider minds only her own purse, as in `games.purses`. If she shares it with later movers, she
foresees their play in each draw, so that play is remembered for all agents that she can reach.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from liability_core._native.compile import inlined, kernel
from liability_core.arrays import Amounts, Flags, Indices, Integers, chunks, offsets_of, ranges
from liability_core.games.purses import ALONE
from liability_core.graph.flags import reached_from
from liability_core.graph.network import Network
from liability_core.money.amounts import TIE

# So many losses are drawn at a time, and at most so many moves are remembered.
_LOSSES_AT_ONCE = 1 << 22
_MOVES_REMEMBERED = 1 << 25

# Takes some edges and a number of draws, and returns their losses in the shape (draws, edges).
Draw = Callable[[Integers, int], Amounts]


class Movers(NamedTuple):
    """Who minds what. A member's purse is `ALONE`, as she goes by the playbook."""

    is_member: Flags
    purse: Indices


class _Play(NamedTuple):
    """The customer and the loss of each remembered agent's move, by her `row` and by draw."""

    # For each agent, or -1 if she is a sink or is not remembered.
    row: Indices
    customer: Indices
    loss: Amounts


def knock_ons(
    network: Network, movers: Movers, draw: Draw, draws: int, known: Amounts, is_wanted: Flags
) -> Amounts:
    """Return `known`, with the knock-on of each wanted agent worked out from those after her.

    Whole units stay whole, and losses that do not vary give their exact sum. If outsiders with
    several sites reach very many agents, fewer than `draws` are taken.
    """
    degrees = np.diff(network.first_edge)
    foresees = is_wanted & (movers.purse != ALONE)
    is_remembered = reached_from(network, foresees) & (degrees > 0)
    count = int(is_remembered.sum())
    draws = min(draws, max(_MOVES_REMEMBERED // max(count, 1), 1))
    row = np.where(is_remembered, np.cumsum(is_remembered) - 1, -1).astype(np.int32)
    play = _Play(row, np.empty((count, draws), np.int32), np.empty((count, draws), known.dtype))

    backwards = network.order[::-1]
    agents = backwards[(is_remembered | (is_wanted & (degrees > 0)))[backwards]]
    result = known.copy()
    slack = TIE if known.dtype.kind == "f" else 0
    for some in chunks(offsets_of(degrees[agents]), max(_LOSSES_AT_ONCE // draws, 1)):
        edges = ranges(network.first_edge[agents[some]], degrees[agents[some]])
        by_edge = np.ascontiguousarray(draw(edges, draws).T)
        heads = network.heads[edges]
        offsets = offsets_of(degrees[agents[some]])
        _recur(agents[some], offsets, heads, by_edge, slack, movers, is_wanted, play, result)
    return result


@kernel
def _recur(
    agents: Indices,
    offsets: Integers,
    heads: Indices,
    losses: Amounts,
    slack: Any,
    movers: Movers,
    is_wanted: Flags,
    play: _Play,
    knock_on: Amounts,
) -> None:
    """Play these agents in turn, and fill in `knock_on` and `play` for them.

    The kth agent has the rows of `heads` and `losses` from `offsets[k]` to `offsets[k + 1]`.
    """
    draws = losses.shape[1]
    # In each draw: what the mover minds, and what members cancel, after her best move so far.
    least = np.empty(draws, losses.dtype)
    pooled = np.empty(draws, losses.dtype)
    for k in range(len(agents)):
        agent = agents[k]
        row = play.row[agent]
        for edge in range(offsets[k], offsets[k + 1]):
            head = heads[edge]
            for draw in range(draws):
                cost = losses[edge, draw]
                by_members = knock_on[head]
                if movers.is_member[agent]:
                    cost += knock_on[head]
                    by_members = cost
                elif row >= 0 and movers.purse[agent] != ALONE:
                    own, by_members = _foreseen(head, draw, movers.purse[agent], movers, play)
                    cost += own
                if edge == offsets[k] or cost + cost * slack < least[draw]:
                    least[draw] = cost
                    pooled[draw] = by_members
                    if row >= 0:
                        play.customer[row, draw] = head
                        play.loss[row, draw] = losses[edge, draw]
        if is_wanted[agent]:
            # Taking the mean of the differences keeps the last digits if all draws agree.
            difference = (pooled - pooled[0]).astype(np.float64).mean()
            if slack == 0:
                knock_on[agent] = pooled[0] + np.int64(np.rint(difference))
            else:
                knock_on[agent] = pooled[0] + difference


@inlined
def _foreseen(start: int, draw: int, purse: int, movers: Movers, play: _Play) -> tuple[Any, Any]:
    """Return what one purse cancels on the play from `start` in a draw, and what members do."""
    own = by_members = play.loss.dtype.type(0)
    agent = start
    while play.row[agent] >= 0:
        loss = play.loss[play.row[agent], draw]
        if movers.purse[agent] == purse:
            own += loss
        if movers.is_member[agent]:
            by_members += loss
        agent = play.customer[play.row[agent], draw]
    return own, by_members

"""The cancellation games: the paper's own (section 2.4), and two of section 6.2."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

from liability_core.errors import ModelError, SourceError
from liability_core.games.path_solver import too_large_to_solve
from liability_core.games.solver import MAX_PATHS, Game
from liability_core.graph.network import Edge, Network, Path, part_from, source_number
from liability_core.graph.path_counts import log10_paths, mean_path_lengths
from liability_core.money.amounts import Number, as_fraction
from liability_core.rules import as_rule
from liability_core.rules.base import Cascade, Losses, RuleLike, weighting_of
from liability_core.rules.evaluation import assess


def cancellation_game(
    network: Network,
    losses: Mapping[Edge, Number],
    rule: RuleLike = "shapley",
    source: str | None = None,
) -> Game:
    """Build the game G(ℓ; φ): each agent who is hit cancels one edge, and costs are liabilities.

    Parameters
    ----------
    network : Network
    losses : mapping of edge to number
        The loss of every edge that the shock can reach.
    rule : str, Rule or function, default "shapley"
        A name in `RULES`, or your own rule.
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.

    Returns
    -------
    Game
        An action is a successor, so a play is a path less its source. Arithmetic is exact.

    Raises
    ------
    ModelError
        For a bad source, a bad or missing loss, or more than 100,000 paths.

    Examples
    --------
    Under `local` the source pays for its own edge alone, so it passes the shock to i.

    >>> from liability_core import solve
    >>> losses = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 1.5}
    >>> network = Network.from_edges(losses)
    >>> solve(cancellation_game(network, losses, "local")).outcomes()
    [('i', 't')]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 2.4.
    """
    part = solvable_part(network, source_number(network, source))
    exact = exact_losses(part, losses)
    chosen = as_rule(rule)
    return path_game(part, lambda path: assess(chosen, Cascade(part, path, exact)))


def multi_edge_game(
    network: Network,
    losses: Mapping[Edge, Number],
    rule: RuleLike = "shapley",
    source: str | None = None,
    *,
    cancellations: Mapping[str, int],
) -> Game:
    """Build the game in which an agent who is hit may have to cancel several edges.

    Agents who are hit move once each, in topological order. The losses of all cancelled edges are
    added up, and shared by the rule's weights.

    Parameters
    ----------
    network : Network
    losses : mapping of edge to number
        The loss of every edge that the shock can reach.
    rule : str or Rule, default "shapley"
        A fixed-weight rule: one of those in `RULES`, or one from `fixed_weight_rule`.
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.
    cancellations : mapping of str to int
        How many edges each agent cancels, or all if it has fewer. One that is left out cancels 1.

    Returns
    -------
    Game
        An action is a tuple of successors.

    Raises
    ------
    ModelError
        As `cancellation_game`; and for a rule without fixed weights, an unknown agent, or a count
        below 1.

    Examples
    --------
    The source must cancel two of its three contracts, and keeps the dearest.

    >>> from liability_core import solve
    >>> losses = {("s", "a"): 1, ("s", "b"): 5, ("s", "c"): 2}
    >>> game = multi_edge_game(Network.from_edges(losses), losses, cancellations={"s": 2})
    >>> solve(game).outcomes()
    [(('a', 'c'),)]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 6.2.
    """
    part, exact, weights = _fixed_weight_game(network, losses, rule, source)
    for agent, count in cancellations.items():
        if agent not in network.agents or count < 1:
            raise ModelError(f"{agent!r}: {count} must be an agent and a count of 1 or more")
    movers = [part.agents[i] for i in part.order if part.height[i]]

    def replay(history: Sequence[Any]) -> tuple[str | None, Number]:
        """Return who moves after `history`, or `None` if nobody does, and the loss so far."""
        hit = {movers[0]}
        total = 0
        moves = iter(history)
        for mover in movers:
            if mover in hit:
                if (action := next(moves, None)) is None:
                    return mover, total
                hit.update(action)
                total += sum(exact[mover, successor] for successor in action)
        return None, total

    def turn(history: Sequence[Any]) -> tuple[str, Sequence[Any]] | None:
        if (mover := replay(history)[0]) is None:
            return None
        options = part.successors(mover)
        count = min(cancellations.get(mover, 1), len(options))
        if math.comb(len(options), count) > MAX_PATHS:
            raise ModelError(f"{mover!r} has more than {MAX_PATHS:,} actions, the solver's limit")
        return mover, list(combinations(options, count))

    return Game(turn, lambda history: _shared(weights, replay(history)[1]))


def partial_game(
    network: Network,
    losses: Mapping[Edge, Number],
    rule: RuleLike = "shapley",
    source: str | None = None,
    *,
    degrees: Sequence[Number],
    absorption: Mapping[str, Number],
) -> Game:
    """Build the game in which a mover passes on part of its shortfall, and absorbs the rest.

    The source's shortfall is 1. With shortfall x, cancelling ij to degree d loses x·d·ℓ(ij) on the
    edge and x·(1 − d)·`absorption[i]` at i. It leaves j short by x·d. All these losses are added
    up, and shared by the rule's weights.

    Parameters
    ----------
    network : Network
    losses : mapping of edge to number
        The loss of every edge that the shock can reach.
    rule : str or Rule, default "shapley"
        A fixed-weight rule: one of those in `RULES`, or one from `fixed_weight_rule`.
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.
    degrees : sequence of number
        The shares of a shortfall that may be passed on, each above 0 and at most 1.
    absorption : mapping of str to number
        What an agent loses by absorbing a shortfall of 1. One who is left out passes on all of it.

    Returns
    -------
    Game
        An action is (successor, degree).

    Raises
    ------
    ModelError
        As `cancellation_game`; and for a rule without fixed weights, a degree out of range, an
        unknown agent, or a negative absorption.

    Examples
    --------
    Absorbing loses less than cancelling, so the source passes on as little as it may.

    >>> from liability_core import solve
    >>> losses = {("s", "t"): 10}
    >>> network = Network.from_edges(losses)
    >>> solve(partial_game(network, losses, degrees=[0.5, 1], absorption={"s": 4})).outcomes()
    [(('t', Fraction(1, 2)),)]

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 6.2.
    """
    part, exact, weights = _fixed_weight_game(network, losses, rule, source)
    levels = sorted({as_fraction(degree) for degree in degrees})
    if not levels or levels[0] <= 0 or levels[-1] > 1:
        raise ModelError("give at least one degree, each above 0 and at most 1")
    for agent, price in absorption.items():
        if agent not in network.agents or not 0 <= price < math.inf:
            raise ModelError(f"{agent!r}: {price} must be an agent and a loss of 0 or more")
    start = part.sources[0]

    def turn(history: Sequence[Any]) -> tuple[str, Sequence[Any]] | None:
        mover = history[-1][0] if history else start
        allowed = levels if mover in absorption else [1]
        actions = [(successor, d) for successor in part.successors(mover) for d in allowed]
        return (mover, actions) if actions else None

    def costs(history: Sequence[Any]) -> dict[str, Number]:
        mover = start
        shortfall = 1
        total = 0
        for successor, degree in history:
            absorbed = (1 - degree) * as_fraction(absorption.get(mover, 0))
            total += shortfall * (degree * exact[mover, successor] + absorbed)
            mover = successor
            shortfall *= degree
        return _shared(weights, total)

    return Game(turn, costs)


def path_game(part: Network, owed: Callable[[Path], Mapping[str, Number]]) -> Game:
    """Build the game on a network with one source, where `owed` prices each path."""
    start = part.sources[0]

    def turn(history: Sequence[str]) -> tuple[str, Sequence[str]] | None:
        mover = history[-1] if history else start
        options = part.successors(mover)
        return (mover, options) if options else None

    return Game(turn, lambda history: owed((start, *history)))


def solvable_part(network: Network, source: int) -> Network:
    """Return the source's part, or raise `SourceError` if it is too large for the solver."""
    log10_count = log10_paths(network)[source]
    mean_length = mean_path_lengths(network)[source]
    if reason := too_large_to_solve(log10_count, mean_length, network.agents[source]):
        raise SourceError(reason, source)
    return part_from(network, source)[0]


def exact_loss(edge: Edge, losses: Mapping[Edge, Number]) -> Number:
    """Return an edge's loss as a fraction. Raise `ModelError` if it is missing or out of range."""
    if edge not in losses:
        raise ModelError(f"the edge {edge} has no loss; give one")
    if not math.isfinite(losses[edge]) or losses[edge] < 0:
        raise ModelError(f"the edge {edge} has the loss {losses[edge]}; give a number of 0 or more")
    return as_fraction(losses[edge])


def exact_losses(part: Network, losses: Mapping[Edge, Number]) -> Losses:
    return Losses(part, {edge: exact_loss(edge, losses) for edge in part.edges})


def _fixed_weight_game(
    network: Network, losses: Mapping[Edge, Number], rule: RuleLike, source: str | None
) -> tuple[Network, Losses, dict[str, int]]:
    """Return what a game of section 6.2 needs: the source's part, its losses, and the scores."""
    weighting = weighting_of(as_rule(rule))
    if weighting is None:
        raise ModelError("a general game has no single path, so it needs a fixed-weight rule")
    part = solvable_part(network, source_number(network, source))
    scores = dict(zip(part.agents, weighting.exact(part, None), strict=True))
    return part, exact_losses(part, losses), scores


def _shared(scores: Mapping[str, int], total: Number) -> dict[str, Number]:
    """Share `total` exactly, in proportion to the scores."""
    rate = as_fraction(total) / sum(scores.values())
    return {agent: score * rate for agent, score in scores.items()}

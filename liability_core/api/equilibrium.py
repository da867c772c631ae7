"""Equilibria and liabilities by agent id: the way into the core from Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from liability_core.arrays import Amounts, Floats, Indices, first_true
from liability_core.errors import ModelError
from liability_core.games.cancellation import exact_loss, solvable_part
from liability_core.games.play import EventPlayer
from liability_core.games.sweep import booked_path, sweep
from liability_core.graph.network import Edge, Network, Path, source_number
from liability_core.graph.reach import reach
from liability_core.ledger.booking import RealizedLosses
from liability_core.money.amounts import (
    MAX_FLOAT_LOSS,
    MAX_UNITS,
    Number,
    as_fraction,
    too_dear,
    units_of,
)
from liability_core.money.apportion import split, whole_numbers
from liability_core.rules import RULES, as_rule
from liability_core.rules.base import (
    Cascade,
    Losses,
    Rule,
    RuleLike,
    is_myopic,
    needs_solver,
    weighting_of,
)
from liability_core.rules.evaluation import assess


@dataclass(frozen=True)
class Equilibria:
    """The subgame-perfect outcomes of many events, from `equilibria`.

    An event is one scenario and one source. It may have several outcomes. The one that is booked
    is the one whose agent ids come first in code-point order.

    Attributes
    ----------
    sources : tuple of str
        The shocked agents, in the order of the arrays' columns.
    total_loss : ndarray of shape (scenarios, sources)
        The loss of the booked path.
    efficient_loss : ndarray of shape (scenarios, sources)
        The loss of the cheapest path, whether or not it is an outcome.
    best_loss, worst_loss : ndarray of shape (scenarios, sources)
        The least and the greatest loss among the outcomes.
    equilibrium_paths : ndarray of shape (scenarios, sources)
        The number of outcomes, as a float.

    Examples
    --------
    Both paths tie in the first scenario. In the second, the direct one is cheaper.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> network.edges
    (('i', 't'), ('s', 'i'), ('s', 't'))
    >>> played = equilibria(network, [[1, 1, 2], [1, 1, 1]])
    >>> played.total_loss.tolist(), played.equilibrium_paths.tolist()
    ([[2], [1]], [[2.0], [1.0]])
    >>> played.path(0), played.path(1)
    (('s', 'i', 't'), ('s', 't'))

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 2.4.
    """

    sources: tuple[str, ...]
    total_loss: Amounts
    efficient_loss: Amounts
    best_loss: Amounts
    worst_loss: Amounts
    equilibrium_paths: Floats
    _network: Network = field(repr=False)
    _edges: Callable[[int, int], Indices] = field(repr=False)

    def path(self, scenario: int = 0, source: str | None = None) -> Path:
        """Return the booked path of one event.

        Parameters
        ----------
        scenario : int, default 0
            A row of the losses.
        source : str, optional
            One of `sources`. It may be left out if there is only one.

        Returns
        -------
        tuple of str
            The agents from the source to a sink.

        Raises
        ------
        ModelError
            If `source` was not shocked.
        IndexError
            If there is no such scenario.

        Examples
        --------
        >>> losses = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 3}
        >>> equilibria(Network.from_edges(losses), losses, sources=["s", "i"]).path(source="i")
        ('i', 't')
        """
        if source is None and len(self.sources) == 1:
            source = self.sources[0]
        if source not in self.sources:
            raise ModelError(f"{source!r} is not among the shocked sources; name one of them")
        row = range(len(self.total_loss))[scenario]  # A negative number counts from the end.
        edges = self._edges(row, self.sources.index(source))
        return (source, *(self._network.agents[i] for i in self._network.heads[edges]))


def equilibria(
    network: Network,
    losses: ArrayLike | Mapping[Edge, Number],
    rule: RuleLike = "shapley",
    sources: Sequence[str] | None = None,
) -> Equilibria:
    """Find which paths are cancelled when every agent minimises its own liability.

    Every scenario is played from every source. Integer losses tie exactly, and floats tie within
    1e-12 of their size.

    Parameters
    ----------
    network : Network
    losses : array_like of shape (scenarios, edges), or mapping of edge to number
        The columns follow `network.edges`. One scenario may be a vector or a mapping.
    rule : str, Rule or function, default "shapley"
        A name in `RULES`, or your own rule.
    sources : sequence of str, optional
        The shocked agents. By default, those with no incoming edge.

    Returns
    -------
    Equilibria

    Raises
    ------
    ModelError
        If a loss is missing, negative or too large, or a source is unknown or a sink. Also if the
        rule is faulty, or needs the solver and a source has more than 100,000 paths. A rule needs
        the solver unless it is `local` or claims efficient implementation.

    Examples
    --------
    Under `shapley` the cheapest path is cancelled. Under `local` the source picks its own cheapest
    edge, and more is lost in all.

    >>> losses = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 1.5}
    >>> network = Network.from_edges(losses)
    >>> equilibria(network, losses).path(), equilibria(network, losses, "local").path()
    (('s', 't'), ('s', 'i', 't'))

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", sections 2.2 and 2.4.
    """
    chosen = as_rule(rule)
    matrix = _loss_matrix(network, losses)
    names = network.sources if sources is None else tuple(sources)
    starts = np.array([source_number(network, name) for name in names], np.int32)
    if needs_solver(chosen):
        return _by_solver(network, matrix, chosen, names, starts)
    is_built_in = RULES.get(chosen.name) is chosen
    if not is_built_in and (weighting := weighting_of(chosen)):
        weighting.scores(network, reach(network, starts))  # Refuses weights that break Theorem 1.
    swept = sweep(network, matrix, starts, myopic=is_myopic(chosen))

    def edges(scenario: int, k: int) -> Indices:
        return np.array(booked_path(network, swept.choices, scenario, starts[k]), np.int32)

    amounts = swept.total_loss, swept.efficient_loss, swept.best_loss, swept.worst_loss
    return Equilibria(names, *amounts, swept.equilibrium_paths, network, edges)


def liabilities(
    network: Network,
    path: Sequence[str],
    losses: Mapping[Edge, Number],
    rule: RuleLike = "shapley",
    *,
    decimals: int | None = None,
) -> dict[str, Number]:
    """Return what each agent owes when a path is cancelled: the paper's φ(P, ℓ).

    Parameters
    ----------
    network : Network
    path : sequence of str
        The agents from the shocked one to a sink. It need not be an equilibrium outcome.
    losses : mapping of edge to number
        A rule with realized-loss dependence needs only the losses of the path's edges.
    rule : str, Rule or function, default "shapley"
        A name in `RULES`, or your own rule.
    decimals : int, optional
        Round the losses to this many places (halves up), and share them as exact money.

    Returns
    -------
    dict of str to number
        Zeros are left out. With `decimals`, the amounts are `Decimal`s that sum exactly to the
        total. Without, they are floats if any loss is one, and exact fractions if none is.

    Raises
    ------
    ModelError
        If the path does not follow edges to a sink, if a loss that is needed is bad or missing, or
        if the rule is faulty.

    Examples
    --------
    The weights are 3/4 for s and 1/4 for i, who pays although the path passes it by. Their
    remainders tie, so the odd cent goes to the id that comes first.

    >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
    >>> liabilities(network, ["s", "t"], {("s", "t"): 0.1}, decimals=2)
    {'i': Decimal('0.03'), 's': Decimal('0.07')}

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 2.3.
    """
    if len(path) < 2:
        raise ModelError("a path has at least two agents")
    part = network.reachable(path[0])
    for tail, head in pairwise(path):
        if head not in part.successors(tail):
            raise ModelError(f"{tail!r} -> {head!r} is not an edge of the network")
    if part.successors(path[-1]):
        raise ModelError(f"the path stops at {path[-1]!r}, which is not a sink")
    wanted = {*pairwise(path), *(edge for edge in part.edges if edge in losses)}
    known = RealizedLosses({edge: exact_loss(edge, losses) for edge in wanted})
    unit = 10 ** (decimals or 0)
    if decimals is not None:
        known.update({e: Fraction(units_of(x, unit), unit) for e, x in known.items()})
    elif any(isinstance(losses[edge], float) for edge in wanted):
        known.update({edge: float(loss) for edge, loss in known.items()})
    cascade = Cascade(part, tuple(path), Losses(part, known))
    owed = assess(as_rule(rule), cascade)
    amounts = [owed.get(agent, 0) for agent in part.agents]
    if decimals is not None:
        scores = whole_numbers([as_fraction(amount) for amount in amounts])
        units = split(int(cascade.total * unit), scores, range(len(scores)))
        amounts = [Decimal(f"{count}e-{decimals}") for count in units]
    return {agent: amount for agent, amount in zip(part.agents, amounts, strict=True) if amount}


def _by_solver(
    network: Network, matrix: Amounts, rule: Rule, names: tuple[str, ...], starts: Indices
) -> Equilibria:
    """Find the equilibria of a rule that the sweep cannot play, by visiting every path."""
    for start in starts.tolist():
        solvable_part(network, start)  # Refuses a source that is too large, before any is played.
    shape = len(matrix), len(starts)
    scenario, source = np.indices(shape, np.int32).reshape(2, -1)
    played = EventPlayer(network, matrix, 1, starts, scenario, source).play(rule)

    def edges(scenario: int, k: int) -> Indices:
        event = scenario * len(starts) + k
        return played.paths.cut(slice(event, event + 1)).edges

    return Equilibria(
        names,
        played.paths.total.reshape(shape),
        played.efficient_loss.reshape(shape),
        played.best_loss.reshape(shape),
        played.worst_loss.reshape(shape),
        played.equilibrium_paths.reshape(shape),
        network,
        edges,
    )


def _loss_matrix(network: Network, losses: ArrayLike | Mapping[Edge, Number]) -> Amounts:
    """Check a user's losses, and return them as an array of the shape (scenarios, edges)."""
    if hasattr(losses, "columns") or hasattr(losses, "iloc"):
        raise ModelError(
            "a frame's or series' labels would be ignored; pass a dict by edge, "
            "or an array whose columns are in the order of network.edges"
        )
    if isinstance(losses, Mapping):
        for edge in network.edges:
            exact_loss(edge, losses)
        losses = [losses[edge] for edge in network.edges]
    given = np.atleast_2d(losses)
    if given.ndim != 2 or given.shape[1] != len(network.heads):
        raise ModelError(
            f"losses have the shape {given.shape}; give (scenarios, {len(network.heads)})"
        )
    exact = given.dtype.kind in "iub"
    matrix = np.ascontiguousarray(given, np.int64 if exact else np.float64)
    limit = np.array(MAX_UNITS if exact else MAX_FLOAT_LOSS, matrix.dtype)
    # Read as unsigned bits, negatives and NaN are all above the limit: one pass finds every fault.
    if matrix.view(np.uint64).max(initial=0) >= limit.view(np.uint64):
        faulty = first_true(~((matrix >= 0) & (matrix < limit)))
        if faulty is not None:  # Minus zero is the one value that gets here and is no fault.
            scenario, edge = divmod(faulty, matrix.shape[1])
            raise ModelError(
                f"scenario {scenario} gives the edge {network.edges[edge]} the loss "
                f"{given[scenario, edge]}; give a number from 0 to below {limit:.0e}"
            )
    if exact and len(dear := too_dear(network, matrix)):
        raise ModelError(f"a path from {network.agents[dear[0]]!r} loses 1e18 or more; use floats")
    return matrix

"""Incomplete information (section 6.1): play follows reports, settlement the true losses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from liability_core.api.equilibrium import equilibria, liabilities
from liability_core.errors import ModelError
from liability_core.games.cancellation import exact_loss
from liability_core.graph.network import Edge, Network, Path, part_from, source_number
from liability_core.money.amounts import Number, exceeds
from liability_core.rules.base import RuleLike


@dataclass(frozen=True)
class ReportedPlay:
    """The outcome of play on reported losses, from `play_reports`.

    Attributes
    ----------
    disagreements : dict of edge to (number, number)
        The edges whose two reports differ, with those reports.
    path : tuple of str
        The path that the reports lead to.
    liabilities : dict of str to number
        What each agent owes of that path's true loss. Zeros are left out.

    Examples
    --------
    >>> true = {("s", "t"): 4}
    >>> play_reports(Network.from_edges(true), {("s", "t"): (4, 4)}, true)
    ReportedPlay(disagreements={}, path=('s', 't'), liabilities={'s': Fraction(4, 1)})

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 6.1.
    """

    disagreements: dict[Edge, tuple[Number, Number]]
    path: Path
    liabilities: dict[str, Number]


def play_reports(
    network: Network,
    reports: Mapping[Edge, tuple[Number, Number]],
    true_losses: Mapping[Edge, Number],
    rule: RuleLike = "shapley",
    source: str | None = None,
    *,
    resolve: Callable[[Number, Number], Number] = lambda first, second: (first + second) / 2,
) -> ReportedPlay:
    """Play on what both parties report, and settle on what was really lost.

    Parameters
    ----------
    network : Network
    reports : mapping of edge to (number, number)
        `reports[i, j]` holds i's report of the edge's loss, and then j's.
    true_losses : mapping of edge to number
        A rule with realized-loss dependence needs only the edges that end up cancelled.
    rule : str, Rule or function, default "shapley"
        A name in `RULES`, or your own rule.
    source : str, optional
        The shocked agent. It may be left out if the network has only one source.
    resolve : function, optional
        Turns two reports that differ into the loss that is played on. The paper leaves this open.
        The default is their mean.

    Returns
    -------
    ReportedPlay

    Raises
    ------
    ModelError
        If a report, or a true loss that is needed, is missing or negative.

    Examples
    --------
    Agent i overstates its loss, which steers the shock past it. It now owes a quarter of 4, and
    not a quarter of 2.

    >>> true = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 4}
    >>> reports = {("s", "i"): (1, 1), ("i", "t"): (9, 1), ("s", "t"): (4, 4)}
    >>> play = play_reports(Network.from_edges(true), reports, true)
    >>> play.disagreements, play.path, play.liabilities["i"]
    ({('i', 't'): (9, 1)}, ('s', 't'), Fraction(1, 1))

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 6.1.
    """
    part = part_from(network, source_number(network, source))[0]
    agreed = {}
    disagreements = {}
    for edge in part.edges:
        if len(reports.get(edge, ())) != 2:
            raise ModelError(f"the edge {edge} needs two reports, one from each party")
        first, second = reports[edge]
        for report in (first, second):
            exact_loss(edge, {edge: report})
        if exceeds(first, second) or exceeds(second, first):
            disagreements[edge] = first, second
        agreed[edge] = resolve(first, second) if edge in disagreements else first
    path = equilibria(part, agreed, rule).path()
    return ReportedPlay(disagreements, path, liabilities(part, path, true_losses, rule))

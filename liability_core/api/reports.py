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
    """The edges whose two reports differ, the path that the reports lead to, and who owes what."""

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

    `reports[i, j]` is (i's report, j's report). The paper leaves open what counts when they
    differ; here it is `resolve` of the two, by default their mean. Under a rule with realized-loss
    dependence, `true_losses` needs only the edges that end up cancelled.
    Raises `ModelError` for a missing or negative report.
    """
    part = part_from(network, source_number(network, source))[0]
    agreed, disagreements = {}, {}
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

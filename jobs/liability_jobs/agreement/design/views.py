"""Several results of the same contracts, as the arrays that terms are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from liability_core.arrays import Array, Floats
from liability_core.graph.groups import joined_groups
from liability_core.money.amounts import BALANCE
from liability_core.rules.design import Stakes
from liability_jobs.errors import InputError
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import EDGE
from liability_jobs.results.result import Published
from liability_jobs.rules.lookup import baseline_for

PARTY = ["network_id", "party"]
SOURCE = ["network_id", "source"]
# Probabilities that were stored as float32 agree only this far.
_SAME_TOTAL = 1e-6


@dataclass(frozen=True)
class Views:
    """The results that terms must hold in. An array has a row per view and a column per party."""

    figures: list[Figures]

    @classmethod
    def of(cls, results: Sequence[Published]) -> "Views":
        views = cls([Figures.of(result) for result in results])
        for figures in views.figures:
            _require(figures)
        for other in views.figures[1:]:
            if difference := _difference(views.first, other):
                raise InputError(
                    f"{views.first.result.root.short} and {other.result.root.short} differ in "
                    f"{difference}, so they cannot be views of one agreement; run both with the "
                    "same"
                )
        if views.parties.is_empty():
            raise InputError(
                f"{results[0].root.short} has no members, so there is nothing to agree on"
            )
        return views

    @property
    def first(self) -> Figures:
        return self.figures[0]

    @cached_property
    def parties(self) -> pl.DataFrame:
        """Return the `network_id` and `party` of those who would sign, in order."""
        parties = self.first.parties if self.first.members is None else self.first.members
        return parties.select("network_id", "party").unique().sort(PARTY)

    @cached_property
    def baselines(self) -> Floats:
        return np.array([self._means(view, view.result.baseline) for view in self.figures])

    @cached_property
    def shapley(self) -> Floats:
        return np.array([self._means(view, "shapley") for view in self.figures])

    def _means(self, figures: Figures, rule: str) -> Floats:
        parties = figures.parties.filter(rule=pl.lit(rule))
        return self.parties.join(parties, PARTY, maintain_order="left")["bears"].to_numpy()

    @cached_property
    def weights(self) -> pl.DataFrame:
        """Return the weights under shapley, sorted by source and then by agent.

        Each row also has a `source_number` and a `party_number`.
        """
        every = pl.concat([_weights(view) for view in self.figures])
        rows = self.first.with_party(every.unique([*SOURCE, "agent"], keep="first"))
        rows = rows.join(self.parties.with_row_index("party_number"), PARTY)
        number = pl.struct(SOURCE).rle_id()
        return rows.sort(*SOURCE, "agent").with_columns(source_number=number)

    @cached_property
    def choosers(self) -> pl.DataFrame:
        """Return the `network_id` and `party` of those that a shock can leave with a choice.

        If the networks table can no longer be read, that is taken to be all who have a weight.
        """
        figures = self.first
        contracts = figures.usable_contracts
        if contracts is None:
            return self.weights.select(PARTY).unique()
        sites = contracts.filter(pl.len().over("network_id", "from_agent") > 1)
        sites = sites.select("network_id", agent="from_agent")
        return self.weights.join(sites, ["network_id", "agent"], "semi").select(PARTY).unique()

    @cached_property
    def stakes(self) -> Stakes:
        sources = self.weights.select(SOURCE).unique(maintain_order=True)
        losses = []
        for view in self.figures:
            assert view.sources is not None, "`_require` has seen to it"
            rows = sources.join(
                view.sources.filter(rule="shapley"), SOURCE, "left", maintain_order="left"
            )
            losses.append(rows["shared"].fill_null(0).to_numpy())
        rows = self.weights.sort("source_number", "party_number", "agent")
        source = rows["source_number"].to_numpy().astype(np.intp)
        party = rows["party_number"].to_numpy().astype(np.intp)
        return Stakes(source, party, rows["weight"].to_numpy(), np.array(losses), len(self.parties))

    @cached_property
    def party_groups(self) -> pl.DataFrame:
        """Return the `group` of every `party`, outsiders included.

        With one view, a group is a network. With several, it is the parties that contracts join.
        """
        parties = self.first.parties.select("network_id", "party").unique().sort(pl.all())
        if len(self.figures) == 1:
            return parties.with_columns(group=pl.col("network_id").rle_id())
        numbered = parties.with_row_index("number")
        links = self._links()
        ends = []
        for end in ("from_agent", "to_agent"):
            owned = self.first.with_party(links, end)
            rows = owned.join(numbered, ["network_id", "party"], maintain_order="left")
            ends.append(rows["number"].cast(pl.Int64).to_numpy())
        return parties.with_columns(group=joined_groups(len(parties), *ends))

    @cached_property
    def group(self) -> Array:
        """Return the group of each of the `parties`, numbered from 0."""
        groups = self.party_groups
        of_party = self.parties.join(groups, PARTY, maintain_order="left")["group"]
        return np.unique(of_party.to_numpy(), return_inverse=True)[1]

    def _links(self) -> pl.DataFrame:
        """Return the pairs of agents that contracts join.

        If the inputs can no longer be read, these are only the pairs that the results show.
        """
        links = [self.weights.select("network_id", from_agent="source", to_agent="agent")]
        for view in self.figures:
            links += [
                rows.select(EDGE) for rows in (view.contracts, view.edges) if rows is not None
            ]
        return pl.concat(links).unique()


def _weights(figures: Figures) -> pl.DataFrame:
    return figures.result.rows("weights", rule="shapley").select(*SOURCE, "agent", "weight")


def _require(figures: Figures) -> None:
    """Raise unless a result has the rules, tables and events that a view needs."""
    result = figures.result
    if result.is_settlement or not {"shapley", result.baseline} <= set(result.rules):
        baseline = baseline_for(result.has_owners)
        raise InputError(
            f"design weighs shapley against {baseline}, and {result.root.short} lacks them; make a "
            f"result with `liability run --rule shapley --rule {baseline}`"
        )
    figures.require("design")
    has_totals = result.has("outcomes") and not result.has_members
    result.require("design", "weights", "outcomes" if has_totals else "source_risk")
    if result.manifest.settings.return_periods and not figures.is_yearly:
        result.require("design after --annual", "annual")
    if not result.manifest.totals.events:
        raise InputError(f"{result.root.short} has no events, so there is nothing to agree on")


def _difference(one: Figures, other: Figures) -> str | None:
    """Name the first thing that two views must share and do not, or return `None`."""
    if one.is_yearly != other.is_yearly:
        return "--annual"
    if _differ(_agents(one), _agents(other)):
        return "their networks or agents"
    if _differ(_owners(one), _owners(other)):
        return "their owners"
    if _differ(one.members, other.members):
        return "their members"
    if one.result.has_owners and one.result.baseline != other.result.baseline:
        return "their baseline, which is owner-local in only one"
    if _have_other_contracts(one, other):
        return "their contracts"
    return None if one.is_yearly else _other_probability(one, other)


def _agents(view: Figures) -> pl.DataFrame:
    return view.result.rows("summary")["network_id", "agent"]


def _owners(view: Figures) -> pl.DataFrame | None:
    return view.result.rows("owners").drop("run_id") if view.result.has_owners else None


def _differ(one: pl.DataFrame | None, other: pl.DataFrame | None) -> bool:
    """Return whether two tables differ as sets of rows, or only one of them is there."""
    if one is None or other is None:
        return one is not other
    return not one.unique().sort(pl.all()).equals(other.unique().sort(pl.all()))


def _have_other_contracts(one: Figures, other: Figures) -> bool:
    """Return whether two views have different contracts.

    If the inputs can no longer be read, it still shows in the weights of a source that both have.
    """
    listed = [view.contracts.select(EDGE) for view in (one, other) if view.contracts is not None]
    if len(listed) == 2 and _differ(*listed):
        return True
    first = _weights(one)
    second = _weights(other)
    ones = first.join(second, SOURCE, "semi")
    others = second.join(first, SOURCE, "semi")
    both = ones.join(others, [*SOURCE, "agent"], "full").fill_null(0)
    return bool(((both["weight"] - both["weight_right"]).abs() > BALANCE).any())


def _other_probability(one: Figures, other: Figures) -> str | None:
    """Describe the first network whose total chance of a shock differs, or return `None`."""
    totals = [dict(view.chances.rows()) for view in (one, other)]
    for network in sorted({*totals[0], *totals[1]}):
        first, second = (side.get(network, 0) for side in totals)
        if abs(first - second) > _SAME_TOTAL * max(first, second):
            return (
                f"the total probability of a shock in network {network!r} ({first:g} and "
                f"{second:g})"
            )
    return None

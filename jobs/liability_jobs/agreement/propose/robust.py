"""Terms under the rule robust: what each party keeps, and shares fitted to wrong worlds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from liability_core.arrays import Floats, positions_of
from liability_core.errors import ModelError
from liability_core.graph.forced import forced_contracts
from liability_core.graph.reach import reach
from liability_core.money.amounts import BALANCE
from liability_core.rules.design import group_totals
from liability_core.rules.robust import Outlooks, Pairs, fit_shares
from liability_jobs.agreement.design.terms import Terms
from liability_jobs.agreement.design.views import PARTY, SOURCE, Views
from liability_jobs.agreement.propose.means import Means
from liability_jobs.agreement.propose.playbook import catalogue_of
from liability_jobs.errors import JobError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.results.figures import Figures
from liability_jobs.spec.agreement import SHEETS
from liability_jobs.spec.settings import Cycles
from liability_jobs.steps.check.cycles import follow_cycles

# The shares that choosers must have can leave a party above today's bill by chance in the draws.
# Up to this share of that bill, it does not count as a loss.
_NOISE = 0.01
# Nor does this share of all that its group pays, which is within the solver's tolerance.
_SOLVER_ERROR = 1e-6
# A party should gain by so many standard errors of its bill, so that it gains on fresh draws too.
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Routes:
    """What the networks alone say of each source that is shocked."""

    # The sheet kept.
    kept: pl.DataFrame
    # Each `agent` that has a choice of contracts after a shock at the `source`.
    choosers: pl.DataFrame

    @classmethod
    def of(cls, views: Views) -> "Routes":
        assert views.first.sources is not None
        catalogue = catalogue_of(views.first.result)
        graphs = catalogue.graphs
        shocked = views.first.sources.select(SOURCE).unique()
        networks, names = (Coded.encode(texts(shocked[column].to_list())) for column in SOURCE)
        sources = np.sort(graphs.find_agents(networks.recode(graphs.network_ids), names))
        if views.first.result.manifest.settings.cycles is Cycles.FOLLOW:
            catalogue = replace(catalogue, routes=follow_cycles(graphs, sources, "", Findings()))
        kept = []
        choosers = []
        for pack in catalogue.packs(np.unique(graphs.network_of[sources])):
            own = sources[pack.local(sources) >= 0]
            starts = pack.unfolding.start(pack.local(own))
            forced = forced_contracts(pack.graph, pack.unfolding, starts)
            for source, contracts in zip(own, forced, strict=True):
                edges = pack.edges[contracts]
                ends = zip(graphs.tails[edges], graphs.heads[edges], strict=True)
                kept += [_named(catalogue, source, *pair) for pair in ends]
            options = np.bincount(pack.graph.tails, pack.unfolding.choices, len(pack.graph.agents))
            parts = reach(pack.graph, starts)
            for source, states in zip(
                own, np.split(parts.members, parts.offsets[1:-1]), strict=True
            ):
                agents = pack.agents[pack.unfolding.agent_of[states[options[states] > 1]]]
                choosers += [_named(catalogue, source, agent) for agent in np.unique(agents)]
        return cls(_frame(kept, SHEETS["kept"]), _frame(choosers, [*SOURCE, "agent"]))


def _named(catalogue: Catalogue, *agents: int) -> list[str]:
    """Return the id of the agents' network, and then their own."""
    graphs = catalogue.graphs
    return [graphs.network_id(graphs.network_of[agents[0]]), *map(graphs.agent_id, agents)]


def _frame(rows: list[list[str]], columns: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame(rows, dict.fromkeys(columns, pl.String), orient="row")


@dataclass(frozen=True)
class RobustTerms(Terms):
    """Terms whose shares are free, so that they have no factors."""

    free_weights: pl.DataFrame
    routes: Routes

    @property
    def weights(self) -> pl.DataFrame:
        return self.free_weights

    @property
    def kept(self) -> pl.DataFrame:
        return self.routes.kept

    @property
    def parties(self) -> pl.DataFrame:
        """Return the signers' rows. One whose bill is just what it is today has the `gain` 0."""
        contracts = self.views.first.usable_contracts
        assert contracts is not None
        suppliers = self.views.first.with_party(contracts, "from_agent")
        is_unchanged = pl.col("least_gain").abs() <= BALANCE
        gain = pl.when(is_unchanged & (pl.col("gain") > 0)).then(0.0).otherwise("gain")
        rows = super().parties.join(suppliers, PARTY, "semi", maintain_order="left")
        return rows.with_columns(gain=gain)


def robust_terms(views: Views, routes: Routes, wrong: Sequence[Means], coin: float) -> RobustTerms:
    """Fit each group's shares and fees to the views, and to the means of some wrong worlds.

    Fees will be rounded to whole numbers of a `coin`.
    """
    listed = [Means.of_view(view, routes.kept) for view in views.figures]
    sites = views.weights.join(
        routes.choosers.with_columns(has_choice=True), [*SOURCE, "agent"], "left"
    )
    pair = ["source_number", "party_number"]
    pairs = sites.group_by(pair).agg(pl.col("has_choice").any()).sort(pair)
    source, party = (pairs[column].to_numpy().astype(np.int64) for column in pair)
    sources = views.weights.select(SOURCE).unique(maintain_order=True)

    worlds = [*listed, *wrong]
    today = np.vstack([_by_world(each.parties, views.parties, "today") for each in worlds])
    kept = np.vstack([_by_world(each.parties, views.parties, "kept") for each in worlds])
    pooled = np.vstack([_by_world(each.sources, sources, "pooled") for each in worlds])
    is_listed = np.arange(len(today)) < len(listed)
    doubt = coin + _STANDARD_ERRORS * np.array([_errors(view, views) for view in views.figures])
    shares = np.zeros(len(pairs))
    fees = np.zeros(len(views.parties))
    for _, rows in positions_of(views.group[party]):
        its_sources, source_place = np.unique(source[rows], return_inverse=True)
        its_parties, party_place = np.unique(party[rows], return_inverse=True)
        # A network with no playbook is missing from the worlds that are played by one.
        played = ~np.isnan(pooled[:, its_sources[0]])
        outlooks = Outlooks(
            np.nan_to_num(today - kept)[np.ix_(played, its_parties)],
            pooled[np.ix_(played, its_sources)],
            is_listed[played],
            doubt[:, its_parties],
        )
        has_choice = pairs["has_choice"].to_numpy()[rows]
        try:
            shares[rows], fees[its_parties] = fit_shares(
                Pairs(source_place, party_place, has_choice), outlooks
            )
        except ModelError as error:
            network = views.parties["network_id"][int(its_parties[0])]
            raise JobError(f"in network {network!r}, {error}; use --rule designed") from error

    shared = [
        np.bincount(party, shares * losses[source], len(fees)) for losses in pooled[is_listed]
    ]
    means = np.nan_to_num(kept[is_listed]) + shared
    # An owner's share is spread over its sites as shapley would, so each mover has a part of it.
    part = pl.col("weight") / pl.col("weight").sum().over(pair)
    weights = views.weights.join(pairs.with_columns(share=shares), pair, maintain_order="left")
    weights = weights.with_columns(weight=pl.col("share") * part).filter(pl.col("weight") > 0)
    no_factors = np.full(len(fees), np.nan)
    gains = _gains(views, means + fees)
    return RobustTerms(views, no_factors, fees, means, gains, weights, routes)


def _errors(view: Figures, views: Views) -> Floats:
    """Return the standard error of what each of the parties pays today, in one view."""
    summary = view.result.rows("summary", rule=view.result.baseline)
    agents = view.with_party(view.per_year(summary, "standard_error"))
    # Rounding makes the sum the same in whatever order it is taken.
    error = pl.col("standard_error").pow(2).sum().sqrt().round_sig_figs(3)
    rows = views.parties.join(agents.group_by(PARTY).agg(error), PARTY, maintain_order="left")
    return rows["standard_error"].to_numpy()


def _by_world(rows: pl.DataFrame, subjects: pl.DataFrame, column: str) -> Floats:
    """Return a column's values with a row for each world, and a column for each of `subjects`.

    A value that the rows lack is NaN.
    """
    placed = rows.join(subjects.with_row_index("place"), subjects.columns)
    values = np.full((rows["world"].n_unique(), len(subjects)), np.nan)
    values[placed["world"].to_numpy(), placed["place"].to_numpy()] = placed[column].to_numpy()
    return values


def _gains(views: Views, bills: Floats) -> Floats:
    """Return the share that each group saves in its worst view, or below 0 if some party loses."""
    today = views.baselines
    whole = group_totals(today, views.group)
    saved = whole - group_totals(bills, views.group)
    gains = np.divide(saved, whole, out=np.zeros_like(whole), where=whole > 0).min(axis=0)
    gains = np.where(gains > BALANCE, gains, 0)
    loses = bills > today * (1 + _NOISE) + _SOLVER_ERROR * whole[:, views.group]
    gains[views.group[loses.any(axis=0)]] = -1
    return gains

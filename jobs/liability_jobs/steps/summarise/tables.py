"""The tables with a row for each source, edge, agent or network. Each has a maker in `MAKERS`."""

from collections.abc import Callable, Iterator

import numpy as np

from liability_core.arrays import Floats, Integers, group_of, offsets_of
from liability_core.ledger.shares import group_sums
from liability_core.money.amounts import TIE
from liability_core.risk.measures import gini
from liability_jobs.model.coded import Coded
from liability_jobs.model.receipts import Values
from liability_jobs.rules.lookup import baseline_of
from liability_jobs.spec.state import FEES_TO_DATE
from liability_jobs.steps.solve.tallies import Tally
from liability_jobs.steps.summarise.collation import Collation
from liability_jobs.steps.summarise.fees import fees_due, fees_to_date
from liability_jobs.steps.summarise.payments import net_transfers, payments

_Columns = Iterator[dict[str, Values]]


def _sources(collation: Collation) -> _Columns:
    places = collation.source_places
    sizes = collation.catalogue.sizes
    sources = collation.catalogue.shocks.sources[places]
    yield {
        "network_id": collation.network_of(sources),
        "source": collation.graphs.agents(sources),
        "agents": sizes.agents[places],
        "edges": sizes.edges[places],
        "log10_paths": sizes.log10_paths[places],
        "bottlenecks": sizes.bottlenecks[places],
    }


def _source_risk(collation: Collation) -> _Columns:
    sources = collation.catalogue.shocks.sources[collation.source_places]
    places = np.searchsorted(collation.agents, sources)
    probability = collation.totals(Tally.SOURCE_PROBABILITY)[places]
    for rule in collation.rules:
        pooled = collation.totals(Tally.POOLED_LOSS, rule)[places]
        lost = collation.totals(Tally.SOURCE_LOSS, rule)[places]
        yield {
            "network_id": collation.network_of(sources),
            "source": collation.graphs.agents(sources),
            "rule": rule,
            "probability": probability,
            "pooled_loss": pooled / collation.job.unit,
            "expected_loss": lost / collation.job.unit,
        }


def _edge_risk(collation: Collation) -> _Columns:
    graphs = collation.graphs
    every = collation.edges
    for rule in collation.rules:
        probability = collation.sums(Tally.EDGE_PROBABILITY, rule)
        cancelled = probability.touched()
        tails = graphs.tails[every[cancelled]]
        lost = collation.totals(Tally.EDGE_LOSS, rule)[cancelled]
        yield {
            "network_id": collation.network_of(tails),
            "rule": rule,
            "from_agent": graphs.agents(tails),
            "to_agent": graphs.agents(graphs.heads[every[cancelled]]),
            "probability": probability.floats()[cancelled],
            "expected_loss": lost / collation.job.unit,
        }


def _cut_edges(collation: Collation) -> _Columns:
    graphs = collation.graphs
    edges = graphs.cut_pairs[np.isin(graphs.edge_network[graphs.cut_pairs], collation.networks)]
    yield {
        "network_id": collation.network_of(graphs.tails[edges]),
        "from_agent": graphs.agents(graphs.tails[edges]),
        "to_agent": graphs.agents(graphs.heads[edges]),
    }


def _kept(collation: Collation) -> _Columns:
    graphs = collation.graphs
    sources, edges = collation.catalogue.kept
    rows = np.isin(graphs.network_of[sources], collation.networks)
    yield {
        "network_id": collation.network_of(sources[rows]),
        "source": graphs.agents(sources[rows]),
        "from_agent": graphs.agents(graphs.tails[edges[rows]]),
        "to_agent": graphs.agents(graphs.heads[edges[rows]]),
    }


def _owners(collation: Collation) -> _Columns:
    owners = collation.catalogue.owners
    yield {
        "network_id": collation.network_of(collation.agents),
        "agent": collation.graphs.agents(collation.agents),
        "owner": Coded(owners.label[collation.agents], owners.vocabulary),
    }


def _members(collation: Collation) -> _Columns:
    parties = collation.parties
    members = collation.catalogue.member_parties(collation.networks)
    networks = collation.graphs.networks(parties.network[members])
    yield {"network_id": networks, "party": parties.ids.take(members)}


def _fees(collation: Collation) -> _Columns:
    yield _by_party(collation, fees_due(collation))


def _fees_to_date(collation: Collation) -> _Columns:
    yield _by_party(collation, fees_to_date(collation))


def _by_party(collation: Collation, fees: Integers) -> dict[str, Values]:
    parties = collation.parties
    paying = np.flatnonzero(fees)
    networks = collation.graphs.networks(parties.network[paying])
    return {"network_id": networks, "party": parties.ids.take(paying), "amount": fees[paying]}


def _summary(collation: Collation) -> _Columns:
    ids = {
        "network_id": collation.network_of(collation.agents),
        "agent": collation.graphs.agents(collation.agents),
    }
    for rule in collation.rules:
        yield {**ids, "rule": rule, **collation.risk(rule)}


def _owner_summary(collation: Collation) -> _Columns:
    ids = {
        "network_id": collation.graphs.networks(collation.parties.network),
        "owner": collation.parties.ids,
    }
    for rule in collation.rules:
        yield {**ids, "rule": rule, **collation.risk(rule, by_owner=True)}


def _annual(collation: Collation) -> _Columns:
    periods = len(collation.job.settings.return_periods)
    for rule in collation.rules:
        first = 0
        for measures in collation.measures(rule, "years/"):
            count = len(measures["total"]) // periods
            agents = np.repeat(collation.agents[first : first + count], periods)
            ids = {
                "network_id": collation.network_of(agents),
                "agent": collation.graphs.agents(agents),
            }
            yield {**ids, "rule": rule, **measures}
            first += count


def _comparison(collation: Collation) -> _Columns:
    bounds = collation.first_agent
    is_mover = ~collation.graphs.is_sink[collation.agents]

    def by_network(tally: Tally, rule: str | None = None) -> Floats:
        return np.bincount(group_of(bounds), collation.totals(tally, rule)).astype(np.float64)

    efficient = by_network(Tally.EFFICIENT_LOSS) / collation.job.unit
    baseline = baseline_of(collation.job.settings)
    local = collation.risk(baseline)["mean_liability"] if baseline in collation.rules else None
    for rule in collation.rules:
        mean = collation.risk(rule)["mean_liability"]
        expected = by_network(Tally.SOURCE_LOSS, rule) / collation.job.unit
        ratio = np.where(expected > 0, np.nan, 1.0)
        with np.errstate(over="ignore"):
            np.divide(expected, efficient, out=ratio, where=efficient > 0)
        better_off = np.full(len(collation.networks), np.nan)
        if local is not None:
            better_off = group_sums(bounds, (local - mean > TIE * local).astype(np.float64))
        yield {
            "network_id": collation.graphs.networks(collation.networks),
            "rule": rule,
            "expected_loss": expected,
            "expected_efficient_loss": efficient,
            "loss_ratio": ratio,
            "expected_path_length": by_network(Tally.PATH_LENGTH, rule),
            "gini": gini(mean, bounds),
            "gini_non_sink": gini(mean[is_mover], offsets_of(is_mover)[bounds]),
            "agents_better_off": better_off,
        }


MAKERS: dict[str, Callable[[Collation], _Columns]] = {
    "sources": _sources,
    "source_risk": _source_risk,
    "edge_risk": _edge_risk,
    "cut_edges": _cut_edges,
    "kept": _kept,
    "owners": _owners,
    "members": _members,
    "summary": _summary,
    "owner_summary": _owner_summary,
    "annual": _annual,
    "comparison": _comparison,
    "net_transfers": net_transfers,
    "payments": payments,
    "fees": _fees,
    FEES_TO_DATE: _fees_to_date,
}

"""The tables with a row for each source, edge, agent or network. Each has a maker in `MAKERS`."""

from collections.abc import Callable, Iterator

import numpy as np

from liability_core.arrays import Amounts, Floats, group_of, offsets_of
from liability_core.ledger.shares import LedgerRows, group_sums
from liability_core.ledger.transfers import transfers
from liability_core.money.amounts import MAX_UNITS, TIE
from liability_core.risk.measures import gini
from liability_jobs.errors import NetworkError
from liability_jobs.model.coded import Coded
from liability_jobs.model.records import Values
from liability_jobs.summarise.collation import Collation

_Columns = Iterator[dict[str, Values]]


def _sources(found: Collation) -> _Columns:
    places, sizes = found.source_places, found.catalogue.sizes
    sources = found.catalogue.shocks.sources[places]
    yield {
        "network_id": found.network_of(sources),
        "source": found.graphs.agents(sources),
        "agents": sizes.agents[places],
        "edges": sizes.edges[places],
        "log10_paths": sizes.log10_paths[places],
        "bottlenecks": sizes.bottlenecks[places],
    }


def _source_risk(found: Collation) -> _Columns:
    sources = found.catalogue.shocks.sources[found.source_places]
    own = np.searchsorted(found.agents, sources)
    probability = found.by_agent("source probability")[own]
    for rule in found.rules:
        yield {
            "network_id": found.network_of(sources),
            "source": found.graphs.agents(sources),
            "rule": rule,
            "probability": probability,
            "expected_loss": found.by_agent(f"source loss/{rule}")[own] / found.job.unit,
        }


def _edge_risk(found: Collation) -> _Columns:
    graphs, every = found.graphs, found.graphs.edges_of(found.networks)
    for rule in found.rules:
        probability = found.by_edge(f"edge probability/{rule}")
        cancelled = probability.touched()
        tails = graphs.tails[every[cancelled]]
        yield {
            "network_id": found.network_of(tails),
            "rule": rule,
            "from_agent": graphs.agents(tails),
            "to_agent": graphs.agents(graphs.heads[every[cancelled]]),
            "probability": probability.floats()[cancelled],
            "expected_loss": found.by_edge(f"edge loss/{rule}").floats()[cancelled]
            / found.job.unit,
        }


def _cut_edges(found: Collation) -> _Columns:
    graphs = found.graphs
    edges = graphs.cut_pairs[np.isin(graphs.edge_network[graphs.cut_pairs], found.networks)]
    yield {
        "network_id": found.network_of(graphs.tails[edges]),
        "from_agent": graphs.agents(graphs.tails[edges]),
        "to_agent": graphs.agents(graphs.heads[edges]),
    }


def _owners(found: Collation) -> _Columns:
    owners = found.catalogue.owners
    yield {
        "network_id": found.network_of(found.agents),
        "agent": found.graphs.agents(found.agents),
        "owner": Coded(owners.label[found.agents], owners.vocabulary),
    }


def _summary(found: Collation) -> _Columns:
    ids = {"network_id": found.network_of(found.agents), "agent": found.graphs.agents(found.agents)}
    for rule in found.rules:
        yield {**ids, "rule": rule, **found.risk(rule)}


def _owner_summary(found: Collation) -> _Columns:
    ids = {"network_id": found.graphs.networks(found.parties.network), "owner": found.parties.ids}
    for rule in found.rules:
        yield {**ids, "rule": rule, **found.risk(rule, by_owner=True)}


def _annual(found: Collation) -> _Columns:
    periods = len(found.job.return_periods)
    for rule in found.rules:
        first = 0
        for measures in found.measures(rule, "years/"):
            count = len(measures["total"]) // periods
            agents = np.repeat(found.agents[first : first + count], periods)
            ids = {"network_id": found.network_of(agents), "agent": found.graphs.agents(agents)}
            yield {**ids, "rule": rule, **measures}
            first += count


def _comparison(found: Collation) -> _Columns:
    bounds, is_mover = found.first_agent, ~found.graphs.is_sink[found.agents]

    def by_network(tally: str) -> Floats:
        return np.bincount(group_of(bounds), found.by_agent(tally)).astype(np.float64)

    efficient = by_network("efficient") / found.job.unit
    local = found.risk("local")["mean_liability"] if "local" in found.rules else None
    for rule in found.rules:
        mean = found.risk(rule)["mean_liability"]
        expected = by_network(f"source loss/{rule}") / found.job.unit
        ratio = np.where(expected > 0, np.nan, 1.0)
        with np.errstate(over="ignore"):
            np.divide(expected, efficient, out=ratio, where=efficient > 0)
        better_off = np.full(len(found.networks), np.nan)
        if local is not None:
            better_off = group_sums(bounds, (local - mean > TIE * local).astype(np.float64))
        yield {
            "network_id": found.graphs.networks(found.networks),
            "rule": rule,
            "expected_loss": expected,
            "expected_efficient_loss": efficient,
            "loss_ratio": ratio,
            "expected_path_length": by_network(f"length/{rule}"),
            "gini": gini(mean, bounds),
            "gini_non_sink": gini(mean[is_mover], offsets_of(is_mover)[bounds]),
            "agents_better_off": better_off,
        }


def _net_transfers(found: Collation) -> _Columns:
    """All of a network's events are settled as if they were one, but not among strangers."""
    parties, groups = found.parties, found.catalogue.party_groups(found.networks)
    by_group = np.argsort(groups, kind="stable").astype(np.int32)
    bounds = offsets_of(np.bincount(groups))
    for rule in found.rules:
        owed, lost = (
            LedgerRows(bounds, by_group, side[by_group]) for side in _positions(found, rule)
        )
        paid = transfers(owed, lost)
        yield {
            "network_id": found.graphs.networks(parties.network[paid.payer]),
            "rule": rule,
            "payer": parties.ids.take(paid.payer),
            "payee": parties.ids.take(paid.payee),
            "amount": paid.amount,
        }


def _positions(found: Collation, rule: str) -> tuple[Amounts, Amounts]:
    """What each party owes and what she lost, over all events. Exact money is netted first."""
    owed, lost = found.by_party(f"owed/{rule}"), found.by_party(f"lost/{rule}")
    if found.job.decimals is None:
        return owed.floats(), lost.floats()
    net = owed.integers() - lost.integers()
    reasons = {
        found.graphs.network_id(found.parties.network[party]): (
            f"the net position of {found.parties.ids.text(party)!r} is more than DECIMAL(18, "
            f"{found.job.decimals}) holds; use fewer --decimals, or leave net_transfers out of "
            "--tables"
        )
        for party in np.flatnonzero(abs(net) >= MAX_UNITS)[::-1].tolist()
    }
    if reasons:
        raise NetworkError(reasons)
    net = net.astype(np.int64)
    return np.maximum(net, 0), np.maximum(-net, 0)


MAKERS: dict[str, Callable[[Collation], _Columns]] = {
    "sources": _sources,
    "source_risk": _source_risk,
    "edge_risk": _edge_risk,
    "cut_edges": _cut_edges,
    "owners": _owners,
    "summary": _summary,
    "owner_summary": _owner_summary,
    "annual": _annual,
    "comparison": _comparison,
    "net_transfers": _net_transfers,
}

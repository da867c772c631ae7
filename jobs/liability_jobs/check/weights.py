"""The custom weights table becomes a fixed-weight rule."""

import numpy as np

from liability_core import Network, Rule
from liability_core.arrays import Array, Floats, find, group_of
from liability_core.graph.network import part_from
from liability_core.graph.reach import Reach
from liability_core.money.amounts import as_fraction
from liability_core.money.apportion import whole_numbers
from liability_core.rules.base import Weighting
from liability_core.rules.fixed_weight import weighted_rule
from liability_jobs.check.rows import distinct_rows, known_agents, known_networks
from liability_jobs.model.catalogue import CustomWeights, Graphs, NetworkPack
from liability_jobs.model.findings import Findings
from liability_jobs.read.rows import InputRows

NO_WEIGHTS = CustomWeights(np.empty(0, np.int64), np.empty(0))


def check_weights(rows: InputRows, graphs: Graphs, findings: Findings) -> CustomWeights:
    networks = known_networks(rows, graphs, findings)
    sources = known_agents(rows, "source", networks, graphs, findings)
    agents = known_agents(rows, "agent", networks, graphs, findings)
    keys, values = (sources + 1) * len(graphs.agent_label) + agents, rows.amounts["weight"]
    kept = distinct_rows(
        rows, keys, values, findings, lambda r: f"the weight of {rows.ids['agent'].text(r)!r}"
    )
    return CustomWeights(keys[kept], values[kept])


def custom_scores(
    weights: CustomWeights, graphs: Graphs, pack: NetworkPack, parts: Reach
) -> Floats:
    return _look_up(
        weights,
        graphs,
        pack.agents[parts.sources][group_of(parts.offsets)],
        pack.agents[parts.members],
    )


def custom_rule(weights: CustomWeights, graphs: Graphs, pack: NetworkPack) -> Rule:
    """The rule `custom` on `pack`, for sources that have passed `weight_faults`."""

    def exact(_: Network, source: int | None) -> list[int]:
        assert source is not None, "the job books by batch, which knows its sources"
        members = pack.agents[part_from(pack.graph, source)[1]]
        found = _look_up(weights, graphs, pack.agents[source], members)
        return whole_numbers([as_fraction(value) for value in found.tolist()])

    return weighted_rule(
        "custom",
        "",
        Weighting(lambda _, parts: custom_scores(weights, graphs, pack, parts), exact),
    )


def _look_up(weights: CustomWeights, graphs: Graphs, sources: Array, agents: Array) -> Floats:
    """A row that names the source wins over one that names none. No row means weight 0."""
    own = find(weights.keys, (sources + 1) * len(graphs.agent_label) + agents)
    return np.append(weights.values, 0.0)[np.where(own >= 0, own, find(weights.keys, agents))]

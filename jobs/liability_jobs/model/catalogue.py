"""All that a run knows apart from its scenario rows. One task makes it, and the rest read it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from liability_core.arrays import (
    Amounts,
    Array,
    Flags,
    Floats,
    Indices,
    Integers,
    chunks,
    find,
    offsets_of,
)
from liability_core.games.playbook import Movers
from liability_core.games.purses import ALONE, number_purses
from liability_core.graph.groups import joined_groups
from liability_core.risk.causes import Overlap
from liability_jobs.model.array_file import ArrayWriter
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.pack import NetworkPack, Routes
from liability_jobs.model.workspace import Workspace

# The source of a row that names none.
ANY_SOURCE = -1
# The spread of a source whose events are listed.
LISTED = -1.0
_ARCS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Shocks:
    """Who is hit, and how likely that is."""

    # Every shocked agent, in rising order.
    sources: Indices
    # The probability that a source shares among all scenarios, or LISTED.
    spread: Floats
    # Listed events, by source: the place in `sources`, the scenario's id and the probability.
    listed_source: Indices
    listed_scenario: pa.Array
    listed_probability: Floats
    # With --annual, each network's shocks a year. Probabilities are then shares of that.
    rates: Floats


@dataclass(frozen=True)
class CommonCauses:
    """What strikes several sources together. All is empty if the shocks table names no cause."""

    # By cause, in the order of the networks.
    names: pa.Array
    network: Indices
    rates: Floats
    # A row for each source of each cause, by source: its place in the shocks, and the cause.
    source: Indices
    cause: Indices
    # By source: its shocks a year that have no common cause.
    lone_rates: Floats

    @classmethod
    def none(cls) -> "CommonCauses":
        no_rows = np.empty(0, np.int32)
        return cls(texts([]), no_rows, np.empty(0), no_rows, no_rows, np.empty(0))

    def __len__(self) -> int:
        return len(self.rates)

    def are_in(self, networks: Array) -> bool:
        return bool(np.isin(self.network, networks).any())

    def overlap(self, networks: int) -> Overlap:
        """Return the overlap of each of the catalogue's networks."""
        shocks, occurrences = np.ones((2, networks), np.int64)
        np.maximum.at(shocks, self.network[self.cause], np.bincount(self.cause)[self.cause])
        rows = np.bincount(self.source)[self.source] + (self.lone_rates[self.source] > 0)
        np.maximum.at(occurrences, self.network[self.cause], rows)
        return Overlap(shocks, occurrences)

    @cached_property
    def summed_rates(self) -> Floats:
        """Return each source's shocks a year, from all causes and from none."""
        of_causes = np.bincount(self.source, self.rates[self.cause], len(self.lone_rates))
        return self.lone_rates + of_causes

    @cached_property
    def shares(self) -> Floats:
        """Return, for each row, the share of its source's shocks that its cause brings."""
        summed = self.summed_rates[self.source]
        return self.rates[self.cause] / np.where(summed > 0, summed, 1)


@dataclass(frozen=True)
class Sizes:
    """For each source, what she reaches. 0 for the sources of a network that has a problem."""

    agents: Integers
    edges: Integers
    bottlenecks: Integers
    states: Integers
    height: Integers
    log10_paths: Floats

    @classmethod
    def zeros(cls, sources: int) -> "Sizes":
        agents, edges, bottlenecks, states, height = np.zeros((5, sources), np.int64)
        return cls(agents, edges, bottlenecks, states, height, np.zeros(sources))


@dataclass(frozen=True)
class Owners:
    """Each agent's owner, as a place in the sorted `vocabulary`. Without --owners, she herself."""

    label: Indices
    vocabulary: pa.Array


@dataclass(frozen=True)
class Parties:
    """The parties in some networks, numbered by network and then by id."""

    # For each agent of those networks.
    of_agent: Indices
    # For each party.
    network: Indices
    ids: Coded

    def __len__(self) -> int:
        return len(self.network)


@dataclass(frozen=True)
class AgentValues:
    """A number for some agents, which may depend on the source: a side table, checked."""

    # In rising order.
    keys: Integers
    values: Array

    @staticmethod
    def key(graphs: Graphs, sources: Array | int, agents: Array) -> Integers:
        keys: Integers = (sources - np.int64(ANY_SOURCE)) * len(graphs.agent_label) + agents
        return keys

    def source_of_rows(self, graphs: Graphs) -> Integers:
        return self.keys // len(graphs.agent_label) + ANY_SOURCE

    def look_up(
        self, graphs: Graphs, sources: Array | int, agents: Array, default: float
    ) -> Floats:
        """Return each agent's value under her source, or `default` if she has none.

        A row that names the source wins over one that names none.
        """
        specific = find(self.keys, self.key(graphs, sources, agents))
        general = find(self.keys, self.key(graphs, ANY_SOURCE, agents))
        return np.append(self.values, default)[np.where(specific >= 0, specific, general)]


@dataclass(frozen=True)
class Stated:
    """The losses that parties report in a run, or that are assessed in a settlement.

    There is a row for each edge and scenario that has any, sorted by edge.
    """

    edges: Array
    # A place in `scenario_labels`, or -1 for every scenario.
    scenario: Indices
    scenario_labels: pa.Array
    # Negative where that party is silent.
    supplier: Amounts
    customer: Amounts

    @classmethod
    def none(cls) -> "Stated":
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), texts([]), *np.empty((2, 0)))

    @property
    def scenario_ids(self) -> Coded:
        return Coded(self.scenario, self.scenario_labels)


_SECTIONS = {
    "graphs": Graphs,
    "routes": Routes,
    "shocks": Shocks,
    "sizes": Sizes,
    "owners": Owners,
    "stated": Stated,
    "causes": CommonCauses,
}


@dataclass(frozen=True)
class Catalogue:
    """The checked networks, shocks, owners and side tables."""

    graphs: Graphs
    routes: Routes
    shocks: Shocks
    sizes: Sizes
    owners: Owners
    # By the name of the input table.
    side_tables: dict[str, AgentValues]
    stated: Stated = field(default_factory=Stated.none)
    causes: CommonCauses = field(default_factory=CommonCauses.none)

    @cached_property
    def is_member(self) -> Flags | None:
        """Flag the agents whose party shares losses. Return `None` without --members."""
        if "members" not in self.side_tables:
            return None
        everyone = np.arange(len(self.graphs.agent_label))
        return self.side_tables["members"].look_up(self.graphs, ANY_SOURCE, everyone, 0) > 0

    def members_of(self, pack: NetworkPack) -> Flags | None:
        return None if self.is_member is None else self.is_member[pack.agents]

    def purses(self, pack: NetworkPack, pooled: bool) -> Indices:
        """Return each state's purse, which is that of its party.

        If `pooled`, all the members of a network have one purse.
        """
        parties = self.parties(pack.networks)
        purses = parties.of_agent
        is_member = self.members_of(pack)
        if pooled and is_member is not None:
            pools = np.full(len(pack.networks), len(parties))
            np.minimum.at(pools, pack.network_of[is_member], purses[is_member])
            purses = np.where(is_member, pools[pack.network_of], purses)
        is_mover = ~self.graphs.is_sink[pack.agents]
        return number_purses(purses, pack.network_of, is_mover)[pack.unfolding.agent_of]

    def movers(self, pack: NetworkPack) -> Movers:
        """Return what each state minds, where members go by a playbook."""
        is_member = self.members_of(pack)
        if is_member is None:
            is_member = np.ones(len(pack.agents), np.bool_)
        is_member = is_member[pack.unfolding.agent_of]
        return Movers(is_member, np.where(is_member, ALONE, self.purses(pack, pooled=False)))

    def knock_ons(self, pack: NetworkPack) -> Amounts:
        """Return each agent's knock-on, as the playbook gives it."""
        return self.side_tables["playbook"].look_up(self.graphs, ANY_SOURCE, pack.agents, 0)

    def kept_contracts(self, pack: NetworkPack, sources: Array) -> tuple[Array, Array] | None:
        """Return the contracts that their cancellers keep after a shock at one of these sources.

        Each is given as its source's place in `sources`, which rise, and its number in the pack.
        Return `None` if no source of any network has such a contract.
        """
        if "kept" not in self.side_tables:
            return None
        kept_sources, edges = self.kept
        places = find(pack.agents[sources], kept_sources)
        return places[places >= 0], find(pack.edges, edges[places >= 0])

    @cached_property
    def kept(self) -> tuple[Array, Array]:
        """Return the source and the edge of each row of the table kept."""
        if "kept" not in self.side_tables:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        table = self.side_tables["kept"]
        return table.source_of_rows(self.graphs), table.values

    @cached_property
    def has_playbook(self) -> Flags:
        """Flag the networks for which the playbook has any row."""
        flags = np.zeros(len(self.graphs.network_ids), np.bool_)
        if "playbook" in self.side_tables:  # Its rows name no source, so a key is just the agent.
            flags[self.graphs.network_of[self.side_tables["playbook"].keys]] = True
        return flags

    def member_parties(self, networks: Array) -> Array:
        """Return the places of the members among the `parties` of these networks."""
        if self.is_member is None:
            return np.empty(0, np.int64)
        is_member = self.is_member[self.graphs.agents_of(networks)]
        return np.unique(self.parties(networks).of_agent[is_member])

    @cached_property
    def played(self) -> Routes:
        return self.routes.or_plain(self.graphs)

    @cached_property
    def has_path(self) -> Flags:
        """Flag the agents who have a path to a sink that a shock at them could take."""
        flags: Flags = np.diff(self.played.first_arc)[self.played.first_state[:-1]] > 0
        return flags

    @cached_property
    def first_source(self) -> Integers:
        """Return the place in `shocks.sources` of each network's first source."""
        return np.searchsorted(self.shocks.sources, self.graphs.first_agent)

    @property
    def widths(self) -> Integers:
        """Return how many numbers one scenario of each network takes.

        That is the most of its edges, states and arcs, which covers the matrix of losses and the
        sweep.
        """
        first_state = self.played.first_state[self.graphs.first_agent]
        bounds = self.graphs.edge_starts, first_state, self.played.first_arc[first_state]
        widths: Integers = np.diff(bounds).max(axis=0)
        return widths

    def pack(self, networks: Array) -> NetworkPack:
        return NetworkPack.of(self.graphs, self.played, networks)

    def packs(self, networks: Array) -> Iterator[NetworkPack]:
        """Yield these networks as packs, a few at a time."""
        arcs = np.diff(self.played.first_arc[self.played.first_state[self.graphs.first_agent]])
        for some in chunks(offsets_of(arcs[networks]), _ARCS_AT_ONCE):
            yield self.pack(networks[some])

    def party_groups(self, networks: Array) -> Indices:
        """Return a group for each of the `parties`, shared by those that contracts connect."""
        graphs = self.graphs
        parties = self.parties(networks)
        agents = graphs.agents_of(networks)
        edges = graphs.edges_of(networks)
        ends = (np.searchsorted(agents, end[edges]) for end in (graphs.tails, graphs.heads))
        return joined_groups(len(parties), *(parties.of_agent[end] for end in ends))

    def parties(self, networks: Array) -> Parties:
        agents = self.graphs.agents_of(networks)
        width = np.int64(len(self.owners.vocabulary))
        keys = self.graphs.network_of[agents] * width + self.owners.label[agents]
        distinct, of_agent = np.unique(keys, return_inverse=True)
        network, label = (part.astype(np.int32) for part in np.divmod(distinct, width))
        return Parties(of_agent.astype(np.int32), network, Coded(label, self.owners.vocabulary))

    def save(self, writer: ArrayWriter) -> None:
        sections = {name: getattr(self, name) for name in _SECTIONS} | self.side_tables
        for name, section in sections.items():
            writer.add(f"{name}/", **{f.name: getattr(section, f.name) for f in fields(section)})


@lru_cache(maxsize=1)
def load_catalogue(workspace: Workspace) -> Catalogue:
    """Return the run's catalogue, which each worker reads only once."""
    arrays = workspace.array_file("catalogue").load()

    def section(name: str, kind: Any) -> Any:
        return kind(**{f.name: arrays[f"{name}/{f.name}"] for f in fields(kind)})

    others = {path.partition("/")[0] for path in arrays} - set(_SECTIONS)
    return Catalogue(
        **{name: section(name, kind) for name, kind in _SECTIONS.items()},
        side_tables={name: section(name, AgentValues) for name in others},
    )

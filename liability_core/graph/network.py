"""The validated network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from liability_core.arrays import Indices, group_of, offsets_of, ranges
from liability_core.errors import ModelError
from liability_core.graph.topology import Ranked, find_cycle, heights, ranked, topological_order

Edge = tuple[str, str]
Path = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Network:
    """A directed acyclic network of agents and their contracts. Build one with `from_edges`.

    An edge (i, j) is a contract that i can cancel, which passes the shock on to j. There may be any
    number of sources. Agents and edges are in code-point order, whatever order they came in.

    Attributes
    ----------
    agents : tuple of str
        Arrays of weights follow this order.
    edges : tuple of (str, str)
        Arrays of losses follow this order.
    sources, sinks : tuple of str
        The agents with no incoming edge, and those with no outgoing edge.

    Notes
    -----
    The integer arrays are internal.

    Examples
    --------
    >>> network = Network.from_edges([("s", "t"), ("s", "i"), ("i", "t")])
    >>> network.edges
    (('i', 't'), ('s', 'i'), ('s', 't'))
    >>> list(network.paths())
    [('s', 'i', 't'), ('s', 't')]
    >>> network.reachable("i").agents
    ('i', 't')

    References
    ----------
    Gudmundsson, Hougaard, Makihara and Rigos, "Efficient liability assignment under shock
    propagation", section 2.1.
    """

    agents: tuple[str, ...]
    # Agent i's edges are numbered first_edge[i] to first_edge[i + 1] - 1, by rising head.
    first_edge: Indices = field(repr=False)
    heads: Indices = field(repr=False)
    order: Indices = field(repr=False)
    height: Indices = field(repr=False)
    ranked: Ranked = field(repr=False)

    @classmethod
    def from_edges(cls, edges: Iterable[Edge]) -> Network:
        """Build a network from its edges.

        Parameters
        ----------
        edges : iterable of (str, str)
            (from_agent, to_agent) pairs, or a mapping with such keys. A repeat counts once.

        Returns
        -------
        Network

        Raises
        ------
        ModelError
            For no edges, an id that is not text, a self-loop or a cycle.

        Examples
        --------
        >>> Network.from_edges([("s", "i"), ("i", "t")]).agents
        ('i', 's', 't')
        """
        pairs = set[Edge]()
        for edge in edges:
            if not isinstance(edge, tuple | list | np.ndarray) or len(edge) != 2:
                raise ModelError(f"each edge is a (from_agent, to_agent) pair, not {edge!r:.60}")
            pairs.add((edge[0], edge[1]))
        if not pairs:
            raise ModelError("a network needs at least one edge")
        names = {agent for pair in pairs for agent in pair}
        for name in names:
            if not isinstance(name, str):
                raise ModelError(f"agent ids are text, but {name!r} is not; convert it with str()")
        agents = tuple(sorted(names))
        number = {agent: i for i, agent in enumerate(agents)}
        numbered = np.array(sorted((number[a], number[b]) for a, b in pairs), np.int32)
        return assemble(agents, numbered[:, 0], numbered[:, 1])

    @classmethod
    def from_networkx(cls, graph: Any) -> Network:
        """Build a network from a NetworkX graph.

        Parameters
        ----------
        graph : networkx.DiGraph
            Its nodes become text. Isolated nodes are dropped.

        Returns
        -------
        Network

        Raises
        ------
        ModelError
            As `from_edges`; and for another kind of graph, or two nodes with the same text.

        Examples
        --------
        >>> import networkx
        >>> Network.from_networkx(networkx.DiGraph([(1, 2)])).edges
        (('1', '2'),)
        """
        if not graph.is_directed() or graph.is_multigraph():
            raise ModelError("the graph must be a networkx.DiGraph: directed, no parallel edges")
        if len({str(node) for node in graph}) < len(graph):
            raise ModelError("two nodes have the same text, such as 7 and '7'; relabel one")
        return cls.from_edges((str(tail), str(head)) for tail, head in graph.edges)

    def to_networkx(self, losses: Mapping[Edge, Any] | None = None) -> Any:
        """Return the network as a NetworkX graph.

        Parameters
        ----------
        losses : mapping of edge to number, optional
            Stored as the edge attribute `loss`.

        Returns
        -------
        networkx.DiGraph

        Examples
        --------
        >>> losses = {("s", "t"): 5}
        >>> Network.from_edges(losses).to_networkx(losses).edges["s", "t"]
        {'loss': 5}
        """
        import networkx

        graph = networkx.DiGraph(self.edges)
        if losses is not None:
            networkx.set_edge_attributes(graph, dict(losses), "loss")
        return graph

    @cached_property
    def tails(self) -> Indices:
        return group_of(self.first_edge)

    @cached_property
    def edges(self) -> tuple[Edge, ...]:
        """Return every (from_agent, to_agent)."""
        pairs = zip(self.tails.tolist(), self.heads.tolist(), strict=True)
        return tuple((self.agents[tail], self.agents[head]) for tail, head in pairs)

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """Return the agents with no incoming edge."""
        incoming = np.bincount(self.heads, minlength=len(self.agents))
        return tuple(self.agents[i] for i in np.flatnonzero(incoming == 0))

    @cached_property
    def sinks(self) -> tuple[str, ...]:
        """Return the agents with no outgoing edge."""
        return tuple(self.agents[i] for i in np.flatnonzero(self.height == 0))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {agent: i for i, agent in enumerate(self.agents)}

    @cached_property
    def _successors(self) -> dict[str, tuple[str, ...]]:
        bounds = self.first_edge.tolist()
        heads = [self.agents[i] for i in self.heads.tolist()]
        return {a: tuple(heads[bounds[i] : bounds[i + 1]]) for i, a in enumerate(self.agents)}

    def successors(self, agent: str) -> tuple[str, ...]:
        """Return the agents whose contracts `agent` can cancel.

        Parameters
        ----------
        agent : str

        Returns
        -------
        tuple of str
            Empty for a sink.

        Raises
        ------
        KeyError
            If there is no such agent.

        Examples
        --------
        >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
        >>> network.successors("s")
        ('i', 't')
        """
        return self._successors[agent]

    def reachable(self, source: str) -> Network:
        """Return the part that a shock at `source` can reach.

        Parameters
        ----------
        source : str

        Returns
        -------
        Network

        Raises
        ------
        ModelError
            If `source` is unknown, or a sink.

        Examples
        --------
        >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
        >>> network.reachable("i").edges
        (('i', 't'),)
        """
        return part_from(self, source_number(self, source))[0]

    def paths(self, source: str | None = None) -> Iterator[Path]:
        """Yield every path from `source` to a sink, in code-point order. There may be very many.

        Parameters
        ----------
        source : str, optional
            It may be left out if the network has only one.

        Yields
        ------
        tuple of str
            The agents from the source to a sink.

        Raises
        ------
        ModelError
            If `source` is unknown or a sink, or is left out where there are several.

        Examples
        --------
        >>> network = Network.from_edges([("s", "i"), ("i", "t"), ("s", "t")])
        >>> list(network.paths())
        [('s', 'i', 't'), ('s', 't')]
        """
        path: list[str] = []
        pending = [iter([self.agents[source_number(self, source)]])]
        while pending:
            agent = next(pending[-1], None)
            if agent is None:
                pending.pop()
                del path[-1:]
            elif successors := self.successors(agent):
                path.append(agent)
                pending.append(iter(successors))
            else:
                yield (*path, agent)


def assemble(agents: tuple[str, ...], tails: Indices, heads: Indices) -> Network:
    """Build a network from numbered edges that are sorted by tail and head.

    Raise `ModelError` if they form a cycle. Ties go to the lower agent number.
    """
    first_edge = offsets_of(np.bincount(tails, minlength=len(agents))).astype(np.int32)
    heads = np.array(heads, np.int32)
    order = topological_order(first_edge, heads)
    if len(order) < len(agents):
        stuck = ~np.isin(tails, order)
        cycle = " -> ".join(repr(agents[i]) for i in find_cycle(tails[stuck], heads[stuck]))
        raise ModelError(f"the network has a cycle, {cycle}; remove one of its edges")
    graph = first_edge, heads, order
    return Network(agents, *graph, heights(*graph), ranked(*graph))


def source_number(network: Network, source: str | None) -> int:
    """Return the number of a shocked agent. `None` stands for the network's only source."""
    if source is None:
        if len(network.sources) > 1:
            raise ModelError(f"the network has {len(network.sources)} sources; name one")
        source = network.sources[0]
    number = network._numbers.get(source)
    if number is None:
        raise ModelError(f"{source!r} is not an agent of the network")
    if network.height[number] == 0:
        raise ModelError(f"{source!r} is a sink and has no contract to cancel; shock another agent")
    return number


def part_from(network: Network, source: int) -> tuple[Network, Indices, Indices]:
    """Return the part that `source` reaches, and its agents' and edges' numbers in the whole."""
    seen = {source}
    pending = [source]
    while pending:
        agent = pending.pop()
        first, last = network.first_edge[agent : agent + 2]
        fresh = set(network.heads[first:last].tolist()) - seen
        seen |= fresh
        pending.extend(fresh)
    members = np.array(sorted(seen), np.int32)
    starts = network.first_edge[members]
    edges = ranges(starts, network.first_edge[members + 1] - starts).astype(np.int32)
    part = assemble(
        tuple(network.agents[i] for i in members.tolist()),
        np.searchsorted(members, network.tails[edges]).astype(np.int32),
        np.searchsorted(members, network.heads[edges]).astype(np.int32),
    )
    return part, members, edges

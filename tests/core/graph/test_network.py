"""Building a network, and counting its paths."""

import math
from random import Random

import networkx
import numpy as np
import pytest

from liability_core import ModelError, Network
from liability_core.graph.path_counts import log10_paths
from liability_core.graph.reach import extent
from tests import oracles


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([], "at least one edge"),
        ([("a", "b", 1)], "pair"),
        ([("a", 7)], "7 is not"),
        ([("a", "a")], "'a' -> 'a'"),
        ([("s", "b"), ("b", "c"), ("c", "d"), ("d", "b"), ("d", "a")], "'b' -> 'c' -> 'd' -> 'b'"),
    ],
)
def test_bad_networks_are_refused(edges, message):
    with pytest.raises(ModelError, match=message):
        Network.from_edges(edges)


@pytest.mark.parametrize(("source", "message"), [("t", "sink"), ("x", "not an agent")])
def test_bad_sources_are_refused(source, message):
    with pytest.raises(ModelError, match=message):
        Network.from_edges([("s", "t")]).reachable(source)


def test_parts_paths_and_bottlenecks_match_enumeration():
    random = Random(1)
    bottlenecks = 0
    for _ in range(150):
        graph = oracles.random_graph(random, 7, density=0.35)
        network = Network.from_edges(graph)
        assert list(network.sources) == oracles.roots(graph)
        for source in oracles.movers(graph):
            paths = oracles.paths(graph, source)
            agents = oracles.reachable(graph, source)
            number = network.agents.index(source)
            size = extent(network, np.array([number], np.int32))
            on_all = set.intersection(*(set(path[1:-1]) for path in paths))
            assert list(network.paths(source)) == paths
            assert list(network.reachable(source).agents) == agents
            assert size.agents[0] == len(agents)
            assert size.edges[0] == sum(tail in agents for tail, _ in graph)
            assert size.bottlenecks[0] == len(on_all)
            assert log10_paths(network)[number] == pytest.approx(math.log10(len(paths)))
            bottlenecks += len(on_all)
    assert bottlenecks > 20


def test_networkx_round_trip():
    losses = {("007", "7"): 1.5, ("7", "t"): 2.0}
    graph = Network.from_edges(losses).to_networkx(losses)
    assert networkx.get_edge_attributes(graph, "loss") == losses
    assert Network.from_networkx(graph).edges == tuple(losses)
    assert Network.from_networkx(networkx.DiGraph([(1, 2)])).edges == (("1", "2"),)


@pytest.mark.parametrize(
    "graph",
    [networkx.Graph([(1, 2)]), networkx.MultiDiGraph([(1, 2)]), networkx.DiGraph([(7, "7")])],
)
def test_ambiguous_networkx_graphs_are_refused(graph):
    with pytest.raises(ModelError):
        Network.from_networkx(graph)

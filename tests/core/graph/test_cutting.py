"""Leaving out edges until no cycle is left, checked with NetworkX."""

from itertools import pairwise, permutations
from random import Random

import networkx as nx
import numpy as np
import pytest

from liability_core.graph import cutting
from liability_core.graph.cutting import edges_to_cut


def cut_of(weights):
    """The edges left out of a dict from (tail, head) to weight."""
    edges = sorted(weights)
    tails, heads = np.array(edges, np.int32).T.copy()
    first_edge = np.searchsorted(tails, np.arange(np.max(edges) + 2)).astype(np.int32)
    flags, _ = edges_to_cut(first_edge, heads, np.array([weights[edge] for edge in edges], float))
    return {edge for edge, is_cut in zip(edges, flags, strict=True) if is_cut}


def tangles():
    """Random graphs, each with a cycle, and with many tied and zero weights."""
    random = Random(0)
    for _ in range(150):
        agents = random.randint(2, 20)
        density = random.choice([0.1, 0.2, 0.6])
        edges = [edge for edge in permutations(range(agents), 2) if random.random() < density]
        yield {edge: random.choice([0, 1, 1, 2, 50]) for edge in sorted({*edges, (0, 1), (1, 0)})}


def test_no_cycle_is_left():
    for weights in tangles():
        assert nx.is_directed_acyclic_graph(nx.DiGraph(weights.keys() - cut_of(weights)))


def test_every_edge_that_is_cut_would_close_a_cycle():
    for weights in tangles():
        cut = cut_of(weights)
        kept = nx.DiGraph(weights.keys() - cut)
        assert all(nx.has_path(kept, head, tail) for tail, head in cut)


def shifted(edge):
    return edge[0] + 100, edge[1] + 100


def test_a_group_is_cut_alike_beside_a_much_heavier_one():
    for light, other in pairwise(tangles()):
        heavy = {shifted(edge): weight * 2**40 for edge, weight in other.items()}
        expected = cut_of(light) | set(map(shifted, cut_of(other)))
        assert cut_of(light | heavy | {(0, 100): 1}) == expected


@pytest.mark.parametrize("weights", list(permutations([1, 5, 6, 90]))[::5])
def test_a_ring_loses_its_lightest_edge(weights):
    ring = {(i, (i + 1) % 4): weight for i, weight in enumerate(weights)}
    assert cut_of(ring) == {min(ring, key=ring.get)}


def test_a_graph_without_cycles_loses_nothing():
    assert cut_of({(2, 1): 0, (1, 0): 3, (2, 0): 1}) == set()


@pytest.mark.parametrize("allowance", [0, 2_000])
def test_no_cycle_is_left_once_the_allowance_is_spent(monkeypatch, allowance):
    random = Random(0)
    pairs = (random.sample(range(400), 2) for _ in range(4_000))
    weights = {(tail, head): random.random() for tail, head in pairs}
    fewest = len(cut_of(weights))
    monkeypatch.setattr(cutting, "_BASE_ALLOWANCE", allowance)
    monkeypatch.setattr(cutting, "_ALLOWANCE_PER_EDGE", 0)
    cut = cut_of(weights)
    assert len(cut) > fewest
    assert nx.is_directed_acyclic_graph(nx.DiGraph(weights.keys() - cut))

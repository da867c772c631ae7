"""The weights and the equilibria, on one core."""

from functools import partial

import numpy as np
import rustworkx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.measure import race, report
from benchmarks.sizes import size
from liability_core import Network, equilibria, shapley_weights
from liability_core.graph.generators import HOURGLASS, hourglass, tiered
from liability_core.graph.path_counts import log10_paths

# By depth: the width and the chance of a link, for a large network and one a tenth of its size.
SCALING = {100: [(1000, 0.0101), (100, 0.101)], 10_000: [(20, 0.065), (2, 0.87)]}
TINY_SCALING = {10: [(20, 0.1), (2, 0.87)]}


def network_of(graph):
    names, tails, heads = graph
    return Network.from_edges((names[t], names[h]) for t, h in zip(tails, heads, strict=True))


def paper_weights(network, source, lengths=None):
    """Return the weights by the paper's section 4.3, in NumPy.

    It counts the paths of each length from 0 to the number of agents, or to `lengths` if given.
    """
    n = len(network.agents)
    lengths = (lengths or n) + 1
    onward = np.split(network.heads, network.first_edge[1:-1])
    before, after = np.zeros((2, n, lengths))
    before[source, 0] = 1
    for i in network.order:
        before[onward[i], 1:] += before[i, :-1]
    for i in network.order[::-1]:
        after[i, 1:] = after[onward[i], :-1].sum(axis=0)
        after[i, 0] = not len(onward[i])
    inverse = 1 / np.arange(1, lengths)
    weights = np.zeros(n)
    for i in np.flatnonzero(network.height):
        weights[i] = np.convolve(before[i], after[i])[1:lengths] @ inverse
    return weights / after[source].sum()


def layered():
    """Return a network with one source, which supplies all of the first of many equal tiers.

    At the full size, the other agents have about four contracts each.
    """
    tiers = size(27, tiny=10)
    width = size(37, tiny=11)
    network = network_of(tiered([1, *[width] * tiers], np.random.default_rng(0), 0.11, 0.003))
    from_the_source = [("T00-00", f"T01-{i:02}") for i in range(width)]
    return Network.from_edges([*network.edges, *from_the_source])


def weights():
    """Compare our Shapley weights to the paper's method."""
    network = layered()
    source = 0
    depth = int(network.height.max())
    repeats = 100  # One call of ours is too short to time.
    np.testing.assert_allclose(shapley_weights(network), paper_weights(network, source), rtol=1e-10)
    ours, paper, trimmed = race(
        lambda: [shapley_weights(network) for _ in range(repeats)],
        lambda: paper_weights(network, source),
        lambda: paper_weights(network, source, depth),
        rounds=7,
    )
    shape = f"{len(network.agents):,} agents, 1e{log10_paths(network)[source]:.1f} paths"
    report(f"w*, {shape} : section 4.3, fair", ours / repeats, trimmed)
    report("  the same : 4.3 over lengths that no path has", ours / repeats, paper, at_least=1000)


def scaling():
    """Compare the weights of a large network to those of one with a tenth of its edges."""
    for depth, shapes in size(SCALING, tiny=TINY_SCALING).items():
        networks = []
        for width, link in shapes:
            graph = tiered([1, *[width] * depth], np.random.default_rng(0), link, 0)
            networks.append(network_of(graph))
            assert abs(shapley_weights(networks[-1]).sum() - 1) < 1e-10
            # Every path has the same length, so the source's weight is known.
            np.testing.assert_allclose(shapley_weights(networks[-1])[0], 1 / depth, rtol=1e-10)
        large, small = race(*(partial(shapley_weights, each) for each in networks), rounds=5)
        edges = " : ".join(f"{len(network.heads):,}" for network in networks)
        report(f"w*, depth {depth:,}, edges {edges}", large, small, at_most=15)


def sweeps():
    """Compare our equilibria to the faster of two libraries' shortest paths."""
    generator = np.random.default_rng(0)
    network = network_of(hourglass(generator))
    n = len(network.agents)
    scenarios = size(10_000, tiny=20)
    losses = generator.uniform(0, 100, (scenarios, len(network.heads)))
    sources = HOURGLASS[0]  # They are the first agents.
    sinks = np.flatnonzero(network.height == 0)

    by_head = np.lexsort((network.tails, network.heads))
    reverse = csr_array((losses[0], (network.heads, network.tails)), shape=(n, n))

    def with_scipy():
        least = np.empty((len(losses), sources))
        for k, row in enumerate(losses):
            reverse.data[:] = row[by_head]
            lengths, _, _ = dijkstra(
                reverse, indices=sinks, min_only=True, return_predecessors=True
            )
            least[k] = lengths[:sources]
        return least

    # Each edge holds its position among the losses. One more node, n, leads to every sink by an
    # edge at the position -1, where a loss of 0 is appended.
    graph = rustworkx.PyDiGraph()
    graph.add_nodes_from(range(n + 1))
    graph.add_edges_from(
        [(h, t, e) for e, (t, h) in enumerate(zip(network.tails, network.heads, strict=True))]
    )
    graph.add_edges_from([(n, sink, -1) for sink in sinks])

    def with_rustworkx():
        least = np.empty((len(losses), sources))
        for k, row in enumerate(losses):
            lengths = rustworkx.dijkstra_shortest_path_lengths(
                graph, n, [*row.tolist(), 0.0].__getitem__
            )
            least[k] = [lengths[source] for source in range(sources)]
        return least

    for baseline in (with_scipy, with_rustworkx):
        np.testing.assert_allclose(equilibria(network, losses).total_loss, baseline(), rtol=1e-12)
    ours, *others = race(lambda: equilibria(network, losses), with_scipy, with_rustworkx, rounds=7)
    baselines = dict(zip(("SciPy", "rustworkx"), others, strict=True))
    faster = min(baselines, key=lambda name: np.median(baselines[name]))
    report(f"equilibria, {scenarios:,} scenarios : {faster}", ours, baselines[faster], at_least=30)

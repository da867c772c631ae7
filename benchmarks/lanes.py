"""Each kernel that uses `lanes.py`, against the same kernel with plain Numba loops over lanes."""

from functools import partial
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.kernels import layered, network_of
from benchmarks.measure import race, report
from benchmarks.sizes import size
from liability_core.games import sweep as sweeping
from liability_core.graph.generators import HOURGLASS, hourglass, tiered
from liability_core.graph.reach import reach
from liability_core.weights import shapley

plain = numba.njit(error_model="numpy")
# Terms below this are dropped, as arithmetic on subnormal numbers is slow.
_SMALLEST_TERM = 2.3e-308


@plain
def plain_sweep(first_edge, heads, order, losses, sources, myopic, slack, largest, lanes, swept):
    """Do what the kernel of `games/sweep.py` does, with a plain loop over the lanes."""
    edge_loss, booked, least, best, worst, paths = lanes
    total_loss, efficient_loss, best_loss, worst_loss, counts, (picked_edges, picked_losses) = swept
    width = edge_loss.shape[1]
    limit = np.empty(width)
    for block in range(len(picked_edges)):
        start = block * width
        for lane in range(min(width, len(losses) - start)):
            for edge in range(len(edge_loss)):
                edge_loss[edge, lane] = losses[start + lane, edge]
        for agent in order[::-1]:
            first, last = first_edge[agent], first_edge[agent + 1]
            pick = picked_edges[block, agent]
            picked_loss = picked_losses[block, agent]
            cheapest = least[agent]
            low = best[agent]
            high = worst[agent]
            count = paths[agent]
            chosen = booked[agent]
            for lane in range(width):
                cheapest[lane] = low[lane] = np.inf if first < last else 0.0
                high[lane] = 0.0
                count[lane] = first == last
                pick[lane] = -1
            for edge in range(first, last):
                loss = edge_loss[edge]
                onward = least[heads[edge]]
                for lane in range(width):
                    cheapest[lane] = min(cheapest[lane], loss[lane] + onward[lane])
            for lane in range(width):
                limit[lane] = cheapest[lane] + cheapest[lane] * slack
            for edge in range(last - 1, first - 1, -1):
                head = np.uint32(heads[edge])
                loss = edge_loss[edge]
                for lane in range(width):
                    if loss[lane] + least[head, lane] <= limit[lane]:
                        low[lane] = min(low[lane], loss[lane] + best[head, lane])
                        high[lane] = max(high[lane], loss[lane] + worst[head, lane])
                        count[lane] += paths[head, lane]
                        chosen[lane] = loss[lane] + booked[head, lane]
                        pick[lane] = edge
                        picked_loss[lane] = loss[lane]
        for k, source in enumerate(sources):
            for lane in range(min(width, len(losses) - start)):
                at = start + lane
                counts[at, k] = paths[source, lane]
                total_loss[at, k] = booked[source, lane]
                efficient_loss[at, k] = least[source, lane]
                best_loss[at, k] = best[source, lane]
                worst_loss[at, k] = worst[source, lane]


@plain
def plain_integrate(graph, step, nodes, factors, parts, vectors, scores):
    """Do what the kernel of `weights/shapley.py` does, with a plain loop over the lanes.

    All the nodes of the quadrature are lanes at once, which suits a plain loop best.
    """
    _, first_edge, tails, heads = graph
    which, offsets, ranks, _, _ = parts
    shape = len(first_edge) - 1, len(nodes)
    backward = np.zeros(shape)
    forward = np.zeros(shape)
    for agent in range(len(backward)):
        if first_edge[agent] == first_edge[agent + 1]:
            backward[agent] = 1.0
    for edge in range(len(heads) - 1, -1, -1):
        here = backward[tails[edge]]
        there = backward[heads[edge]]
        chance = step[edge]
        for lane in range(len(nodes)):
            term = chance * nodes[lane] * there[lane]
            here[lane] += term if term > _SMALLEST_TERM else 0.0
    for k in which:
        forward[ranks[offsets[k]]] = factors
        for member in range(offsets[k], offsets[k + 1]):
            agent = ranks[member]
            here = forward[agent]
            total = 0.0
            for edge in range(first_edge[agent], first_edge[agent + 1]):
                there = forward[heads[edge]]
                chance = step[edge]
                for lane in range(len(nodes)):
                    term = chance * nodes[lane] * here[lane]
                    there[lane] += term if term > _SMALLEST_TERM else 0.0
            for lane in range(len(nodes)):
                total += here[lane] * backward[agent, lane]
                here[lane] = 0.0
            scores[member] = total if first_edge[agent] < first_edge[agent + 1] else 0.0


def against_plain(name, work, module, kernel, replacement):
    """Check that `replacement` gives what a kernel of `module` gives, and compare their times.

    Only the kernel is timed, on the arguments that `work` gives it.
    """
    ours = getattr(module, kernel)
    expected = work()
    with patch.object(module, kernel, side_effect=replacement) as plain_loops:
        np.testing.assert_allclose(work(), expected, rtol=1e-12)
    calls = [call.args for call in plain_loops.call_args_list]

    def replay(function):
        return lambda: [function(*arguments) for arguments in calls]

    times = race(replay(ours), replay(replacement), rounds=30)
    report(f"{name}, lanes : plain loops", *times, at_least=1.5)


def lanes():
    """Compare the sweep, and the weights on three shapes of network, to plain loops."""
    generator = np.random.default_rng(0)
    network = network_of(hourglass(generator))
    losses = generator.uniform(0, 100, (size(10_000, tiny=20), len(network.heads)))
    sources = np.arange(HOURGLASS[0], dtype=np.int32)
    against_plain(
        "the sweep",
        lambda: sweeping.sweep(network, losses, sources, myopic=False, to_trace=True).total_loss,
        sweeping,
        "_sweep",
        plain_sweep,
    )

    wide_tiers = size([300, 200, 150, 100, 150, 200], tiny=[30, 20, 15, 10, 15, 20])
    wide = network_of(tiered(wide_tiers, generator, 0.04, 0.01))
    depth = size(100, tiny=20)
    deep = network_of(tiered([1, *[50] * depth], generator, 0.2, 0))
    medium = layered()
    for name, graph, count in (
        (f"{wide_tiers[0]} sources, 5 tiers", wide, wide_tiers[0]),
        (f"one source, {medium.height.max()} tiers", medium, 1),
        (f"one source, {depth} tiers", deep, 1),
    ):
        parts = reach(graph, np.arange(count, dtype=np.int32))
        against_plain(
            f"w*, {name}",
            partial(shapley.shapley_scores, graph, parts),
            shapley,
            "_integrate",
            plain_integrate,
        )

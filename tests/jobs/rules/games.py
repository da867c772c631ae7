"""Random networks with owners, and their games played by brute force."""

from itertools import pairwise
from random import Random

import polars as pl

from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped

# G owns s and a. Alone, s would take the cheap first step, and leave a with 100.
GROUP = frame("from to loss", [("s", "a", 1), ("s", "b", 2), ("a", "t", 100), ("b", "t", 50)])

GROUP_OWNERS = frame("agent owner", [("s", "G"), ("a", "G")])
ONE_PLAY = ["best_loss", "worst_loss", "equilibrium_paths", "pooled_loss"]


def play(graph, purse, *history):
    """Each mover takes the first of the moves that cost her purse least from there on."""
    moves = sorted({path[len(history)] for path in _onward(graph, history)})
    if not moves:
        return history

    def cost(path):
        steps = pairwise(path[len(history) - 1 :])
        return sum(graph[i, j] for i, j in steps if purse(i) == purse(history[-1]))

    return min((play(graph, purse, *history, move) for move in moves), key=cost)


def _onward(graph, history):
    return [path for path in brute_force.simple_paths(graph, *history) if path != history]


def own_bills(graph, path):
    return {i: graph[i, j] for i, j in pairwise(path) if graph[i, j]}


class World:
    """Random networks with ties and cycles, and random owners."""

    def __init__(self, seed, has_owners=True, networks=24, has_cycles=True):
        self.random = random = Random(seed)
        self.graphs = brute_force.mixed_graphs(random, networks)
        if not has_cycles:
            self.graphs = {name: oracles.random_graph(random) for name in self.graphs}
        self.options, self.events = brute_force.random_events(random, self.graphs)
        agents = sorted({a for graph in self.graphs.values() for a in brute_force.agents_of(graph)})
        self.owner = {agent: random.choice("WXYZ") if has_owners else agent for agent in agents}
        self.options |= {"cycles": "follow", "decimals": 2}
        if has_owners:
            self.options["owners"] = frame("agent owner", self.owner.items())
        self.parties = sorted(
            {(n, self.owner[a]) for n in self.graphs for a in brute_force.agents_of(self.graphs[n])}
        )

    def booked(self, tables, rule):
        """Each event with its path and its bills. A source's events are its scenarios 0, 1, 2."""
        keys = "rule network_id source scenario_id"
        steps = grouped(tables["cancellations"].sort("step"), keys, "to_agent")
        ledger = grouped(tables["ledger"], keys, "agent liability")
        for k, event in enumerate(self.events):
            key = rule, event.network, event.source, str(k % 3)
            yield event, (event.source, *(agent for (agent,) in steps[key])), dict(ledger[key])


def assert_equal_but_for_one_play(one, other):
    for name in one.keys() & other.keys():
        rows = [side[name].drop(ONE_PLAY, strict=False) for side in (one, other)]
        assert rows[0].sort(pl.all()).equals(rows[1].sort(pl.all())), name


def random_reports(world):
    """Rows of every kind, and by network, scenario and edge what each side then reports."""
    random = world.random
    rows = []
    said = {}
    for network, graph in world.graphs.items():
        for edge in random.sample(sorted(graph), len(graph) // 2 + 1):
            for scenario in [None, "1"][: random.randint(1, 2)]:
                sides = [None, None]
                for reporter in random.choice([[None], edge[:1], edge[1:], edge]):
                    loss = random.randint(0, 6)
                    rows.append((network, scenario, *edge, loss, reporter))
                    sides = [
                        loss if reporter in (None, e) else s
                        for e, s in zip(edge, sides, strict=True)
                    ]
                covered = [scenario] if scenario else "012"
                for name in covered:
                    said[network, name, edge] = sides
    return frame("network_id scenario_id from_agent to_agent loss reporter", rows), said

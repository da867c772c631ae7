"""Brute force for cycles, owners and years. Imports no product code.

A graph is a dict from (from_agent, to_agent) to its loss, and may have cycles.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise, permutations
from random import Random
from typing import NamedTuple

import numpy as np
import polars as pl

from tests import oracles

FIXED_WEIGHT_RULES = ["shapley", "equal", "path-count", "distance", "degree"]


def frame(columns, rows):
    return pl.DataFrame(list(rows), columns.split(), orient="row", infer_schema_length=None)


def networks_table(graphs):
    rows = ((name, *edge, float(loss)) for name in graphs for edge, loss in graphs[name].items())
    return frame("network_id from_agent to_agent loss", rows)


def grouped(table, keys, columns):
    """By key, the list of the other columns' values."""
    keys = keys.split()
    found = defaultdict(list)
    for row in table.select(*keys, *columns.split()).rows():
        found[row[: len(keys)]].append(row[len(keys) :])
    return found


def agents_of(graph):
    return sorted({agent for edge in graph for agent in edge})


def random_cyclic_graph(random):
    """Ties abound, and two agents trade both ways at no loss. The last two agents may be sinks."""
    names = random.sample(["a", "B", "007", "7", "é", "Z z", "c", "10", "9"], random.randint(4, 7))
    density = random.uniform(0.2, 0.6)
    pairs = [pair for pair in permutations(names, 2) if pair[0] not in names[-2:]]
    graph = {p: Fraction(7 * random.randint(0, 2), 100) for p in pairs if random.random() < density}
    graph[names[0], names[1]] = graph[names[1], names[0]] = Fraction(0)
    graph[names[1], names[-1]] = Fraction(14, 100)
    return graph


def simple_paths(graph, *history):
    """Every way on to a sink that hits nobody twice, in the order of the ids."""
    onward = oracles.successors(graph, history[-1])
    if not onward:
        return [history]
    return [path for j in onward if j not in history for path in simple_paths(graph, *history, j)]


def edges_on(paths):
    return {edge for path in paths for edge in pairwise(path)}


def weights(rule, paths):
    agents = {agent for path in paths for agent in path}
    edges = edges_on(paths)
    score = {
        "shapley": lambda a: sum(Fraction(1, len(p) - 1) for p in paths if a in p[:-1]),
        "equal": lambda a: 1,
        "path-count": lambda a: sum(a in p for p in paths),
        "distance": lambda a: 1 + min(p.index(a) for p in paths if a in p),
        "degree": lambda a: sum(a in edge for edge in edges),
    }[rule]
    return normalised({agent: score(agent) for agent in agents})


def normalised(scores):
    whole = sum(scores.values())
    return {agent: Fraction(score) / whole for agent, score in scores.items() if score}


def bills(rule, graph, paths):
    """For each path, what each agent would owe. Zeros are left out."""
    if rule == "local":
        return {path: {i: graph[i, j] for i, j in pairwise(path) if graph[i, j]} for path in paths}
    shares = weights(rule, paths)
    totals = {path: oracles.total(graph, path) for path in paths}
    return {path: {a: w * loss for a, w in shares.items() if loss} for path, loss in totals.items()}


def equilibria(owed, step=0):
    """Backward induction over paths that agree up to `step`, given each one's bills.

    An outcome stands if each other move has an outcome that is no cheaper for the mover.
    """
    first = next(iter(owed))
    if len(first) == step + 1:
        return [first]
    moves = defaultdict(dict)
    for path in owed:
        moves[path[step + 1]][path] = owed[path]
    options = [equilibria(after, step + 1) for after in moves.values()]
    cost = {path: owed[path].get(first[step], 0) for option in options for path in option}
    threat = min(max(map(cost.get, option)) for option in options)
    return sorted(path for path in cost if cost[path] <= threat)


class Event(NamedTuple):
    """One shock under one scenario's losses."""

    network: str
    source: str
    probability: Fraction
    graph: dict

    def played(self, rule):
        """The booked path, and its bills."""
        owed = bills(rule, self.graph, simple_paths(self.graph, self.source))
        path = equilibria(owed)[0]
        return path, owed[path]


def random_events(random, graphs, scenarios=3):
    """The tables networks, scenarios and shocks, with whole losses, and the events in them."""
    losses = []
    shocks = []
    events = []
    for name, graph in graphs.items():
        versions = [{e: Fraction(random.randint(0, 6)) for e in graph} for _ in range(scenarios)]
        for number, version in enumerate(versions):
            losses += [(name, str(number), *edge, int(loss)) for edge, loss in version.items()]
        for source in oracles.movers(graph):
            if simple_paths(graph, source):
                chance = Fraction(random.randint(1, 20), 101)
                shocks.append((name, source, float(chance)))
                events += [Event(name, source, chance / scenarios, own) for own in versions]
    tables = {
        "networks": networks_table(graphs),
        "scenarios": frame("network_id scenario_id from_agent to_agent loss", losses),
        "shocks": frame("network_id source probability", shocks),
    }
    return tables, events


def mixed_graphs(random, count):
    """Every other one has cycles."""
    makers = oracles.random_graph, random_cyclic_graph
    return {f"n{k}": makers[k % 2](random) for k in range(count)}


def yearly_measures(rates, period):
    """By Panjer's recursion. `rates` maps each whole amount to its expected number a year."""
    rates = {int(amount): float(rate) for amount, rate in rates.items() if amount}
    amounts = np.array(list(rates), int)
    rate = np.array(list(rates.values()))
    level = 1 - 1 / period
    mean = float(amounts @ rate)
    chances = [np.exp(-rate.sum())]
    while sum(chances) < level:
        total = len(chances)
        terms = (x * own * chances[total - x] for x, own in rates.items() if x <= total)
        chances.append(sum(terms) / total)
    total = len(chances) - 1
    above = mean - np.arange(total + 1) @ chances
    return {
        "mean_total": mean,
        "largest_bill": min(x for x in (0, *rates) if np.exp(-rate[amounts > x].sum()) >= level),
        "total": total,
        "total_tvar": (above + total * (sum(chances) - level)) * period,
    }


def random_inputs(seed, networks=7):
    """Three tables, and each event's losses and probability as the contract defines them."""
    random = Random(seed)
    edges = []
    scenarios = []
    shocks = []
    events = {}
    for network in (f"n/{k}" for k in range(networks)):
        graph = {edge: loss * 7 / 10 for edge, loss in oracles.random_graph(random).items()}
        edges += [(network, *edge, float(loss)) for edge, loss in graph.items()]
        versions = {}
        for name in map(str, range(random.randint(0, 3))):
            changed = random.sample(sorted(graph), random.randint(1, len(graph)))
            versions[name] = graph | {
                edge: Fraction(random.randint(0, 3) * 7, 10) for edge in changed
            }
            scenarios += [(network, name, *edge, float(versions[name][edge])) for edge in changed]
        versions = versions or {"baseline": graph}
        for source in oracles.movers(graph):
            only = random.choice([None, None, *versions])
            chance = Fraction(random.randint(0, 20), 100)
            shocks.append((network, source, only, float(chance)))
            shocked = [only] if only else versions
            for name in shocked:
                events[network, name, source] = (
                    versions[name],
                    chance / len(shocked),
                )
    names = (
        ["network_id", "from_agent", "to_agent", "loss"],
        ["network_id", "scenario_id", "from_agent", "to_agent", "loss"],
        ["network_id", "source", "scenario_id", "probability"],
    )
    rows = edges, scenarios, shocks
    return [pl.DataFrame(r, n, orient="row") for r, n in zip(rows, names, strict=True)], events

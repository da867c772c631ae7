"""Cascades that branch, and the bills that settle them."""

from fractions import Fraction
from random import Random

from liability_jobs import settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame

# From s, w* is 1/3 for s and for m, and 1/6 for a and for b.
DIAMOND = frame("from_agent to_agent", map(tuple, ["sa", "sb", "am", "bm", "mt"]))


def cancelled(**scenarios):
    rows = ((name, *edge, loss) for name, own in scenarios.items() for edge, loss in own.items())
    return frame("scenario_id from_agent to_agent loss", rows)


def payments(table):
    return sorted(table.select("payer", "payee", "amount").rows())


def settle_random_cascades(decimals):
    """The networks, each event's real losses, and the verified tables."""
    random = Random(0)
    cascades = {}
    rows = []
    graphs = {f"n{k}": oracles.random_graph(random, 7) for k in range(15)}
    for name, graph in graphs.items():
        for scenario in "wxyz":
            source = random.choice(oracles.movers(graph))
            paths = random.choices(oracles.paths(graph, source), k=3)
            edges = brute_force.edges_on(path[: random.randint(2, len(path))] for path in paths)
            losses = {edge: Fraction(random.randrange(10_000), 100) for edge in sorted(edges)}
            cascades[name, scenario, source] = losses
            rows += [(name, scenario, *edge, float(loss)) for edge, loss in losses.items()]
    random.shuffle(rows)
    result = settle_tables(
        brute_force.networks_table(graphs),
        frame("network_id scenario_id from_agent to_agent loss", rows),
        branching=True,
        decimals=decimals,
        out="o",
    )
    result.verify()
    return graphs, cascades, {name: rows.collect() for name, rows in result.items()}


def shapley_bills(graph, source, losses, decimals):
    weights = oracles.weights("shapley", graph, source)
    owed = {agent: w * sum(losses.values()) for agent, w in weights.items() if w}
    return oracles.rounded(owed, decimals) if decimals else owed

"""Brute force in exact arithmetic, written from the paper's definitions. Imports no product code.

A graph is a dict from (from_agent, to_agent) to its loss.
"""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import combinations, pairwise, product

PAPER_RULES = [
    "shapley",
    "equal",
    "local",
    "externality",
    "punish-first",
    "on-path-equal",
    "source-pays",
    "max-loss",
    "on-path-share",
    "total-dependent",
]
ALL_RULES = [*PAPER_RULES, "path-count", "distance", "degree"]


def random_graph(random, agents=6, top=3, density=0.55):
    """A DAG whose id order is unrelated to its direction, with many ties and zeros."""
    names = random.sample(["a", "B", "007", "7", "é", "Z z", "c", "10", "9"], agents)
    pairs = [pair for pair in combinations(names, 2) if random.random() < density]
    return {pair: Fraction(random.randint(0, top)) for pair in pairs or [tuple(names[:2])]}


def successors(graph, agent):
    return sorted(head for tail, head in graph if tail == agent)


def movers(graph):
    return sorted({tail for tail, _ in graph})


def roots(graph):
    return sorted({tail for tail, _ in graph} - {head for _, head in graph})


def paths(graph, source):
    onward = successors(graph, source)
    return [(source, *rest) for j in onward for rest in paths(graph, j)] or [(source,)]


def reachable(graph, source):
    return sorted({agent for path in paths(graph, source) for agent in path})


def total(graph, path):
    return sum((graph[edge] for edge in pairwise(path)), Fraction(0))


def cheapest(graph, agent):
    return min(total(graph, path) for path in paths(graph, agent))


def weights(rule, graph, source):
    every = paths(graph, source)
    agents = reachable(graph, source)
    score = {
        "shapley": lambda a: sum(Fraction(1, len(p) - 1) for p in every if a in p[:-1]),
        "equal": lambda a: 1,
        "path-count": lambda a: sum(a in p for p in every),
        "distance": lambda a: 1 + min(p.index(a) for p in every if a in p),
        "degree": lambda a: sum(a in edge for edge in graph if edge[0] in agents),
        "max-loss": lambda a: 1 + max((graph[a, j] for j in successors(graph, a)), default=0),
    }[rule]
    whole = sum(map(score, agents))
    return {agent: Fraction(score(agent)) / whole for agent in agents}


def owed(rule, graph, path):
    """φ(P, ℓ) for every reachable agent."""
    source = path[0]
    loss = total(graph, path)
    agents = reachable(graph, source)
    n = len(agents)
    found = dict.fromkeys(agents, Fraction(0))
    waste = {i: graph[i, j] + cheapest(graph, j) - cheapest(graph, i) for i, j in pairwise(path)}
    if rule in ("local", "owner-local"):
        return found | {i: graph[i, j] for i, j in pairwise(path)}
    if rule == "pro-rata":
        before = {}
        mover = source
        while onward := successors(graph, mover):
            before[mover], mover = min((graph[mover, j], j) for j in onward)
        share = cheapest(graph, source) / Fraction(sum(before.values()) or 1)
        return {a: before.get(a, 0) * share + waste.get(a, 0) for a in agents}
    if rule == "externality":
        return found | waste | {source: waste[source] + cheapest(graph, source)}
    if rule == "punish-first":
        guilty = [i for i in waste if waste[i]]
        return found | {guilty[0]: loss} if guilty else dict.fromkeys(agents, loss / n)
    if rule == "on-path-equal":
        return found | dict.fromkeys(path, loss / len(path))
    if rule == "source-pays":
        return found | {source: loss}
    if rule == "on-path-share":
        alpha = Fraction(1, max(map(len, paths(graph, source))))
        rest = 1 - len(path) * alpha
        return {a: loss * (alpha if a in path else rest / (n - len(path))) for a in agents}
    if rule == "total-dependent":
        with localcontext(prec=80):
            own = 1 / Fraction((Decimal(loss.numerator) / loss.denominator + 1).sqrt())
        return {a: loss * (own if a == source else (1 - own) / (n - 1)) for a in agents}
    return {agent: weight * loss for agent, weight in weights(rule, graph, source).items()}


def outcomes(rule, graph, source):
    """Backward induction, trying every combination of continuations at every history."""
    cost = {path: owed(rule, graph, path) for path in paths(graph, source)}

    def after(history):
        options = [after((*history, j)) for j in successors(graph, history[-1])]
        if not options:
            return {history}
        found = set()
        for continuations in product(*options):
            least = min(cost[path][history[-1]] for path in continuations)
            found |= {path for path in continuations if cost[path][history[-1]] == least}
        return found

    return sorted(after((source,)))


def is_subgame_perfect(game, profile):
    """The one-deviation test, on every history of a strategy profile."""

    def play(history):
        while game.turn(history) is not None:
            history = (*history, profile[history])
        return history

    for history in profile:
        mover, actions = game.turn(history)
        cost = game.costs(play(history)).get(mover, 0)
        if any(game.costs(play((*history, a))).get(mover, 0) < cost for a in actions):
            return False
    return True


def rounded(shares, decimals):
    """Largest remainder, then agent id. Zeros are left out."""
    scaled = {agent: share * 10**decimals for agent, share in shares.items()}
    units = {agent: math.floor(share) for agent, share in scaled.items()}
    queue = sorted(scaled, key=lambda agent: (units[agent] - scaled[agent], agent))
    for agent in queue[: int(sum(scaled.values())) - sum(units.values())]:
        units[agent] += 1
    return {agent: Decimal(count).scaleb(-decimals) for agent, count in units.items() if count}


def risk(distribution):
    """The measures of a list of (amount, probability); the rest of the probability is at 0."""
    points = sorted([*distribution, (Fraction(0), 1 - sum(p for _, p in distribution))])
    mean = sum(x * p for x, p in points)
    found = {
        "mean_liability": mean,
        "mean_square_liability": sum(x * x * p for x, p in points),
        "max_liability": points[-1][0],
        "std_liability": math.sqrt(sum((x - mean) ** 2 * p for x, p in points)),
    }
    for percent in (95, 99):
        level = Fraction(percent, 100)
        below = 0
        tail = 0
        for x, p in points:
            if below + p >= level:
                found.setdefault(f"var_{percent}", x)
                tail += x * min(p, below + p - level)
            below += p
        found[f"tvar_{percent}"] = tail / (1 - level)
    return {name: float(value) for name, value in found.items()}

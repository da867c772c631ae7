"""The playbook's recursion, against brute force over every combination of a few losses."""

from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest

from liability_core import Network
from liability_core.games import playbook
from liability_core.games.playbook import Movers, knock_ons
from tests import oracles


def small_game(random):
    """A network of at most seven edges, each of which loses one of two equally likely amounts."""
    while True:
        edges = sorted(oracles.random_graph(random))
        if len(edges) <= 7 and len({tail for tail, _ in edges}) < len(edges):
            return {edge: (random.randint(0, 4), random.randint(0, 9)) for edge in edges}


def recursion(game, members=None, owner=None):
    """Return each agent's knock-on, from draws that are every combination of losses once."""
    network = Network.from_edges(game)
    worlds = np.array(list(product(*(game[edge] for edge in network.edges))), float)
    is_member = np.array([members is None or agent in members for agent in network.agents])
    purse = np.array([(owner or {}).get(agent, 0) for agent in network.agents], np.int32)
    movers = Movers(is_member, np.where(is_member, 0, purse).astype(np.int32))
    count = len(network.agents)
    found = knock_ons(
        network,
        movers,
        lambda edges, _: worlds[:, edges],
        len(worlds),
        np.zeros(count),
        np.ones(count, np.bool_),
    )
    return dict(zip(network.agents, found, strict=True))


def plans_of(game, agent):
    """Yield every way in which an agent can choose a customer from its own losses alone."""
    own = [edge for edge in game if edge[0] == agent]
    sights = sorted(set(product(*(game[edge] for edge in own))))
    for picks in product(own, repeat=len(sights)):
        yield own, dict(zip(sights, picks, strict=True))


def mean_loss(game, plan, source):
    total = 0
    for losses in product(*game.values()):
        world = dict(zip(game, losses, strict=True))
        agent = source
        while agent in plan:
            own, pick = plan[agent]
            edge = pick[tuple(world[each] for each in own)]
            total += world[edge]
            agent = edge[1]
    return Fraction(total, 2 ** len(game))


@pytest.mark.parametrize("seed", range(6))
def test_no_plan_with_the_same_knowledge_loses_less(seed):
    random = Random(seed)
    game = small_game(random)
    while max(len(oracles.successors(game, tail)) for tail, _ in game) > 2 or len(game) > 6:
        game = small_game(random)
    movers = oracles.movers(game)
    every = product(*(plans_of(game, agent) for agent in movers))
    plans = [dict(zip(movers, plan, strict=True)) for plan in every]
    found = recursion(game)
    assert len(plans) > 3
    for source in movers:
        least = min(mean_loss(game, plan, source) for plan in plans)
        assert found[source] == pytest.approx(least, abs=1e-12)


def with_outsiders(game, members, owner):
    """Return each agent's exact knock-on, by playing every world from the last agent back."""
    worlds = [dict(zip(game, losses, strict=True)) for losses in product(*game.values())]
    known = {}

    def cancelled(agent, world):
        def cost(edge):
            if agent in members:
                return world[edge] + knock_on(edge[1])
            onward = cancelled(edge[1], world)
            is_own = [e for e in onward if e[0] not in members and owner[e[0]] == owner[agent]]
            return world[edge] + sum(world[each] for each in is_own)

        edges = [(agent, customer) for customer in oracles.successors(game, agent)]
        if not edges:
            return []
        edge = min(edges, key=cost)
        return [edge, *cancelled(edge[1], world)]

    def knock_on(agent):
        if agent not in known:
            pooled = (w[e] for w in worlds for e in cancelled(agent, w) if e[0] in members)
            known[agent] = Fraction(sum(pooled), len(worlds))
        return known[agent]

    return {agent: knock_on(agent) for edge in game for agent in edge}


@pytest.mark.parametrize("seed", range(25))
def test_only_what_members_cancel_counts_and_outsiders_foresee_their_play(seed, monkeypatch):
    monkeypatch.setattr(playbook, "_LOSSES_AT_ONCE", 300)
    random = Random(seed)
    game = small_game(random)
    agents = sorted({agent for edge in game for agent in edge})
    members = {agent for agent in agents if random.random() < 0.4}
    owner = {agent: random.randint(1, 2) for agent in agents}
    expected = with_outsiders(game, members, owner)
    assert recursion(game, members, owner) == pytest.approx(expected, abs=1e-12)


def test_whole_units_that_do_not_vary_keep_their_last_digit():
    network = Network.from_edges([("s", "i"), ("i", "t")])
    losses = np.array([[10**17 + 1, 10**17 + 2]] * 7)
    everyone = np.ones(3, np.bool_)
    movers = Movers(everyone, np.zeros(3, np.int32))
    start = np.zeros(3, np.int64)
    found = knock_ons(network, movers, lambda edges, _: losses[:, edges], 7, start, everyone)
    assert found.tolist() == [10**17 + 1, 2 * 10**17 + 3, 0]

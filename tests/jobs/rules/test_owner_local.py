"""`owner-local`, the game of one purse for each owner, against brute force."""

from itertools import pairwise
from random import Random

import polars as pl
import pytest

from liability_jobs import run_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.jobs.rules.games import (
    GROUP,
    GROUP_OWNERS,
    World,
    assert_equal_but_for_one_play,
    own_bills,
    play,
)


def test_a_group_does_not_hurt_itself_so_sharing_saves_nothing():
    rules = ["shapley", "local", "owner-local"]
    losses = run_tables(GROUP, owners=GROUP_OWNERS, rules=rules)["comparison"]
    assert dict(losses["rule", "expected_loss"].rows()) == dict(
        zip(rules, [52, 101, 52], strict=True)
    )


@pytest.mark.parametrize("seed", range(3))
def test_owner_local_is_the_game_of_one_purse_for_each_owner(seed):
    world = World(seed)
    result = run_tables(**world.options, rules=["owner-local", "local"], out="o")
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    differs = 0
    for event, path, bills in world.booked(tables, "owner-local"):
        assert path == play(event.graph, world.owner.get, event.source)
        assert bills == own_bills(event.graph, path)
        differs += path != event.played("local")[0]
    assert differs


def test_hundreds_of_owners_each_mind_their_own_sites():
    """Over 31 purses take more than one level of the kernel's tree."""
    random = Random(0)
    layers = 12
    width = 40
    names = [[f"{layer:02}-{k:02}" for k in range(width)] for layer in range(layers)]
    graph = {
        (i, j): random.randint(0, 9)
        for above, below in pairwise(names)
        for i in above
        for j in random.sample(below, 3)
    }
    owner = {agent: f"o{random.randrange(150)}" for agent in brute_force.agents_of(graph)}
    onward = {}
    for agent in sorted(owner, reverse=True):
        paths = [(agent, *onward[j]) for j in oracles.successors(graph, agent)] or [(agent,)]
        costs = [sum(graph[e] for e in pairwise(p) if owner[e[0]] == owner[agent]) for p in paths]
        onward[agent] = paths[costs.index(min(costs))]
    tables = run_tables(
        brute_force.networks_table({"n": graph}),
        owners=frame("agent owner", owner.items()),
        rules="owner-local",
    )
    steps = grouped(tables["cancellations"].sort("step"), "source", "from_agent to_agent")
    assert len(steps) >= width
    assert all(edges == list(pairwise(onward[source])) for (source,), edges in steps.items())


def test_without_owners_owner_local_gives_the_rows_of_local():
    options = World(3, has_owners=False).options
    renamed = {
        name: rows.with_columns(rule=pl.lit("local")) if "rule" in rows else rows
        for name, rows in run_tables(**options, rules="owner-local").items()
    }
    assert_equal_but_for_one_play(renamed, run_tables(**options, rules="local"))

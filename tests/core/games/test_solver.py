"""The general solver, against brute force."""

from fractions import Fraction
from itertools import pairwise, product
from random import Random

import pytest

from liability_core import (
    Game,
    ModelError,
    Network,
    cancellation_game,
    multi_edge_game,
    partial_game,
    solve,
)
from tests import oracles


def plays(game, history=()):
    turn = game.turn(history)
    return [history] if turn is None else [p for a in turn[1] for p in plays(game, (*history, a))]


def test_outcomes_are_those_of_all_subgame_perfect_profiles():
    random = Random(5)
    histories = [h for n in range(3) for h in product("ab", repeat=n)]
    for _ in range(60):
        mover = {history: random.choice("xyz") for history in histories}
        cost = {p: {a: random.randint(0, 2) for a in "xyz"} for p in product("ab", repeat=3)}
        game = Game(
            lambda h, mover=mover: (mover[tuple(h)], "ab") if len(h) < 3 else None,
            lambda h, cost=cost: cost[tuple(h)],
        )
        expected = set()
        for actions in product("ab", repeat=7):
            profile = dict(zip(histories, actions, strict=True))
            if oracles.is_subgame_perfect(game, profile):
                play = ()
                while play in profile:
                    play = (*play, profile[play])
                expected.add(play)
        assert solve(game).outcomes() == sorted(expected)


@pytest.mark.parametrize("rule", ["on-path-equal", "source-pays", "punish-first", "local"])
def test_each_outcome_has_a_strategy_profile_that_supports_it(rule):
    random = Random(6)
    for _ in range(20):
        graph = oracles.random_graph(random, top=2)
        source = oracles.roots(graph)[0]
        game = cancellation_game(Network.from_edges(graph), graph, rule, source)
        solution = solve(game)
        assert [(source, *o) for o in solution.outcomes()] == oracles.outcomes(rule, graph, source)
        for outcome in solution.outcomes():
            profile = solution.strategy(outcome)
            assert oracles.is_subgame_perfect(game, profile)
            assert tuple(profile[outcome[:k]] for k in range(len(outcome))) == outcome


def test_a_deep_game_needs_no_recursion():
    losses = dict.fromkeys(pairwise(f"{i:05}" for i in range(5000)), 1)
    (outcome,) = solve(cancellation_game(Network.from_edges(losses), losses, "local")).outcomes()
    assert len(outcome) == 4999


def test_an_endless_number_of_plays_is_refused():
    with pytest.raises(ModelError, match="100,000 plays"):
        solve(Game(lambda h: ("x", range(1000)) if len(h) < 5 else None, lambda h: {}))


def test_multi_edge_cancellation_by_hand():
    losses = {("s", "a"): 1, ("s", "b"): 2, ("s", "c"): 2, ("a", "m"): 1, ("b", "m"): 1}
    losses |= {("c", "t"): 2, ("m", "t"): 5}
    game = multi_edge_game(Network.from_edges(losses), losses, cancellations={"s": 2})
    # Hitting a and b costs 1 + 2 + 1 + 1 + 5, as m moves only once; a and c cost 11.
    (outcome,) = solve(game).outcomes()
    assert outcome[0] == ("a", "b")
    assert sum(game.costs(outcome).values()) == 10


def test_partial_cancellation_by_hand():
    losses = {("s", "i"): 2, ("i", "t"): 10}
    game = partial_game(Network.from_edges(losses), losses, degrees=[0.5, 1], absorption={"s": 8})
    # Passing on half costs 4 at s, and half of 12 downstream.
    (outcome,) = solve(game).outcomes()
    assert outcome == (("i", Fraction(1, 2)), ("t", 1))
    assert sum(game.costs(outcome).values()) == 10


@pytest.mark.parametrize("kind", ["multi-edge", "partial"])
def test_fixed_weights_implement_efficiency_in_general_games(kind):
    random = Random(7)
    for _ in range(25):
        graph = oracles.random_graph(random, 5, density=0.7)
        given = Network.from_edges(graph), graph, "shapley", oracles.roots(graph)[0]
        numbers = {agent: random.randint(1, 2) for agent in oracles.movers(graph)}
        if kind == "partial":
            game = partial_game(*given, degrees=[0.25, 1], absorption=numbers)
        else:
            game = multi_edge_game(*given, cancellations=numbers)
        totals = {play: sum(game.costs(play).values()) for play in plays(game)}
        assert solve(game).outcomes() == [p for p in totals if totals[p] == min(totals.values())]

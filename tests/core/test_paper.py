"""The paper's figures, remarks and theorems. Its axioms and propositions are in auditing/."""

from fractions import Fraction
from itertools import combinations, pairwise, product
from random import Random

import pytest

from liability_core import (
    ModelError,
    Network,
    audit,
    cancellation_game,
    equilibria,
    exact_shapley_weights,
    liabilities,
    path_by_path_weights,
    path_counting_game,
    play_reports,
    shapley_value,
    shapley_weights,
    solve,
)
from liability_core.auditing.search import irreducible_losses
from liability_core.graph.generators import grid
from liability_core.rules.base import AXIOMS
from tests import oracles
from tests.core.networks import named


def samples(seed, count, agents=6):
    random = Random(seed)
    for _ in range(count):
        graph = oracles.random_graph(random, agents, top=5)
        source = oracles.roots(graph)[0]
        part = Network.from_edges(graph).reachable(source)
        yield part, {edge: graph[edge] for edge in part.edges}, source


@pytest.mark.parametrize("m", [2, 10, 500])
def test_figure_1_local_liability_is_unboundedly_inefficient(m):
    losses = dict.fromkeys(pairwise(["s", *map(str, range(1, m + 1)), "t"]), 1.0)
    losses["s", "t"] = 1.01
    network = Network.from_edges(losses)
    assert equilibria(network, losses, "local").total_loss.item() == m + 1
    assert equilibria(network, losses, "shapley").path() == ("s", "t")


def test_figure_2_an_agent_with_a_choice_pays_for_a_path_that_bypasses_her():
    losses = {("s", "i"): 9, ("s", "j"): 9} | dict.fromkeys(map(tuple, ["it", "jk", "jt", "kt"]), 0)
    owed = liabilities(Network.from_edges(losses), "sit", losses)
    assert owed == {"s": 4, "i": Fraction(3, 2), "j": Fraction(5, 2), "k": 1}


def test_figure_3_the_grid_has_two_to_the_m_paths():
    network = named(grid(7))
    assert (len(network.agents), len(list(network.paths()))) == (16, 128)


def test_remark_1_with_a_bottleneck_another_rule_meets_every_axiom():
    line = Network.from_edges([("s", "i"), ("i", "t")])
    found = audit(line, "local").counterexamples
    assert not any(found[name] for name in AXIOMS.values())
    assert liabilities(line, "sit", {("s", "i"): 1, ("i", "t"): 0}, "local") == {"s": 1}
    assert liabilities(line, "sit", {("s", "i"): 0, ("i", "t"): 1}, "local") == {"i": 1}


def splits_in_quarters(agents):
    quarters = (q for q in product(range(5), repeat=len(agents)) if sum(q) == 4)
    return [{a: Fraction(n, 4) for a, n in zip(agents, q, strict=True)} for q in quarters]


def implements_efficiently(splits, losses):
    """Whether the outcomes are the cheapest paths, when a path of k edges is split as the kth."""

    def rule(cascade):
        return {a: w * cascade.total for a, w in splits[len(cascade.cancelled) - 1].items()}

    network = Network.from_edges(losses)
    least = oracles.cheapest(losses, "s")
    outcomes = {("s", *o) for o in solve(cancellation_game(network, losses, rule)).outcomes()}
    return outcomes == {p for p in network.paths() if oracles.total(losses, p) == least}


def test_observation_1_no_rule_that_charges_only_the_paths_movers_is_efficient():
    tied = {("s", "t"): 1, ("i", "t"): 1, ("j", "t"): 1, ("s", "i"): 0, ("i", "j"): 0}
    rules = product(*map(splits_in_quarters, ["s", "si", "sij"]))
    survivors = [splits for splits in rules if implements_efficiently(splits, tied)]
    assert survivors
    assert not any(implements_efficiently(splits, tied | {("i", "t"): 0}) for splits in survivors)


def test_lemma_1_every_path_becomes_efficient():
    for part, losses, source in samples(8, 60):
        for path in oracles.paths(losses, source):
            level = irreducible_losses(part, path, losses)
            assert min(level.values()) >= 0
            assert all(level[edge] == losses[edge] for edge in pairwise(path))
            assert {oracles.total(level, p) for p in part.paths()} == {oracles.total(losses, path)}


def test_corollary_2_liabilities_depend_only_on_the_total():
    network = Network.from_edges(map(tuple, ["si", "it", "st"]))
    for rule in ("shapley", "total-dependent"):
        direct = liabilities(network, "st", {("s", "t"): 7}, rule)
        assert direct == liabilities(network, "sit", {("s", "i"): 2, ("i", "t"): 5}, rule)


def test_theorem_2_all_four_ways_give_the_same_weights():
    for part, losses, source in samples(9, 60, agents=7):
        value = shapley_value(oracles.movers(losses), path_counting_game(part))
        expected = dict.fromkeys(part.sinks, 0) | value
        assert expected == oracles.weights("shapley", losses, source)
        assert path_by_path_weights(part) == exact_shapley_weights(part) == expected
        assert shapley_weights(part) == pytest.approx([float(expected[a]) for a in part.agents])
        assert expected[source] == max(expected.values())


def test_the_game_is_convex_and_the_weights_are_in_its_core():
    for part, losses, source in samples(10, 25):
        players = oracles.movers(losses)
        v = path_counting_game(part)
        weights = path_by_path_weights(part)
        worth = {frozenset(s): v(s) for n in range(7) for s in combinations(players, n)}
        paths = oracles.paths(losses, source)
        for s in worth:
            assert worth[s] == Fraction(sum(set(p[:-1]) <= s for p in paths), len(paths))
            assert sum(weights[agent] for agent in s) >= worth[s]
            assert all(worth[s | t] + worth[s & t] >= worth[s] + worth[t] for t in worth)


def test_symmetric_tiers_get_double_equal_division():
    edges = [("s", f"a{i}") for i in range(6)]
    edges += [(f"a{i}", f"b{(i + k) % 3}") for i in range(6) for k in range(2)]
    edges += [(f"b{i}", f"c{j}") for i in range(3) for j in range(4)]
    weights = exact_shapley_weights(Network.from_edges(edges))
    by_tier = {"s": Fraction(1, 3), "a": Fraction(1, 18), "b": Fraction(1, 9), "c": 0}
    assert weights == {agent: by_tier[agent[0]] for agent in weights}


def test_reports_steer_play_and_true_losses_are_settled():
    true = {("s", "i"): 1, ("i", "t"): 1, ("s", "t"): 4}
    network = Network.from_edges(true)
    reports = {edge: (loss, loss) for edge, loss in true.items()} | {("i", "t"): (9, 1)}
    play = play_reports(network, reports, true)
    assert play.disagreements == {("i", "t"): (9, 1)}
    assert (play.path, play.liabilities) == (("s", "t"), {"s": 3, "i": 1})
    assert play_reports(network, reports, true, resolve=min).path == ("s", "i", "t")
    with pytest.raises(ModelError, match="two reports"):
        play_reports(network, {}, true)


@pytest.mark.parametrize(("rule", "lying_pays"), [("shapley", False), ("local", True)])
def test_no_misreport_pays_under_fixed_weights(rule, lying_pays):
    gains = 0
    for part, losses, _ in samples(11, 12, agents=5):
        honest = {edge: (loss, loss) for edge, loss in losses.items()}
        fair = play_reports(part, honest, losses, rule).liabilities
        for edge, lie in product(losses, (0, 30)):
            play = play_reports(part, honest | {edge: (losses[edge], lie)}, losses, rule)
            gains += play.liabilities.get(edge[1], 0) < fair.get(edge[1], 0)
    assert bool(gains) == lying_pays

"""The audit finds which axioms a rule keeps and which it breaks."""

from itertools import pairwise

import pytest

from liability_core import RULES, ModelError, Network, Rule, audit, fixed_weight_rule
from liability_core.graph.generators import grid
from liability_core.rules.base import AXIOMS
from tests import oracles
from tests.core.networks import named

NETWORK = Network.from_edges(map(tuple, ["sa", "sb", "st", "ab", "ac", "at", "bc", "bu", "ct"]))

BROKEN = {
    "shapley": set(),
    "equal": set(),
    "local": {"EI", "PCP"},
    "owner-local": {"EI", "PCP"},
    "pro-rata": {"RLD"},
    "externality": {"RLD"},
    "punish-first": {"RLD"},
    "on-path-equal": {"EI", "PCP"},
    "source-pays": {"EI", "PCP"},
    "max-loss": {"RLD", "SI"},
    "on-path-share": {"PCP"},
    "total-dependent": {"SI"},
    "path-count": set(),
    "distance": set(),
    "degree": set(),
}


def search(rule, **options):
    """The audit of a rule stripped of its name and claims."""
    return audit(NETWORK, Rule("anonymous", RULES[rule].share), **options).counterexamples


@pytest.mark.parametrize("rule", RULES)
def test_search_alone_reproduces_the_table_of_axioms(rule):
    report = search(rule)
    assert {code for code, name in AXIOMS.items() if report[name]} == BROKEN[rule]
    assert set(RULES[rule].axioms) == set(AXIOMS) - BROKEN[rule]
    assert not report["balance"]
    assert not report["non-negativity"]
    for example in filter(None, report.values()):
        for case in example.cases:
            replayed = {
                a: float(x) for a, x in oracles.owed(rule, case.losses, case.path).items() if x
            }
            assert {a: float(x) for a, x in case.liabilities.items()} == pytest.approx(replayed)


@pytest.mark.parametrize(
    ("result", "premises", "breaker"),
    [
        ("downstream monotonicity", {"EI", "RLD"}, "local"),
        ("robust efficient implementation", {"EI", "RLD"}, "punish-first"),
        ("efficient-path invariance", {"EI", "PCP"}, "on-path-share"),
        ("redistribution invariance", {"EI", "RLD", "PCP"}, "max-loss"),
        ("path independence", {"EI", "RLD", "PCP"}, "on-path-share"),
    ],
)
def test_the_propositions_hold_and_need_their_premises(result, premises, breaker):
    assert search(breaker, trials=60)[result]
    for rule in oracles.PAPER_RULES:
        assert premises & BROKEN[rule] or not search(rule, trials=60)[result]


def test_counterexamples_are_small_and_true():
    report = search("local")
    played, cheaper = report["efficient implementation"].cases
    assert played.path in oracles.outcomes("local", played.losses, "s")
    assert oracles.total(played.losses, played.path) > oracles.total(played.losses, cheaper.path)
    assert sum(played.losses.values()) <= 3

    example = search("on-path-share")["pairwise collusion-proofness"]
    before, after = (sum(c.liabilities.get(a, 0) for a in example.agents) for c in example.cases)
    assert after < before


def test_rules_that_do_not_balance_or_pay_rewards_are_caught():
    lossy = Rule("lossy", lambda c: {i: c.losses[i, j] / 2 for i, j in pairwise(c.path)})
    rewarding = Rule("rewarding", lambda c: {c.source: 2 * c.total, c.path[-1]: -c.total})
    assert audit(NETWORK, lossy, trials=10).counterexamples["balance"]
    assert audit(NETWORK, rewarding, trials=10).counterexamples["non-negativity"]


def test_float_rounding_in_a_rule_is_no_counterexample():
    rule = Rule("floats", lambda c: dict.fromkeys(c.network.agents, float(c.total) / 6))
    assert not any(audit(NETWORK, rule).counterexamples.values())


def test_theorem_1_any_positive_weights_pass():
    rule = fixed_weight_rule({"s": 1e-9, "a": 3, "b": 0.25, "u": 7})
    result = audit(NETWORK, rule, trials=50)
    assert not any(result.counterexamples.values())
    assert (result.trials, result.paths) == (50, 50 * len(list(NETWORK.paths())))


def test_sources_past_the_limit_are_named_or_refused():
    network = named(grid(13))
    assert audit(network, "equal", ["s", "i12"], trials=4).skipped == ("s",)
    with pytest.raises(ModelError, match="5,000 paths"):
        audit(network, "equal")

"""Every public function that takes a rule takes a plain function too."""

import pytest

from liability_core import (
    ModelError,
    audit,
    cancellation_game,
    equilibria,
    liabilities,
    multi_edge_game,
    partial_game,
    play_reports,
    solve,
)
from tests.core.networks import TRIANGLE

# The direct path is the cheaper one, but the source pays nothing if she goes through i.
LOSSES = {("s", "i"): 2, ("i", "t"): 3, ("s", "t"): 1}


def last_mover_pays(cascade):
    return {cascade.path[-2]: cascade.total}


def test_liabilities_are_what_the_function_returns():
    assert liabilities(TRIANGLE, "sit", LOSSES, last_mover_pays) == {"i": 5}


def test_equilibria_are_solved_and_not_taken_to_be_efficient():
    found = equilibria(TRIANGLE, LOSSES, last_mover_pays)
    assert found.path() == ("s", "i", "t")
    assert (found.total_loss.item(), found.efficient_loss.item()) == (5, 1)


def test_the_cancellation_game_has_the_functions_costs():
    assert solve(cancellation_game(TRIANGLE, LOSSES, last_mover_pays)).outcomes() == [("i", "t")]


def test_reports_are_played_and_settled():
    reports = {edge: (loss, loss) for edge, loss in LOSSES.items()}
    play = play_reports(TRIANGLE, reports, LOSSES | {("i", "t"): 7}, last_mover_pays)
    assert (play.path, play.liabilities) == (("s", "i", "t"), {"i": 9})


def test_the_audit_finds_what_the_function_breaks():
    found = audit(TRIANGLE, last_mover_pays, trials=20).counterexamples
    assert found["efficient implementation"].agents == ("s",)
    assert found["scale invariance"] is None


@pytest.mark.parametrize(
    ("game", "options"),
    [(multi_edge_game, {"cancellations": {}}), (partial_game, {"degrees": [1], "absorption": {}})],
)
def test_a_game_without_a_single_path_says_that_it_needs_weights(game, options):
    with pytest.raises(ModelError, match="needs a fixed-weight rule"):
        game(TRIANGLE, LOSSES, last_mover_pays, **options)


def test_a_faulty_function_is_called_by_its_name():
    def nobody_pays(cascade):
        return {}

    with pytest.raises(ModelError, match=r"rule 'nobody_pays' charges 0\.0 in all"):
        equilibria(TRIANGLE, LOSSES, nobody_pays)

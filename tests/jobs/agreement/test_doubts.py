"""A settlement's report lists the choices and claims that the agreement did not expect."""

import shutil

import pytest

from liability_jobs import propose, settle_tables
from tests.jobs.agreement.propose.proposals import FEW, sheets, text_of
from tests.jobs.brute_force import frame
from tests.support import manifest

EDGES = [("s", "i", 10), ("s", "t", 100), ("s", "u", 190), ("i", "t", 900), ("i", "u", 950)]


def claims(*paths):
    rows = [(f"e{k}", *step) for k, path in enumerate(paths) for step in path]
    return frame("scenario_id from to loss", rows)


@pytest.mark.parametrize("rule", ["designed", "pro-rata"])
def test_a_choice_of_over_twice_the_best_and_a_claim_of_over_thrice_its_loss_are_listed(rule):
    agreement = propose(frame("from to loss", EDGES), "p", rule=rule, **FEW).agreement
    knock_on = {row[1]: row[2] for row in sheets(agreement).get("playbook", [])}.get("i", 900)
    lost = claims([("s", "i", 10), ("i", "u", 950)], [("s", "u", 570)], [("s", "t", 300.01)])
    result = settle_tables(None, lost, agreement=agreement, out="o", strict=True)
    shutil.rmtree("p")
    (choice,) = manifest("o")["dear_choices"]
    assert list(choice.values()) == ["default", "e0", "s", "i", 10 + knock_on, "t", 100, 1]
    page = text_of(result.report())
    assert "Check 1 claim and 1 choice before making the payments" in page
    assert f"e0 s i {10 + knock_on:,.2f} 1 t 100.00" in page
    assert "e2 s t 300.01 100.00" in page


def test_choices_that_are_dear_only_together_are_listed_as_one():
    edges = [("s", "t", 100), ("s", "i", 90), ("i", "t", 100), ("i", "u", 190)]
    agreement = propose(frame("from to loss", edges), "p", rule="pro-rata", **FEW).agreement
    lost = claims([("s", "i", 90), ("i", "t", 100)], [("s", "i", 90), ("i", "u", 190)])
    settle_tables(None, lost, agreement=agreement, out="o")
    (choice,) = manifest("o")["dear_choices"]
    assert list(choice.values()) == ["default", "e1", "s", "i", 280, "t", 100, 2]


def test_an_outsiders_choice_is_its_own_affair():
    tables = {"networks": frame("from to loss", EDGES), "members": frame("party", [("i",)])}
    agreement = propose(tables, "p", **FEW).agreement
    lost = claims([("s", "i", 10), ("i", "t", 900)])
    page = text_of(settle_tables(None, lost, agreement=agreement, out="o").report())
    assert "no signer's choice was over twice its best" in page.replace("&#39;", "'")


def test_no_choice_is_doubted_for_a_customer_that_had_been_hit():
    edges = [("s", "a", 1), ("s", "b", 1), ("a", "b", 1), ("b", "a", 1), ("a", "t", 1)]
    networks = frame("from to loss", [*edges, ("b", "t", 50), ("b", "u", 500)])
    agreement = propose(networks, "p", rule="pro-rata", cycles="follow", **FEW).agreement
    first = [("s", "a", 1), ("a", "b", 1)]
    lost = claims([*first, ("b", "t", 50)], [*first, ("b", "u", 500)])
    settle_tables(None, lost, agreement=agreement, out="o")
    doubted = {(c["from_agent"], c["to_agent"]) for c in manifest("o")["dear_choices"]}
    assert doubted == {("a", "b"), ("b", "u")}

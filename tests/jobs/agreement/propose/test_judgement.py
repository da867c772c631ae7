"""A proposal promises what was tried, and says what that depends on."""

import re
from pathlib import Path

import openpyxl
import pytest

from liability_jobs import InputError, advise, propose, run_tables, settle_tables
from tests.jobs.agreement.propose.proposals import (
    BIKES,
    EDGES,
    FEW,
    LOST,
    sheets,
    text_of,
    without_terms,
)
from tests.jobs.brute_force import frame
from tests.support import assert_same_rows, manifest

COLUMNS = "from to loss"
# Mill cannot tell A from B unless they report, and has no other way to save.
FORESIGHT = [("Mill", "A", 1000), ("Mill", "B", 1000), ("A", "Shop", 9000), ("B", "Shop", 9000)]


def screws_and_mill(screws, scale):
    mill = [("Port", "Shop", 10), ("Mill", "Port", 1), ("Mill", "Barge", 1.5), ("Barge", "Shop", 1)]
    rows = [(tail, head, float(loss * scale)) for tail, head, loss in mill]
    return frame(COLUMNS, [("Screws", "Port", float(screws)), *rows])


def first_screen(proposal):
    return text_of(proposal.report).partition("Who gains and who loses")[0]


def test_a_saving_that_rests_on_reporting_says_so_and_names_who_loses_without_it():
    proposal = propose(frame(COLUMNS, FORESIGHT), "p", draws=4000)
    facts = proposal.facts
    assert facts["loss_agreed"] < 0.8 * facts["loss_today"]
    assert abs(facts["saving_by_playbook"]) < 0.01 * facts["loss_today"]
    assert "Mill" in [row["party"] for row in facts["losers_by_playbook"]]
    screen = first_screen(proposal)
    assert re.search(r"Saving .* if firms downstream report .* by playbook .* if nobody", screen)
    assert "The agreement is worth it only with reporting" in screen
    assert "Worth signing" not in screen
    assert re.search(r"Mill would pay 1,2\d0, against 7\d\d today", screen)
    assert re.search(r"Nobody reports 7\d\d 1,2\d0 -", text_of(proposal.offers["Mill"]))


def test_a_saving_that_the_playbook_keeps_needs_no_such_words(bikes):
    assert bikes.facts["saving_by_playbook"] > 0.4 * bikes.facts["loss_today"]
    assert "only with reporting" not in str(bikes)
    page = text_of(bikes.report)
    assert "is taken to pay its full loss" in page
    assert "should bind only once all have signed" in page
    assert "knows every real loss downstream" in page


@pytest.mark.parametrize("name", ["trial-0.5", "trial-playbook"])
def test_a_trial_is_the_run_that_a_user_would_make_under_the_agreement(bikes, name):
    runs = Path(bikes.report).parent / "runs"
    run_tables(
        agreement=bikes.agreement,
        playbook=bikes.agreement if name == "trial-playbook" else None,
        shocks=runs / "shocks.parquet",
        annual=True,
        draws=2000,
        seed=1,
        distribution="lognormal:0.5",
        tables=manifest(runs / name)["settings"]["tables"],
        on_error=manifest(runs / name)["settings"]["on_error"],
        out="o",
    )
    assert_same_rows("o", runs / name)


def test_an_offer_counts_the_fee_and_the_bills_as_they_are_rounded():
    proposal = propose(screws_and_mill(0.03, 1), "p", draws=2000)
    fee = {row[1]: row[3] for row in sheets(proposal.agreement)["terms"]}["Screws"]
    drawn = {"draws": 2000, "seed": 1, "distribution": "lognormal:0.5"}
    summary = run_tables(agreement=proposal.agreement, **drawn)["summary"]
    bill = summary.filter(agent="Screws", rule="designed")["mean_liability"][0]
    offered = re.search(r"You would pay (\S+)", text_of(proposal.offers["Screws"]))[1]
    assert fee < 0
    assert float(offered) == pytest.approx(bill + fee, rel=0.005)
    assert re.search("changes what Screws would pay.*raise --decimals", str(proposal))
    assert "--decimals" not in str(propose(screws_and_mill(0.03, 1), "q", draws=2000, decimals=6))


def test_only_a_firm_with_a_choice_is_said_to_have_no_reason_to_choose_well(steep):
    networks = screws_and_mill(100, 10_000)
    proposal = propose(networks, "p", **FEW)
    assert {row[1]: row[2] for row in sheets(proposal.agreement)["terms"]}["Screws"] <= 0.05
    assert "no reason to choose well" not in str(proposal)
    networks.write_parquet("n")
    views = run_tables("n", rules=["shapley", "local"], out="view")
    assert "Screws" not in [row["party"] for row in views.design().facts["weak_parties"]]
    assert "The share of s is cut so far" in str(steep)


def test_the_card_counts_those_who_lose_in_any_trial_on_the_page(bikes):
    (losers,) = re.findall(r"under which (\d+) firms would pay more", text_of(bikes.report))
    assert f"worse off: {losers} at exactly the listed losses" in first_screen(bikes)
    assert "none worse off" not in first_screen(bikes)


def test_a_network_with_a_cycle_has_no_playbook_and_the_report_says_so():
    cyclic = [("round", *edge) for edge in [*EDGES, ("i", "s", 5), ("r", "s", 7)]]
    rows = [*cyclic, *(("plain", *edge) for edge in EDGES)]
    proposal = propose(frame(f"network_id {COLUMNS}", rows), "p", cycles="follow", **FEW)
    assert {row[0] for row in sheets(proposal.agreement)["playbook"]} == {"plain"}
    assert "A network with a cycle has no playbook" in str(proposal)
    assert "only with reporting" not in proposal.facts["advice"]
    alone = propose(frame(f"network_id {COLUMNS}", cyclic), "q", cycles="follow", **FEW)
    assert "playbook" not in sheets(alone.agreement)
    assert alone.facts["saving_by_playbook"] is None
    assert "A network with a cycle has no playbook" in str(alone)


def test_no_offer_passes_off_a_part_of_its_networks_as_all_of_them():
    rows = [("round", *edge) for edge in [*EDGES, ("i", "s", 5), ("r", "s", 7)]]
    rows += [("plain", f"{tail}2", f"{head}2", loss) for tail, head, loss in EDGES]
    owners = frame("agent owner", [("i", "G"), ("i2", "G")])
    tables = {"networks": frame(f"network_id {COLUMNS}", rows), "owners": owners}
    proposal = propose(tables, "p", cycles="follow", **FEW)
    assert "Nobody reports" in text_of(proposal.offers["s2"])
    assert "Nobody reports" not in text_of(proposal.offers["G"])
    assert "% of the saving in the networks with no cycle" in first_screen(proposal)


def test_a_contract_that_was_cut_is_named_as_not_covered():
    edges = frame(COLUMNS, [*EDGES, ("r", "s", 7), ("i", "s", 0.5)])
    proposal = propose(edges, "p", cycles="cut", **FEW)
    for party in "is":
        assert "left out to break a cycle: i to s." in text_of(proposal.offers[party])
    assert "does not cover a cancellation on s" in str(advise("i", proposal.agreement))


def test_decimals_too_fine_for_the_largest_draws_still_give_an_agreement_that_settles():
    edges = frame(COLUMNS, [("r", "s", 5), ("s", "i", 9e5), ("i", "t", 9e5), ("r", "t", 9)])
    agreement = propose(edges, "p", decimals=12, **FEW).agreement
    lost = frame("scenario_id from to loss", [("x", "r", "t", 8)])
    assert settle_tables(None, lost, agreement=agreement)["ledger"]["liability"].sum() == 8


def test_a_firm_that_loses_only_by_rounding_is_told_so_and_no_residue_counts_as_a_loss():
    proposal = propose(BIKES, "p", draws=200, spreads=[0], decimals=0)
    assert "more --decimals may mend that" in proposal.facts["advice"]
    assert all(row["gain"] < -1e-6 for row in proposal.facts["losers_by_playbook"])


def test_there_is_no_agreement_if_every_shock_is_in_a_group_that_has_no_terms():
    networks = frame(COLUMNS, [*EDGES, *without_terms("x")])
    tables = {"networks": networks, "shocks": frame("source", [("xa",)])}
    proposal = propose(tables, "p", spreads=[0.05, 2], draws=400)
    assert proposal.agreement is None
    assert "Do not sign" in str(proposal)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book: book["playbook"].cell(2, 3, 1), "the sheet 'playbook' has been changed"),
        (lambda book: book.remove(book["playbook"]), "has no sheet 'playbook'"),
        (lambda book: book["about"].append(["checksum of caps", "0"]), "upgrade liability"),
    ],
)
def test_the_playbook_is_under_the_reference(steep, change, message):
    book = openpyxl.load_workbook(steep.agreement)
    change(book)
    book.save("edited.xlsx")
    with pytest.raises(InputError, match=message):
        settle_tables(None, LOST, agreement="edited.xlsx")

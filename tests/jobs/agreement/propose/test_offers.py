"""The page that each firm is offered."""

import re
from pathlib import Path

from liability_jobs import propose
from tests.jobs.agreement.propose.proposals import EDGES, sheets, text_of, without_terms
from tests.jobs.brute_force import frame
from tests.support import table


def test_an_offer_answers_each_question_with_no_other_firms_figures(bikes):
    runs = Path(bikes.report).parent / "runs"
    years = table(runs / "trial-0.5", "portfolio").filter(return_period=200)
    offer = text_of(bikes.offers["Battery group"])
    others = set()
    for rule, owner, *figures in years["rule", "owner", "mean_total", "total"].rows():
        shown = {f"{float(f'{x:.3g}'):,.0f}" for x in figures if x}
        if owner == "Battery group":
            assert all(text in offer for text in shown), rule
        else:
            others |= shown
    assert len(others) > 20
    # Three digits can agree by chance, but not often.
    assert len(others & set(re.findall(r"[\d,]+\d", offer))) <= 1
    assert bikes.reference in offer
    assert "not legal advice" in offer
    assert offer.count("?") == 6


def test_an_offer_has_only_what_the_agreement_covers():
    """G also trades in a network that is left out, and there is one more such group in its own."""
    rows = [("in", *edge) for edge in [*EDGES, *without_terms("x")]]
    rows += [("out", *edge) for edge in without_terms("")]
    shocks = [("in", "s", 0.1), ("in", "xa", 0.7), ("out", "a", 1)]
    tables = {
        "networks": frame("network_id from to loss", rows),
        "shocks": frame("network_id source probability", shocks),
        "owners": frame("agent owner", [("i", "G"), ("a", "G")]),
    }
    proposal = propose(tables, "p", spreads=[0.05, 2], draws=400)
    offer = text_of(proposal.offers["G"])
    fee = {r[1]: r[3] for r in sheets(proposal.agreement)["terms"]}["G"]
    owned = table("p/runs/trial-0.05", "owner_summary").filter(owner="G", network_id="in")
    today = owned.filter(rule="owner-local")["mean_liability"][0]
    worst = owned.filter(rule="designed")["tvar_99"][0]
    assert f"You pay today {float(f'{today:.3g}'):,.0f} " in offer
    assert re.search(rf"on their own in in \S+ {float(f'{worst + fee:.3g}'):,.0f} ", offer)
    assert "You also pay in networks where you share no loss" in offer

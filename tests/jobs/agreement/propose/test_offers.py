"""The page that each firm is offered."""

import html
import re
from pathlib import Path

from liability_jobs import propose
from tests.jobs.agreement.propose.proposals import EDGES, FEW, sheets, text_of, without_terms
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
    assert re.search(rf"on their own \S+ {float(f'{worst + fee:.3g}'):,.0f} ", offer)
    assert re.findall(r"\b[ia] [btuc] [\d,.]+", offer) == ["i t 9,000.00", "i u 9,500.00"]


def test_the_annex_has_the_firms_own_contracts_and_what_to_add_to_each(bikes):
    book = sheets(bikes.agreement)
    knock_on = {agent: amount for _, agent, amount in book["playbook"]}
    sites = {agent for _, agent, owner in book["owners"] if owner == "Drive group"}
    terms, _, annex = text_of(bikes.offers["Drive group"]).partition("Annex for Drive group")
    additions = 0
    for _, supplier, customer, loss in book["networks"]:
        row = f"{supplier} {customer} {loss:,.2f}"
        assert (row in annex) == (supplier in sites), row
        assert (f"{customer} {supplier} {loss:,.2f}" in annex) == (customer in sites), row
        rivals = [knock_on.get(other, 0) for _, s, other, _ in book["networks"] if s == supplier]
        if supplier in sites and len(rivals) > 1:
            added = knock_on.get(customer, 0) - min(rivals)
            assert f"{row} {added:,.2f}" in annex
            additions += added > 0
    assert additions > 0
    assert "report at once what each of your contracts would lose" in terms
    assert re.search("bind only once every party .* Place and date Signature", terms)


def test_the_annex_has_every_share_and_users_text_stays_text():
    sources = [f"<b>s{number}</b>" for number in range(20)]
    edges = [*((source, "i", 50) for source in sources), *EDGES]
    offer = Path(propose(frame("from to loss", edges), "p", **FEW).offers["i"]).read_text()
    terms, _, shares = offer.partition("All your shares")
    assert "the annex has all 21" in terms
    assert all(html.escape(source) in shares for source in sources)
    assert "<b>" not in offer

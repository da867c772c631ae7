"""The terms that `propose --rule robust` writes, and the trial of any terms in wrong worlds."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

import numpy as np
import polars as pl
import pytest

from benchmarks.scoring import Signed
from benchmarks.wrong_inputs import assembly
from liability_jobs import InputError, propose
from liability_jobs.agreement.propose import proposal
from liability_jobs.spec import limits
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.agreement.propose.proposals import FEW, INSURER, sheets, text_of, without_terms
from tests.jobs.agreement.written import forced_edges
from tests.jobs.brute_force import frame
from tests.support import snapshot

COLUMNS = "from to loss"


def loses(made):
    return {row["party"]: row["loses"] for row in made.facts["wrong_worlds"]}


def test_a_small_firm_that_insures_a_large_one_is_told_how_often_it_loses():
    made = propose(INSURER, "p", draws=2000)
    assert 0.3 < loses(made)["Screws"] < 0.6
    advice = made.facts["advice"]
    assert advice.startswith("Look closely")
    assert re.search(r"Screws did so most often, in \d\d% .* Try --rule robust", advice)
    assert re.search(r"you paid more than today in \d\d% of", text_of(made.offers["Screws"]))
    assert re.search(r"Loses in Screws \d\d\.0%", text_of(made.report))
    assert "about right" not in text_of(made.report)


def test_under_robust_it_keeps_its_own_contract_and_insures_nobody():
    made = propose(INSURER, "p", rule="robust", draws=2000)
    written = sheets(made.agreement)
    assert [row[1:] for row in written["kept"]] == [
        ("Screws", "Port", "Shop"),
        ("Screws", "Screws", "Port"),
    ]
    assert {row[1]: row[2:] for row in written["terms"]}["Screws"] == (None, 0)
    assert set(loses(made).values()) == {0}
    assert made.facts["advice"].startswith("Worth signing")
    offer = text_of(made.offers["Screws"])
    assert "You keep one contract" in offer
    assert "You have no share of any shock" in offer
    assert "you never paid more than today" in offer


@pytest.mark.parametrize("rule", ["designed", "robust"])
def test_the_share_of_worlds_agrees_with_a_plain_simulation_of_the_workbook(rule):
    made = propose(assembly(1, parts=4), "p", rule=rule, draws=4000, spreads=[0.5], error=0.6)
    signed = Signed(made.agreement)
    generator = np.random.default_rng(0)
    bills = [signed.bills(*signed.world(generator, 400, error=0.6)) for _ in range(300)]
    shares = np.mean([agreed > 1.01 * today + 1e-6 for today, agreed in bills], axis=0)
    expected = dict(zip(signed.firms, shares, strict=True))
    assert max(expected.values()) > 0.05
    for party, share in loses(made).items():
        assert share == pytest.approx(expected[party], abs=0.17), party
    assert np.mean(list(loses(made).values())) == pytest.approx(
        np.mean([expected[party] for party in loses(made)]), abs=0.03
    )


def test_pro_rata_is_tried_in_wrong_worlds_too_and_nobody_loses():
    made = propose(INSURER, "p", rule="pro-rata", **FEW)
    assert loses(made) == dict.fromkeys(["Barge", "Mill", "Port", "Screws"], 0)


def test_a_bad_case_that_grows_tenfold_is_in_the_advice_and_on_top_of_the_offer():
    made = propose(INSURER["networks"], "p", **FEW)
    tiny = INSURER["networks"].with_columns(pl.col("loss").replace(100, 1))
    exposed = propose(tiny, "q", **FEW)
    assert "tenfold" not in made.facts["advice"]
    assert "A bad case grows tenfold or more for Screws" in exposed.facts["advice"]
    top = text_of(exposed.offers["Screws"]).partition("What do I pay today")[0]
    assert "Your bad case grows tenfold or more" in top
    assert "tenfold" not in text_of(exposed.offers["Mill"])


def test_designed_names_robust_where_it_finds_no_terms():
    made = propose(frame(COLUMNS, without_terms("")), "p", spreads=[0.05, 2], draws=400)
    assert made.agreement is None
    assert "Try --rule robust" in made.facts["advice"]


@pytest.mark.parametrize(("seed", "has_owners"), [(0, False), (1, True)])
def test_the_sheets_keep_to_their_definition_with_owners_members_and_cycles(seed, has_owners):
    random = Random(seed)
    graphs = brute_force.mixed_graphs(random, 12)
    graphs = {n: {e: random.randint(1, 60) for e in graph} for n, graph in graphs.items()}
    tables, _ = brute_force.random_events(random, graphs)
    del tables["scenarios"]
    agents = sorted({agent for graph in graphs.values() for agent in brute_force.agents_of(graph)})
    owner = {agent: random.choice("UVWXYZ") if has_owners else agent for agent in agents}
    parties = sorted({(n, owner[a]) for n in graphs for a in brute_force.agents_of(graphs[n])})
    members = [party for party in parties if random.random() < 0.85]
    tables["members"] = frame("network_id party", members)
    if has_owners:
        tables["owners"] = frame("agent owner", owner.items())
    made = propose(tables, "p", rule="robust", cycles="follow", draws=400, spreads=[0.5])
    written = sheets(made.agreement)
    signers = {(n, owner[a]) for n in graphs for a in oracles.movers(graphs[n])}
    signers &= set(written["members"])
    assert {row[:2] for row in written["terms"]} == signers
    assert sum(round(100 * row[3]) for row in written["terms"]) == 0

    shares = defaultdict(Counter)
    for network, source, _, party, share in written["shares"]:
        shares[network, source][party] += share
    assert len(shares) > 20
    for (network, source), own in shares.items():
        paths = brute_force.simple_paths(graphs[network], source)
        kept = {row[2:] for row in written["kept"] if row[:2] == (network, source)}
        assert kept == forced_edges(graphs[network], source)
        moves = defaultdict(set)
        for path in paths:
            for step in range(1, len(path)):
                moves[path[:step]].add(path[step])
        reached = {owner[history[-1]] for history in moves}
        assert own.keys() <= {party for party in reached if (network, party) in signers}
        assert sum(own.values()) == pytest.approx(1, abs=1e-14)
        choosers = {owner[history[-1]] for history in moves if len(moves[history]) > 1}
        choosers = {party for party in choosers if (network, party) in signers}
        assert all(own[party] >= 0.1 / len(choosers) for party in choosers)


def test_one_of_two_contracts_with_the_same_customer_is_a_choice_and_is_not_kept():
    rows = [("s", "a", "K1", 5), ("s", "a", "K2", 6), ("a", "b", "K3", 1), ("a", "t", "K4", 2)]
    networks = frame("from to contract_id loss", [*rows, ("b", "t", "K5", 9)])
    written = sheets(propose(networks, "p", rule="robust", **FEW).agreement)
    assert written["kept"] == []
    assert {row[2]: row[4] for row in written["shares"]}["s"] >= 0.05


def test_the_same_command_changes_nothing_and_another_rule_leaves_nothing_behind():
    first = propose(INSURER, "p", rule="robust", **FEW)
    before = snapshot("p/runs")
    assert propose(INSURER, "p", rule="robust", **FEW).reference == first.reference
    assert snapshot("p/runs") == before
    assert propose(INSURER, "q", rule="robust", **FEW).reference == first.reference
    with pytest.raises(InputError, match="other inputs or settings"):
        propose(INSURER, "p", rule="robust", error=0.2, **FEW)
    propose(INSURER, "p", overwrite=True, **FEW)
    assert not list(Path("p/runs").rglob("view-wrong*"))
    assert not Path("p/runs/kept.parquet").exists()


def test_with_no_terms_it_says_so_and_shows_the_best_that_it_found():
    networks = frame("Supplier Buyer Damage", without_terms(""))
    columns = {"from_agent": "Supplier", "to_agent": "Buyer", "loss": "Damage"}
    made = propose(networks, "p", rule="robust", spreads=[0.05, 2], draws=400, columns=columns)
    assert made.agreement is None
    assert made.facts["advice"].startswith("Do not sign these terms")
    assert "Try --rule pro-rata instead" in made.facts["advice"]


def test_too_many_pairs_are_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(limits, "ROBUST_PAIRS", 4)
    monkeypatch.setattr(proposal, "gather_evidence", lambda *_: pytest.fail("the work began"))
    with pytest.raises(InputError, match=r"5 pairs of a source and a party.*--rule designed"):
        propose(INSURER, "p", rule="robust", **FEW)
    assert not Path("p").exists()


@pytest.mark.parametrize("error", [-0.1, 30, float("nan")])
def test_an_error_that_is_no_share_is_refused(error):
    with pytest.raises(InputError, match=r"such as 0\.3"):
        propose(INSURER, "p", error=error)

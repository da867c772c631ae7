"""What `propose` recommends, and who is asked to sign."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

from liability_jobs import Result, propose, settle_tables
from tests.jobs.agreement.propose.proposals import EDGES, FEW, sheets, text_of, without_terms
from tests.jobs.brute_force import frame
from tests.support import table


def test_the_example_saves_clearly_and_every_payer_gets_an_offer(bikes):
    assert "Worth signing" in str(bikes)
    assert bikes.facts["loss_agreed"] < 0.6 * bikes.facts["loss_today"]
    book = sheets(bikes.agreement)
    assert list(book) == ["about", "networks", "owners", "members", "terms", "shares", "playbook"]
    assert set(bikes.offers) == {row[3] for row in book["shares"]}
    sums = Counter()
    for _, source, _, _, share in book["shares"]:
        assert len(Decimal(repr(share)).as_tuple().digits) <= 15
        sums[source] += Decimal(repr(share))
    assert list(sums.values()) == [1] * 4
    for run in Path(bikes.report).parent.glob("runs/*/"):
        Result(run).verify()


def test_with_members_only_they_sign_and_share():
    edges = frame("from to loss", [("s", "i", 1), ("s", "x", 4), ("i", "t", 19), ("x", "t", 7)])
    proposal = propose({"networks": edges, "members": frame("party", [("s",), ("i",)])}, "p", **FEW)
    assert set(proposal.offers) == {"s", "i"}
    assert "Outsiders pay more" in text_of(proposal.report)
    assert "Under pro-rata" not in text_of(proposal.report)
    lost = frame(
        "scenario_id from to loss", [("a", "s", "x", 4), ("a", "x", "t", 7), ("b", "x", "t", 2)]
    )
    result = settle_tables(None, lost, agreement=proposal.agreement, out="o")
    result.verify()
    assert table("o", "ledger").filter(agent="x")["liability"].to_list() == [7, 2]
    assert re.search(r"a s 4.00 0\.\d+ ", text_of(result.report(firm="i")))


def test_a_group_with_no_terms_is_left_out_and_the_exit_code_says_so(cli):
    frame("from to loss", [*EDGES, *without_terms("x")]).write_parquet("n")
    printed = cli("propose", "n", "--spreads=0.05,2", "--draws=400", "--out=p", code=3)
    assert "left out of the agreement" in printed
    book = sheets("p/agreement.xlsx")
    assert {row[1] for row in book["networks"]} == {"s", "i"}
    assert book["members"] == []
    assert sorted(path.stem for path in Path("p/offers").iterdir()) == ["i", "s"]

    frame("from to loss", without_terms("x")).write_parquet("n")
    flags = "n", "--spreads=0.05,2", "--draws=400", "--out=p", "--overwrite"
    printed = cli("propose", *flags, code=3)
    assert "Do not sign these terms. No terms were found" in printed
    assert "Try --rule robust or --rule pro-rata instead." in printed
    assert not Path("p/agreement.xlsx").exists()
    assert not list(Path("p").glob("offers/*"))


def test_a_chain_with_nothing_to_save_gets_no_fee_and_spoils_no_advice():
    proposal = propose(frame("from to loss", [*EDGES, ("x", "y", 50), ("y", "z", 70)]), "p", **FEW)
    assert [row[3] for row in sheets(proposal.agreement)["terms"] if row[1] in "xyz"] == [0, 0, 0]
    assert "every firm with anything to save saved at least 4" in str(proposal)
    # Shared, the losses of x and y are even only as listed. Under robust each keeps its own.
    assert "x did so most often" in str(proposal)
    assert "Where x and y trade, there is nothing to save" in str(proposal)
    assert re.search(
        r"Saving +0 ",
        str(propose(frame("from to loss", [("x", "y", 100), ("y", "z", 200)]), "q", **FEW)),
    )

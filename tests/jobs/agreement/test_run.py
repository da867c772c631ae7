"""`run --agreement` prices what was signed."""

import re
import shutil
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from liability_jobs import InputError, propose, run_tables, settle_tables
from tests.jobs.agreement.propose.proposals import BIKES, FEW, STEEP, sheets, text_of
from tests.jobs.brute_force import frame
from tests.support import FIXTURES, manifest, table

DRAWN = {"draws": 20, "distribution": "lognormal:0.5"}
OF_1_2 = FIXTURES.with_name("release-1.2.0") / "agreement.xlsx"


def bills(ledger):
    return sorted(ledger.filter(rule="designed")["scenario_id", "agent", "liability"].rows())


@pytest.mark.parametrize("case", ["reports", "playbook", "of release 1.2"])
def test_the_bills_are_those_that_a_settlement_would_book(bikes, case):
    agreement = OF_1_2 if case == "of release 1.2" else bikes.agreement
    playbook = agreement if case == "playbook" else None
    result = run_tables(agreement=agreement, playbook=playbook, **DRAWN, out="o", strict=True)
    result.verify()
    assert manifest("o")["settings"]["rules"] == ["designed", "owner-local"]
    event = pl.format("{} {}", "scenario_id", "source")
    steps = table("o", "cancellations").filter(rule="designed").with_columns(scenario_id=event)
    claims = steps["scenario_id", "from_agent", "to_agent", "loss"]
    settled = settle_tables(None, claims, agreement=agreement)
    assert bills(table("o", "ledger").with_columns(scenario_id=event)) == bills(settled["ledger"])
    assert len(settled["ledger"]) > 200


def test_the_covered_sources_are_equally_likely_and_no_other_may_be_shocked(bikes, steep):
    covered = {row[1] for row in sheets(bikes.agreement)["shares"]}
    assert "Cell maker" in covered  # It has suppliers, so no other run would shock it by default.
    risk = run_tables(agreement=bikes.agreement)["source_risk"].filter(rule="designed")
    assert dict(risk["source", "probability"].rows()) == dict.fromkeys(covered, 0.25)
    with pytest.raises(InputError, match=r"shocks.*no shares for a shock at 'i'"):
        run_tables(agreement=steep.agreement, shocks=frame("source", [("i",)]))


def test_under_pro_rata_the_sources_are_those_of_any_run():
    tables = {"networks": STEEP, "shocks": frame("source", [("i",)])}
    agreement = propose(tables, "p", rule="pro-rata", **FEW).agreement
    assert "playbook" not in sheets(agreement)
    outcomes = run_tables(agreement=agreement)["outcomes"]
    assert sorted(outcomes["source", "rule"].rows()) == [("s", "local"), ("s", "pro-rata")]
    with pytest.raises(InputError, match="has no playbook"):
        run_tables(agreement=agreement, playbook=agreement)


def test_only_the_flag_puts_a_run_under_an_agreement(steep, cli):
    STEEP.write_csv("n.csv")
    Path("night.toml").write_text(f'agreement = "{steep.agreement}"\nyears = 1')
    variables = {"LIABILITY_AGREEMENT": steep.agreement}
    cli("run", "--networks=n.csv", "--config=night.toml", "--out=plain", env=variables)
    assert "agreement" not in manifest("plain")["settings"]
    variables = {"LIABILITY_NETWORKS": "other.csv", "LIABILITY_DECIMALS": "0"}
    flags = f"--agreement={steep.agreement}", "--draws=3", "--distribution=lognormal:1"
    assert "3 events" in cli("validate", *flags, env=variables)
    cli("run", *flags, "--out=signed", env=variables)
    assert manifest("signed")["settings"]["decimals"] == 2
    assert "drop --networks" in cli("run", *flags, "--networks=n.csv", "--out=x", code=2)


def test_inputs_supplies_the_shocks_and_not_the_contracts(bikes):
    run_tables(agreement=bikes.agreement, inputs=BIKES, annual=True, out="o")
    paths = manifest("o")["paths"]
    assert paths["shocks"] == f"{BIKES}#shocks"
    assert paths["networks"] == f"{bikes.agreement}#networks"


def bears(result, firm):
    firms = pl.read_csv(result.export("sheets", overwrite=True) + "/firms.csv")
    return firms.filter(firm=firm, rule="designed")["bears"][0]


def test_yearly_fees_count_only_with_years(steep):
    fee = {row[1]: row[3] for row in sheets(steep.agreement)["terms"]}["i"]
    once = run_tables(agreement=steep.agreement, out="once")
    bill = float(table("once", "ledger").filter(agent="i", rule="designed")["liability"][0])
    assert bears(once, "i") == pytest.approx(bill)
    assert "this run was made without --annual" in text_of(once.report())
    shocks = frame("source annual_rate", [("s", 3)])
    year = run_tables(agreement=steep.agreement, shocks=shocks, annual=True, out="year")
    assert bears(year, "i") == pytest.approx(3 * bill + fee)


@pytest.mark.parametrize(("column", "events"), [("probability", 0.25), ("annual_rate", 3)])
def test_a_fee_per_event_counts_for_each_expected_event(column, events):
    agreement = propose(STEEP, "p", **FEW).agreement
    fee = {row[1]: row[3] for row in sheets(agreement)["terms"]}["i"]
    shocks = frame(f"source {column}", [("s", events)])
    result = run_tables(agreement=agreement, shocks=shocks, annual=events > 1, out="o")
    bill = float(table("o", "ledger").filter(agent="i", rule="designed")["liability"][0])
    assert fee > 1
    assert bears(result, "i") == pytest.approx(events * (bill + fee))


def test_a_run_knows_its_agreement_by_the_reference_and_says_if_it_is_gone(steep, cli):
    shutil.copy(steep.agreement, "a.xlsx")
    frame("source annual_rate", [("s", 3)]).write_csv("s.csv")
    flags = "run", "--agreement=a.xlsx", "--playbook=a.xlsx#playbook", "--shocks=s.csv", "--annual"
    cli(*flags, "--out=o")
    openpyxl.load_workbook("a.xlsx").save("a.xlsx")
    assert "already complete" in cli(*flags, "--out=o")
    assert "own loss + knock-on" in cli("explain", "o", "--source=s", "--rule=designed")
    cli("report", "o")
    assert re.search("fees included.*Of which fee", text_of("o.html"))
    Path("a.xlsx").unlink()
    cli("report", "o")
    assert "as the agreement is no longer at hand" in text_of("o.html")

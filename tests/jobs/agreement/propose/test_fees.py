"""When an agreement's fees are due, and where they show."""

import re
from collections import Counter
from decimal import Decimal

import polars as pl
import pytest

from liability_jobs import InputError, JobError, Result, propose, settle_tables
from tests.jobs.agreement.propose.proposals import FEW, LOST, STEEP, sheets, text_of
from tests.jobs.brute_force import frame
from tests.support import forge, table


def test_yearly_fees_are_booked_for_so_many_years_and_are_in_every_figure(steep, cli):
    fees = {row[1]: Decimal(str(row[3])) for row in sheets(steep.agreement)["terms"]}
    assert fees["s"] < 0 == sum(fees.values())
    assert f"You receive {-fees['s']:,.2f} for each year" in text_of(steep.offers["s"])
    assert settle_tables(None, LOST, agreement=steep.agreement)["fees"].is_empty()
    result = settle_tables(None, LOST, agreement=steep.agreement, years=3, out="o")
    result.verify()
    assert dict(table("o", "fees")["party", "amount"].rows()) == {
        p: 3 * f for p, f in fees.items() if f
    }
    owed = Counter({party: 3 * fee for party, fee in fees.items()})
    for agent, bill in table("o", "ledger")["agent", "liability"].rows():
        owed[agent] += bill
    owed["t"] -= Decimal("4339.00")
    for payer, payee, amount in table("o", "net_transfers")["payer", "payee", "amount"].rows():
        owed[payer] -= amount
        owed[payee] += amount
    assert set(owed.values()) == {0}

    statement = text_of(result.report("i.html", firm="i"))
    bills = table("o", "ledger").filter(agent="i")["liability"]
    assert f"Plus its fee {3 * fees['i']:,.2f}" in statement
    assert f"It pays {bills.sum() + 3 * fees['i']:,.2f}" in statement
    assert f"Agreement {steep.reference} · Period o" in statement
    loss, share, bill = re.search(r"fire s (\S+) (\S+) (\S+)", statement.replace(",", "")).groups()
    assert abs(Decimal(loss) * Decimal(share) - Decimal(bill)) < Decimal("0.01")
    firms = pl.read_csv(result.export("sheets") + "/firms.csv").filter(firm="i")
    assert firms["pays_in"][0] == pytest.approx(float(bills.sum() + 3 * fees["i"]))

    forge("fees", lambda rows: rows.set_column(3, rows.schema[3], rows["amount"].take([1, 0])))
    with pytest.raises(JobError, match="net_transfers leave"):
        result.verify()


def test_without_rates_a_fee_is_due_with_each_event():
    tables = {"networks": STEEP, "shocks": frame("source probability", [("s", 0.25)])}
    proposal = propose(tables, "p", **FEW)
    designed = Result("p/runs/view-0.25").design(views=["p/runs/view-0.5"]).terms
    fees = {row[1]: row[3] for row in sheets(proposal.agreement)["terms"]}
    assert fees == pytest.approx(
        {party: 4 * fee for party, fee in designed["party", "fee"].rows()}, abs=0.01
    )
    booked = settle_tables(None, LOST, agreement=proposal.agreement)["fees"]
    assert float(booked.filter(party="s")["amount"][0]) == 2 * fees["s"] < 0
    with pytest.raises(InputError, match="due with each event"):
        settle_tables(None, LOST, agreement=proposal.agreement, years=1)


def test_fees_are_due_in_a_period_with_no_disruption(steep):
    tables = settle_tables(None, LOST.clear(), agreement=steep.agreement, years=0.5, out="o")
    tables.verify()
    fee = table("o", "fees").filter(party="i")["amount"][0]
    assert table("o", "net_transfers")["payer", "payee", "amount"].rows() == [("i", "s", fee)]
    assert f"i pays {fee:,} to s" in text_of(tables.report(firm="i"))
    assert f"Fees {fee:,}" in text_of(tables.report())

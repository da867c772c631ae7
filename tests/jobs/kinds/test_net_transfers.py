"""The payments that settle many events at once."""

from collections import Counter
from fractions import Fraction

import pytest

from liability_jobs import settle_tables
from tests.jobs.brute_force import grouped
from tests.jobs.input_files import HEADER, write_lines
from tests.jobs.kinds.cascades import (
    DIAMOND,
    cancelled,
    payments,
    settle_random_cascades,
    shapley_bills,
)
from tests.support import table


def test_strangers_do_not_pay_each_other(cli):
    write_lines("n.csv", HEADER, "A,Y,1", "X,B,1")
    write_lines("c.csv", f"scenario_id,{HEADER}", "fire,A,Y,100", "flood,X,B,70")
    cli("settle", "--networks=n.csv", "--cancellations=c.csv", "--out=o")
    paid = table("o", "net_transfers").select("payer", "payee", "amount").rows()
    assert paid == [("A", "Y", 100), ("X", "B", 70)]


def test_a_net_position_that_overflows_skips_only_its_network(cli):
    write_lines("n.csv", f"network_id,{HEADER}", "big,a,b,1", "small,a,b,1")
    huge = [f"big,{event},a,b,{9 * 10**16}" for event in range(12)]
    write_lines("c.csv", f"network_id,scenario_id,{HEADER}", *huge, "small,0,a,b,5")
    command = "settle", "--networks=n.csv", "--cancellations=c.csv", "--decimals=0"
    assert "the net position of 'a'" in cli(*command, "--out=failed", code=2)
    cli(*command, "--on-error=skip", "--out=o", code=3)
    assert table("o", "rejects")["network_id"].to_list() == ["big"]
    assert table("o", "net_transfers").select("network_id", "amount").rows() == [("small", 5)]


def test_net_transfers_set_one_event_off_against_another():
    """a owes 4 for the first shock. In the second she bears 6 and owes 1."""
    lost = cancelled(x={"am": 0, "mt": 8}, y={"sa": 6, "am": 0, "mt": 0})
    found = settle_tables(DIAMOND, lost, decimals=2)
    assert payments(found["net_transfers"]) == [
        ("b", "a", 1),
        ("m", "t", 6),
        ("s", "t", 2),
    ]


@pytest.mark.parametrize("decimals", [None, 2])
def test_net_transfers_clear_the_debts_of_random_cascades(decimals):
    graphs, cascades, found = settle_random_cascades(decimals)
    debts = {name: Counter() for name in graphs}
    for (name, _, source), losses in cascades.items():
        for agent, bill in shapley_bills(graphs[name], source, losses, decimals).items():
            debts[name][agent] += Fraction(bill)
        for (_, head), loss in losses.items():
            debts[name][head] -= loss
    netted = grouped(found["net_transfers"], "network_id", "payer payee amount")
    for name, debt in debts.items():
        assert len(netted[name,]) < sum(map(bool, debt.values()))
        for payer, payee, amount in netted[name,]:
            assert amount > 0
            debt.update({payer: -Fraction(amount), payee: Fraction(amount)})
        assert max(map(abs, debt.values())) <= (0 if decimals else 1e-9)

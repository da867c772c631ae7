"""Rules and weights that the user supplies."""

import polars as pl
import pytest

from liability_core import Rule, fixed_weight_rule
from liability_jobs import InputError, run_tables
from tests.support import EXAMPLES, TRIANGLE, save, table


def test_a_rule_of_fixed_weights_can_be_passed_to_a_job():
    found = run_tables(pl.DataFrame(TRIANGLE), rules=[fixed_weight_rule({"s": 1, "i": 2}, "mine")])
    billed = found["ledger"].select("rule", "agent", "liability").sort("agent")
    assert billed.rows() == [("mine", "i", 2), ("mine", "s", 1)]


def test_custom_weights_by_network_and_source():
    weights = pl.DataFrame(
        {"source": [None, None, "i"], "agent": ["s", "t", "i"], "weight": [0.3, 0.1, 0.2]}
    )
    options = {"shocks": pl.DataFrame({"source": ["s", "i"]}), "rules": "custom", "decimals": 1}
    found = run_tables(pl.DataFrame(TRIANGLE), custom_weights=weights, **options)["ledger"]
    assert sorted(found.select("source", "agent", pl.col("liability").cast(str)).rows()) == [
        ("i", "i", "1.3"),
        ("i", "t", "0.7"),
        ("s", "s", "2.3"),
        ("s", "t", "0.7"),
    ]
    with pytest.raises(InputError, match=r"agent 's' has a choice.*Theorem 1"):
        run_tables(pl.DataFrame(TRIANGLE), custom_weights=weights[1:], **options)


def test_a_rule_from_a_python_file_reaches_worker_processes(cli):
    save("n.parquet", TRIANGLE)
    cli(
        "run",
        "--networks=n.parquet",
        f"--rule={EXAMPLES}/my_rule.py:split_bill",
        "--workers=1",
        "--out=o",
    )
    rows = table("o", "ledger").select("rule", "agent", "liability").rows()
    assert rows == [("split_bill", "i", 1.5), ("split_bill", "s", 0.5), ("split_bill", "t", 1.0)]


@pytest.mark.parametrize("name", ["efficient", "total/x", "custom"])
def test_a_users_rule_may_have_any_name(name):
    found = run_tables(pl.DataFrame(TRIANGLE), rules=Rule(name, lambda c: {"s": c.total}))
    assert found["summary"].filter(agent="s").select("rule", "mean_liability").rows() == [(name, 3)]

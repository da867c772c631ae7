"""Every figure that is shown or recorded is the ledger's figure."""

import json
import re
import shutil
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest

from liability_core import fixed_weight_rule
from liability_jobs import run_tables
from tests.support import TRIANGLE, manifest, save, table

CAPPED = """
def capped(cascade):
    others = [agent for agent in cascade.network.agents if agent != cascade.source]
    each = min(cascade.total / (len(others) + 1), {cap})
    return dict.fromkeys(others, each) | {{cascade.source: cascade.total - each * len(others)}}
"""


def networks(*edges):
    lines = (",".join(map(str, edge)) for edge in [("from", "to", "loss"), *edges])
    Path("n.csv").write_text("\n".join(lines))
    return "--networks=n.csv"


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("scale", "cap"), [(10**10, 2 * 10**9), (1, 10**4), (10**10, 10**13)], ids=str
)
def test_the_audit_finds_a_cap_that_binds_at_or_far_above_the_networks_losses(cli, scale, cap):
    Path("rule.py").write_text(CAPPED.format(cap=cap))
    given = networks(("s", "m", 1), ("m", "x", 7 * scale), ("m", "y", 4 * scale))
    said = cli("audit", given, "--rule=rule.py:capped", code=1)
    assert re.search(r"^efficient implementation +FAILS", said, re.MULTILINE)


def test_explain_sees_a_deviation_of_one_cent_in_billions(cli):
    given = networks(("s", "x", "60000000000.00"), ("s", "y", "60000000000.01"))
    cli("run", given, "--rule=punish-first", "--decimals=2", "--out=o")
    said = words(cli("explain", "o"))
    assert "x (booked) 60,000,000,000.00 20,000,000,000.0000" in said
    assert "y 60,000,000,000.01 60,000,000,000.0100" in said


def test_a_large_loss_upstream_does_not_make_the_solver_see_a_tie(cli):
    given = networks(("s", "m", "4e13"), ("m", "x", 7), ("m", "y", 2))
    cli("run", given, "--rule=on-path-equal", "--out=o")
    assert table("o", "cancellations")["to_agent"].to_list() == ["m", "y"]
    assert table("o", "outcomes")["equilibrium_paths"].item() == 1


def test_a_gain_is_worked_out_before_its_amounts_are_rounded(cli):
    given = networks(("s", "m", 314_159_265), ("m", "t", 314_159_865))
    cli("run", given, "--rule=shapley", "--rule=local", "--decimals=2", "--out=o")
    cli("report", "o")
    page = re.sub(r"(?s)<(style|script).*?</\1>", "", Path("o.html").read_text())
    assert "m 314,000,000 314,000,000 +300 " in words(re.sub("<[^>]*>", " ", page))


def test_a_draw_with_no_spread_books_the_loss_itself(cli):
    given = networks(("a", "x", 5000), ("b", "x", "0.1"), ("c", "x", "1234.567"))
    cli("run", given, "--draws=2", "--distribution=lognormal:0", "--decimals=12", "--out=o")
    assert set(table("o", "ledger")["liability"]) == {5000, Decimal("0.1"), Decimal("1234.567")}


FORGERIES = {
    "decimals are 3": lambda record: record["settings"].update(decimals=3),
    "loss under shapley": lambda record: record["totals"]["rules"]["shapley"].update(loss=3.01),
    "pairs of event and rule": lambda record: record["totals"].update(events=2),
}


def test_verify_and_load_notice_a_manifest_that_disagrees_with_the_files(cli):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--decimals=2", "--out=o")
    cli("verify", "o")
    for fault, forge in FORGERIES.items():
        shutil.copytree("o", "forged", dirs_exist_ok=True)
        forge(record := manifest("o"))
        Path("forged/_manifest.json").write_text(json.dumps(record))
        assert fault in cli("verify", "forged", code=1)
        assert fault in cli("load", "forged", "--into=w.duckdb", code=2)


def test_a_rule_of_fixed_weights_can_be_passed_to_a_job():
    found = run_tables(pl.DataFrame(TRIANGLE), rules=[fixed_weight_rule({"s": 1, "i": 2}, "mine")])
    billed = found["ledger"].select("rule", "agent", "liability").sort("agent")
    assert billed.rows() == [("mine", "i", 2), ("mine", "s", 1)]

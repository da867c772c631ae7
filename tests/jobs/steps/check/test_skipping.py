"""`--on-error=skip` leaves out the bad networks, and books the rest."""

from pathlib import Path

import polars as pl
import pytest

from liability_jobs import settle_tables
from tests.jobs.input_files import COLUMNS, ledger_rows, write_cells
from tests.jobs.steps.check.bad_inputs import CASES, TWO, flags
from tests.support import TRIANGLE, table


@pytest.mark.parametrize("typed", ["m1", "NULL"])
def test_a_network_that_lost_a_row_to_a_bad_id_is_left_out(typed):
    networks = pl.DataFrame({"network_id": ["n1", "n1", "n2"], "from": [*"sia"], "to": [*"itb"]})
    lost = networks.with_columns(
        network_id=pl.Series([typed, "n1", "n2"]), scenario_id=pl.lit("fire"), loss=5
    )
    result = settle_tables(networks, lost, on_error="skip")
    assert set(result["ledger"]["network_id"]) == {"n2"}


@pytest.mark.parametrize(
    ("stray", "flags", "booked"),
    [
        ("harbuor", [], {"inland": 5}),
        ("harbuor", ["--assume=retired-networks"], {"harbour": 30, "inland": 5}),
        ("closed-2019", [], {"harbour": 30, "inland": 5}),
    ],
)
def test_a_network_is_left_out_with_a_row_that_misspells_it(cli, stray, flags, booked):
    edges = [["harbour", "a", "b"], ["harbour", "b", "c"], ["inland", "x", "y"]]
    write_cells("n.csv", [["network_id", *COLUMNS[:2]], *edges])
    cancelled = [
        [stray, 1, "a", "b", 700],
        ["harbour", 1, "b", "c", 30],
        ["inland", 1, "x", "y", 5],
    ]
    write_cells("c.csv", [["network_id", "scenario_id", *COLUMNS], *cancelled])
    given = "--networks=n.csv", "--cancellations=c.csv", "--on-error=skip", "--out=o"
    cli("settle", *given, *flags, code=3)
    assert {network: amount for network, _, amount in ledger_rows()} == booked
    assert set(table("o", "rejects")["network_id"]) == {stray, "harbour"} - set(booked)


def test_skip_finishes_the_good_networks(cli):
    networks = pl.concat(pl.DataFrame({"network_id": name, **TRIANGLE}) for name in "abcde")
    networks[5, "to_agent"] = "s"
    scenarios = {
        "network_id": list("acdez"),
        "scenario_id": "x",
        "from_agent": list("sssss"),
        "to_agent": list("tt?tt"),
        "loss": 2,
    }
    given = (
        "run",
        *flags({"networks": networks.to_dict(), "scenarios": scenarios}),
        "--on-error=skip",
        "--out=o",
    )
    cli(*given, code=3)
    reasons = dict(table("o", "rejects").rows())
    assert sorted(reasons) == ["b", "d", "z"]
    assert "cycle" in reasons["b"]
    assert table("o", "outcomes").select("network_id", "total_loss").rows() == [
        (n, 2) for n in "ace"
    ]
    assert set(table("o", "summary")["network_id"]) == set("ace")
    assert "cycle" in cli("explain", "o", "--network=b", code=2)
    cli("verify", "o")
    assert "already complete" in cli(*given, code=3)


def test_skip_also_covers_a_fault_found_while_solving(cli):
    Path("rule.py").write_text("def shaky(c):\n    return {c.source: min(c.total, 50)}\n")
    given = flags({"networks": TWO | {"loss": [1, 4, 2, 100, 400, 200]}})
    assert "network 'b'" in cli("run", *given, "--rule=rule.py:shaky", "--out=o", code=2)
    cli("run", *given, "--rule=rule.py:shaky", "--on-error=skip", "--out=o", code=3)
    assert table("o", "rejects")["network_id"].to_list() == ["b"]
    assert set(table("o", "ledger")["network_id"]) == {"a"}


def test_skip_with_nothing_or_everything_to_skip(cli):
    cli("run", *flags({}), "--on-error=skip", "--out=none")
    assert table("none", "rejects").is_empty()
    cli("run", *flags(CASES["cycle"][0]), "--on-error=skip", "--out=all", code=3)
    assert table("all", "ledger").is_empty()
    cli("run", *flags(CASES["null network"][0]), "--on-error=skip", "--out=unknowable", code=2)


def test_networks_that_fail_while_solving_are_skipped_in_one_pass(cli):
    cli("generate", "grid", "--networks=50", "--out=in")
    draws = "--draws=1", "--distribution=uniform:2e5,3e5", "--decimals=12"
    log = cli("run", "--networks=in", *draws, "--on-error=skip", "--out=o", code=3)
    assert (len(table("o", "rejects")), log.count("solving: ")) == (50, 1)

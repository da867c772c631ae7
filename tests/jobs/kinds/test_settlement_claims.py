"""Several shocks in one scenario, and claims that deserve a look."""

from pathlib import Path

import polars as pl
import pytest

from liability_jobs import InputError, settle_tables
from tests.jobs.brute_force import frame
from tests.jobs.small_tasks import shrink_tasks
from tests.support import assert_same_rows

EDGES = frame("from to loss", [("a", "m", 1), ("b", "m", 2), ("m", "t", 3), ("m", "u", 9)])
COLUMNS = "scenario_id shock_source from to loss"
FLOOD = [("flood", "a", "a", "m", 1), ("flood", "a", "m", "t", 3)]
FLOOD += [("flood", "b", "b", "m", 2), ("flood", "b", "m", "t", 5), ("flood", None, "m", "u", 8)]


@pytest.mark.parametrize("rule", ["shapley", "pro-rata"])
def test_events_of_one_scenario_are_booked_as_if_each_had_its_own(rule):
    together = frame(COLUMNS, FLOOD)
    apart = together.with_columns(scenario_id=pl.col("shock_source").fill_null("m")).drop(
        "shock_source"
    )
    assessed = frame("scenario_id from to loss", [("flood", "a", "m", 1)])
    result = settle_tables(EDGES, together, scenarios=assessed, rules=rule, decimals=2, out="o")
    result.verify()
    expected = settle_tables(EDGES, apart, scenarios=assessed, rules=rule, decimals=2, run_id="o")
    for name, rows in expected.items():
        if "scenario_id" in rows:
            rows = rows.with_columns(scenario_id=pl.lit("flood"))
        assert result[name].collect().sort(pl.all()).equals(rows.sort(pl.all())), name


def test_tasks_may_divide_a_scenarios_events(monkeypatch):
    lost = pl.concat(
        frame(COLUMNS, FLOOD).with_columns(scenario_id=pl.lit(f"n{k}")) for k in range(40)
    )
    settle_tables(EDGES, lost, out="whole", run_id="r")
    shrink_tasks(monkeypatch, 1e-6)
    settle_tables(EDGES, lost, out="split", run_id="r").verify()
    assert len(list(Path("split/ledger").iterdir())) > 3
    assert_same_rows("whole", "split")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("x", "a", "m", "t", 1)], "row 1: scenario 'x' has the shock_source 'a', but .* at 'm'"),
        ([("x", "zz", "m", "t", 1)], "row 1: scenario 'x' has the shock_source 'zz'"),
        ([("x", "m", "m", "t", 1), ("x", None, "m", "u", 1)], "row 2: .* no shock_source"),
        (
            [("x", "m", "m", "t", 1), ("x", "m", "m", "t", 2)],
            "row 2: conflicting rows: in scenario 'x',",
        ),
        ([(None, "m", "m", "t", 1)], "row 1: scenario_id is null"),
    ],
)
def test_a_wrong_shock_source_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        settle_tables(EDGES, frame(COLUMNS, rows))


def test_large_claims_and_those_within_one_owner_are_warned_of_and_listed(caplog):
    lost = frame("scenario_id from to loss", [("x", "a", "m", 3), ("x", "m", "t", 3000)])
    owners = frame("agent owner", [("a", "G"), ("m", "G")])
    page = Path(settle_tables(EDGES, lost, owners=owners, decimals=2, out="o").report()).read_text()
    assert "over 10 times the listed loss, to check before paying: 1 (" in caplog.text
    assert "claims 3000.00 on the edge 'm' -> 't'" in caplog.text
    assert "two sites of one owner, to check before paying: 1 (" in caplog.text
    assert "Check 2 claims before making the payments" in page
    assert '"Claimed">3,000.00</td><td class="number" data-label="Listed">3.00<' in page
    assert '"Claimed">3.00</td><td class="text" data-label="Firm">G<' in page

    caplog.clear()
    assert (
        "None is over 3"
        in Path(settle_tables(EDGES, lost.with_columns(loss=3), out="p").report()).read_text()
    )
    assert "before paying" not in caplog.text

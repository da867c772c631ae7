"""The whole job against brute force, and the contract's rules for scenarios, shocks and output."""

import hashlib
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest

from liability_core import Network, exact_shapley_weights
from liability_jobs import InputError, run_tables
from tests import oracles
from tests.jobs.input_files import networks_flag
from tests.support import DEMO, TRIANGLE, manifest, save, table


def test_defaults_one_network_baseline_and_every_root_equally_likely():
    edges = pl.DataFrame({"from_agent": [7, 8], "to_agent": [9, 9], "loss": [2, 0]})
    found = run_tables(edges)
    assert found["ledger"].rows() == [("run", "default", "baseline", "7", "shapley", "7", 2.0)]
    assert found["outcomes"].select("source", "probability").rows() == [("7", 0.5), ("8", 0.5)]
    assert found["comparison"]["agents_better_off"].to_list() == [None]


def test_shocks_without_probabilities_give_each_row_the_same():
    scenarios = pl.DataFrame(
        {"scenario_id": ["a", "b"], "from_agent": "s", "to_agent": "t", "loss": 1}
    )
    shocks = pl.DataFrame({"source": ["s", "i"], "scenario_id": [None, "b"]})
    found = run_tables(pl.DataFrame(TRIANGLE), scenarios, shocks)["outcomes"]
    rows = found.select("source", "scenario_id", "probability").rows()
    assert sorted(rows) == [("i", "b", 0.5), ("s", "a", 0.25), ("s", "b", 0.25)]


def test_a_network_without_shocks_has_no_events_but_is_summarised():
    networks = pl.concat([pl.DataFrame({"network_id": name, **TRIANGLE}) for name in "ab"])
    found = run_tables(networks, shocks=pl.DataFrame({"network_id": ["b"], "source": ["s"]}))
    assert set(found["outcomes"]["network_id"]) == {"b"}
    assert found["summary"].filter(network_id="a")["mean_liability"].to_list() == [0, 0, 0]
    nothing = run_tables(networks, shocks=pl.DataFrame(schema={"network_id": str, "source": str}))
    assert (len(nothing["ledger"]), len(nothing["summary"])) == (0, 6)


def test_a_draw_depends_only_on_seed_network_scenario_and_edge():
    def drawn(networks, draws=5, seed=3):
        shocks = pl.DataFrame({"network_id": "a", "source": ["i"]})
        found = run_tables(
            networks, None, shocks, draws=draws, seed=seed, distribution="uniform:2,3"
        )
        return dict(found["cancellations"].select("scenario_id", "loss").rows())

    own = pl.DataFrame({"network_id": "a", **TRIANGLE}).drop("loss")
    larger = pl.concat(
        [own, pl.DataFrame({"network_id": ["a", "0"], "from_agent": "b", "to_agent": "i"})]
    )
    first = drawn(own)
    assert sorted(first) == list("01234")
    assert all(2 < loss < 3 for loss in first.values())
    assert first.items() <= drawn(larger, draws=9).items()
    assert not first.items() & drawn(own, seed=4).items()


def test_the_standard_error_treats_a_scenario_as_one_draw():
    edges = pl.DataFrame({"from_agent": ["a", "b", "m"], "to_agent": ["m", "m", "t"], "loss": 1.0})
    found = run_tables(edges, draws=400, distribution="lognormal:0.5", rules="local")
    per_scenario = (
        found["ledger"].filter(agent="m").group_by("scenario_id").agg(pl.col("liability").mean())
    )
    error = found["summary"].filter(agent="m")["standard_error"].item()
    assert error == pytest.approx(per_scenario["liability"].std() / 20, rel=1e-10)


def test_risk_needs_no_ledger(cli):
    cli("run", *DEMO, "--out=all")
    cli("run", *DEMO, "--out=some", "--tables=summary,comparison")
    assert sorted(p.name for p in Path("some").iterdir()) == [
        "_SUCCESS",
        "_manifest.json",
        "comparison",
        "summary",
    ]
    assert table("some", "summary").equals(table("all", "summary"))


def test_exact_money_rounds_inputs_with_a_warning_and_ties_exactly(cli):
    save("n.parquet", TRIANGLE, loss=[0.101, 0.3, 0.195])
    log = cli("run", "--networks=n.parquet", "--decimals=2", "--out=o")
    assert "losses rounded to 2 decimal places: 2 (first: n.parquet, row 1)" in log
    assert table("o", "outcomes")["equilibrium_paths"].item() == 2
    assert table("o", "ledger").select("agent", "liability").rows() == [
        ("i", Decimal("0.08")),
        ("s", Decimal("0.22")),
    ]


def test_the_largest_exact_amount_is_booked_and_a_larger_total_is_refused():
    edges = pl.DataFrame(TRIANGLE).with_columns(loss=pl.Series(["0", *["9999999999999999.99"] * 2]))
    ledger = run_tables(edges, decimals=2)["ledger"].sort("agent")["liability"].to_list()
    assert ledger == [Decimal("2500000000000000.00"), Decimal("7499999999999999.99")]
    dearer = pl.DataFrame(
        {"scenario_id": ["x"], "from_agent": "s", "to_agent": "i", "loss": "0.01"}
    )
    with pytest.raises(InputError, match=r"scenario 'x'.*more than DECIMAL\(18, 2\)"):
        run_tables(edges, dearer, decimals=2)
    with pytest.raises(InputError, match=r"more than DECIMAL\(18, 2\)"):
        run_tables(edges, decimals=2, draws=2, distribution="uniform:6e15,7e15")


@pytest.mark.parametrize("decimals", [[], ["--decimals=2"]])
def test_the_output_is_what_the_contract_and_the_manifest_say(cli, decimals):
    save("n.parquet", {"network_id": "AC/DC", **TRIANGLE}, loss=[0, 0, 0])
    cli("run", "--networks=n.parquet", "--out=books/night", *decimals)
    out = Path("books/night")
    money = "DECIMAL(18,2)" if decimals else "DOUBLE"
    event = "scenario_id VARCHAR, source VARCHAR, rule VARCHAR"
    losses = ", ".join(f"{kind}_loss {money}" for kind in ("total", "efficient", "best", "worst"))
    for name, columns in {
        "ledger": f"{event}, agent VARCHAR, liability {money}",
        "cancellations": f"{event}, step INTEGER, from_agent VARCHAR, "
        f"to_agent VARCHAR, loss {money}",
        "outcomes": f"{event}, probability DOUBLE, {losses}, "
        "path_length INTEGER, equilibrium_paths DOUBLE",
        "weights": "source VARCHAR, rule VARCHAR, agent VARCHAR, weight DOUBLE",
        "sources": "source VARCHAR, agents BIGINT, edges BIGINT, "
        "log10_paths DOUBLE, bottlenecks BIGINT",
        "summary": "rule VARCHAR, agent VARCHAR, mean_liability DOUBLE, "
        "mean_square_liability DOUBLE",
    }.items():
        described = duckdb.sql(f"DESCRIBE FROM '{out}/{name}/*.parquet'").fetchall()
        found = ", ".join(f"{column} {kind}" for column, kind, *_ in described)
        assert found.startswith(f"run_id VARCHAR, network_id VARCHAR, {columns}")
    recorded = manifest(out)
    on_disk = {str(path.relative_to(out)) for path in out.rglob("*") if path.is_file()}
    assert on_disk == {"_SUCCESS", "_manifest.json", *(file["path"] for file in recorded["files"])}
    assert not any("AC" in path for path in on_disk)
    for file in recorded["files"]:
        assert hashlib.sha256((out / file["path"]).read_bytes()).hexdigest() == file["sha256"]
        assert pq.read_metadata(out / file["path"]).num_rows == file["rows"]
    assert (recorded["run_id"], recorded["format_version"]) == ("night", 1)
    assert (recorded["tables"]["ledger"]["rows"], recorded["tables"]["ledger"]["files"]) == (0, 1)
    (source,) = recorded["inputs"]["networks"]
    assert source["sha256"] == hashlib.sha256(Path("n.parquet").read_bytes()).hexdigest()


def test_books_that_do_not_balance_are_never_published(cli, monkeypatch):
    monkeypatch.setattr(
        "liability_core.ledger.weighted.normalised", lambda _, scores: scores * 1.3125
    )
    assert "the books do not balance" in cli("run", *DEMO, "--out=o", code=1)
    assert not Path("o/_SUCCESS").exists()


def test_output_that_falls_short_of_the_plan_is_never_published(cli, monkeypatch):
    monkeypatch.setattr("liability_jobs.steps.plan.tasks.Plan.tasks", [])
    assert "the plan has 12 events" in cli("run", *DEMO, "--tables=ledger", "--out=o", code=1)
    assert not Path("o/_SUCCESS").exists()


def test_near_ties_in_a_deep_network_are_rounded_by_exact_weights():
    names = [f"{k:03}" for k in range(300)]
    edges = [*pairwise(names), *zip(names, names[2:], strict=False)]
    frame = pl.DataFrame(edges, ["from", "to"], orient="row").with_columns(loss=1000)
    weights = exact_shapley_weights(Network.from_edges(edges))
    expected = oracles.rounded({agent: w * 150_000 for agent, w in weights.items()}, 2)
    assert (
        dict(run_tables(frame, decimals=2)["ledger"].select("agent", "liability").rows())
        == expected
    )


def test_a_large_loss_upstream_does_not_make_the_solver_see_a_tie(cli):
    given = networks_flag(("s", "m", "4e13"), ("m", "x", 7), ("m", "y", 2))
    cli("run", given, "--rule=on-path-equal", "--out=o")
    assert table("o", "cancellations")["to_agent"].to_list() == ["m", "y"]
    assert table("o", "outcomes")["equilibrium_paths"].item() == 1


def test_a_draw_with_no_spread_books_the_loss_itself(cli):
    given = networks_flag(("a", "x", 5000), ("b", "x", "0.1"), ("c", "x", "1234.567"))
    cli("run", given, "--draws=2", "--distribution=lognormal:0", "--decimals=12", "--out=o")
    assert set(table("o", "ledger")["liability"]) == {5000, Decimal("0.1"), Decimal("1234.567")}


def test_a_partition_folder_is_named_as_the_run_id(cli):
    assert "the run_id is 'date=2026-01-31'" in cli("run", DEMO[0], "--out=date=2026-01-31")
    assert manifest("date=2026-01-31")["run_id"] == "date=2026-01-31"
    assert "run_id" not in cli("run", DEMO[0], "--out=date=2026-02-01", "--run-id=2026-02-01")

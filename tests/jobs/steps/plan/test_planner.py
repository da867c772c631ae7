"""However the work is divided, the rows are the same; and the division suits the work."""

import json
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from liability_jobs.driver.step import Step
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.shuffle import stage
from tests.jobs.brute_force import random_inputs
from tests.jobs.small_tasks import shrink_tasks
from tests.processes import scheduler, worker
from tests.support import TRIANGLE, assert_same_rows, manifest, save, table

RULES = ["--rule=shapley", "--rule=local", "--rule=max-loss"]
FILES = ["--networks=in/networks.parquet", "--scenarios=in/scenarios.parquet"]


@pytest.mark.parametrize("money", [[], ["--decimals=2"]])
def test_row_order_file_split_and_task_size_change_no_bit(cli, monkeypatch, money):
    cli("generate", "tiered", "--networks=3", "--scenarios=150", "--out=in")
    cli("run", *FILES, *RULES, *money, "--out=whole")
    for name, parts in (("networks", 2), ("scenarios", 7)):
        rows = pl.read_parquet(f"in/{name}.parquet").sample(fraction=1, shuffle=True, seed=0)
        for k in range(parts):
            save(f"{name}/{k}.parquet", rows[k::parts].to_dict(), note="extra")
    shrink_tasks(monkeypatch, 1 / 4000)
    cli("run", "--networks=networks", "--scenarios=scenarios", *RULES, *money, "--out=split")
    assert (
        manifest("whole")["tables"]["ledger"]["files"]
        <= 2
        < 20
        < manifest("split")["tables"]["ledger"]["files"]
    )
    assert_same_rows("whole", "split")
    cli("verify", "split")


@pytest.mark.parametrize("collide", [False, True], ids=["hashed", "all hashes equal"])
def test_listed_shocks_and_sparse_scenarios_survive_the_smallest_tasks(cli, monkeypatch, collide):
    names = ("networks", "scenarios", "shocks")
    flags = [
        f"--{n}={save(n, f.to_dict())}" for n, f in zip(names, random_inputs(2)[0], strict=True)
    ]
    if collide:
        monkeypatch.setattr(stage, "hashes", lambda labels: np.zeros(len(labels), np.uint64))
    cli("run", *flags, *RULES, "--out=whole")
    shrink_tasks(monkeypatch, 1e-6)
    cli("run", *flags, *RULES, "--out=split")
    assert manifest("split")["tables"]["outcomes"]["files"] > 30
    assert_same_rows("whole", "split")


@pytest.mark.slow
def test_threads_one_worker_two_workers_and_a_separate_cluster_agree(cli):
    cli("generate", "hourglass", "--out=in")
    given = ["run", FILES[0], *RULES[:2], "--draws=700", "--distribution=lognormal:1"]
    cli(*given, "--out=threads")
    cli(*given, "--out=one", "--workers=1")
    cli(*given, "--out=two", "--workers=2", "--memory-limit=500MB")
    with scheduler() as running, worker(running.address), worker(running.address):
        cli(*given, "--out=cluster", env={"DASK_SCHEDULER_ADDRESS": running.address})
    assert (
        manifest("one")["tables"]["ledger"]["files"] < manifest("two")["tables"]["ledger"]["files"]
    )
    for other in ("one", "two", "cluster"):
        assert_same_rows("threads", other)


def test_one_scenario_of_one_network_divides_by_source(cli, monkeypatch):
    cli("generate", "hourglass", "--out=in")
    cli("run", FILES[0], "--out=whole")
    shrink_tasks(monkeypatch, 1 / 5000)
    cli("run", FILES[0], "--out=split")
    assert manifest("split")["tables"]["weights"]["files"] > 3
    assert_same_rows("whole", "split")


def test_small_networks_share_files_and_tasks_carry_no_data(cli, monkeypatch):
    sizes = {}
    original = Step.add

    def measuring(self, calls):
        sizes.setdefault(self.name, []).extend(len(pickle.dumps(call)) for call in calls)
        original(self, calls)

    monkeypatch.setattr(Step, "add", measuring)
    cli("generate", "tiered", "--tiers=2,3,3", "--networks=1500", "--scenarios=4", "--out=in")
    cli("run", *FILES, "--out=o")
    assert table("o", "comparison")["network_id"].n_unique() == 1500
    assert len(manifest("o")["files"]) <= 11
    del sizes["planning"]  # That one carries a count per network.
    assert sizes["solving"]
    assert max(size for of_table in sizes.values() for size in of_table) < 3000


def test_a_dry_run_prints_the_plan_and_writes_nothing(cli):
    cli("generate", "hourglass", "--out=in")
    given = ["run", FILES[0], "--draws=300", "--distribution=uniform:0,1", "--out=o"]
    assert "9,000 events" in cli(*given, "--dry-run")
    plan = json.loads(cli(*given, "--dry-run", "--log-format=json").splitlines()[-1])
    assert not Path("o").exists()
    cli(*given)
    for name, made in manifest("o")["tables"].items():
        assert made["rows"] <= plan["rows"][name] <= 1.6 * made["rows"]
    assert 0.7 < plan["bytes"] / sum(file["bytes"] for file in manifest("o")["files"]) < 1.6


def test_sizes_past_the_limits_are_refused_before_any_work(cli):
    cli("generate", "hourglass", "--networks=20", "--out=in")
    cli("generate", "grid", "--layers=17", "--out=grid")
    draws = "--distribution=uniform:0,1", "--out=o"
    assert "past the limits" in cli("run", FILES[0], "--draws=100000000", *draws, code=2)
    assert "from 1 to 100,000,000" in cli("run", FILES[0], "--draws=100000001", *draws, code=2)
    solver = "--rule=source-pays"
    assert "would price" in cli("run", FILES[0], solver, "--draws=10000", *draws, code=2)
    assert "131,072 paths" in cli("run", "--networks=grid", solver, "--out=o", code=2)
    small = f"--networks={save('n', TRIANGLE)}", "--memory-limit=100MB", "--out=o"
    assert "needs at least 450 MB" in cli("run", *small, code=2)
    assert not Path("o").exists()


def test_skipped_networks_neither_burden_their_neighbours_nor_depend_on_the_plan(cli, monkeypatch):
    edges = {"network_id": list("abbc"), "from_agent": "s", "to_agent": list("ttut")}
    ids = [*map(str, range(3000)), "1850"]
    rows = {"network_id": "b", "scenario_id": ids, "from_agent": "s", "to_agent": "t"}
    save("s", rows, loss=[*[1] * 3000, 2])
    given = (
        "run",
        f"--networks={save('n', edges, loss=[1, 1, None, 1])}",
        "--scenarios=s",
        "--on-error=skip",
    )
    cli(*given, "--out=whole", code=3)
    shrink_tasks(monkeypatch, 1e-4)
    cli(*given, "--out=split", code=3)
    assert [manifest(out)["tables"]["ledger"]["files"] for out in ("whole", "split")] == [1, 2]
    assert_same_rows("whole", "split")


def test_risk_that_was_measured_before_a_network_proved_unsolvable_stays_right(cli, monkeypatch):
    Path("rule.py").write_text("def shaky(c):\n    return {c.source: min(c.total, 50)}\n")
    edges = [
        {"network_id": name, "from_agent": "s", "to_agent": "t", "loss": loss}
        for name, loss in zip("abcde", [1, 2, 100, 4, 5], strict=True)
    ]
    pl.DataFrame(edges).write_parquet("n.parquet")
    given = "--networks=n.parquet", "--rule=rule.py:shaky", "--distribution=lognormal:0"
    shrink_tasks(monkeypatch, 1e-5)
    cli("run", *given, "--draws=25", "--on-error=skip", "--out=o", code=3)
    assert manifest("o")["tables"]["ledger"]["files"] == len(list(Path("o/ledger").iterdir())) > 4
    largest = table("o", "summary").filter(agent="s").select("network_id", "max_liability")
    assert dict(largest.rows()) == {"a": 1, "b": 2, "d": 4, "e": 5}
    assert not Path("o/_liability_work").exists()


@pytest.mark.parametrize("money", [[], ["--decimals=2"]])
def test_bills_that_are_held_between_passes_give_the_same_risk(cli, monkeypatch, money):
    cli("generate", "tiered", "--networks=2", "--scenarios=150", "--out=in")
    edges = pl.read_parquet("in/networks.parquet")
    agents = edges.select("network_id", agent="from_agent").unique()
    agents.with_columns(owner=pl.col("agent").str.tail(1)).write_parquet("owners.parquet")
    agents.select("network_id", source="agent", annual_rate=0.1).write_parquet("shocks.parquet")
    given = *FILES, *RULES, *money, "--owners=owners.parquet", "--shocks=shocks.parquet", "--annual"
    cli("run", *given, "--out=held")
    monkeypatch.setattr(Budget, "held_bill_bytes", 0)
    cli("run", *given, "--out=read-again")
    assert_same_rows("held", "read-again")


def test_many_long_paths_are_refused_before_the_solver_starts(cli):
    forks = [(f"j{k}", f"{side}{k}") for k in range(15) for side in "ab"]
    joins = [(f"{side}{k}", f"j{k + 1}") for k in range(15) for side in "ab"]
    chain = [(f"j{k}", f"j{k + 1}") for k in range(15, 1_985)]
    tails, heads = zip(*forks, *joins, *chain, strict=True)
    save("n", {"from_agent": tails, "to_agent": heads, "loss": [1.0] * len(tails)})
    said = cli("run", "--networks=n", "--rule=source-pays", "--out=o", "--dry-run", code=2)
    assert f"{2**15 * 2_000:,} edges in all" in said

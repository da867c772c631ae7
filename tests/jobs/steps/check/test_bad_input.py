"""Bad input: each problem is named with its place, and nothing is published."""

from pathlib import Path

import pytest

from liability_jobs.spec import limits
from tests.jobs.steps.check.bad_inputs import CASES, SCENARIO, TWO, flags
from tests.support import TRIANGLE, save, table


@pytest.mark.parametrize("case", CASES)
def test_each_problem_is_named_by_validate_and_by_run(cli, case):
    tables, message = CASES[case]
    assert message in cli("validate", *flags(tables), code=2)
    assert message in cli("run", *flags(tables), "--out=o", code=2)
    assert not Path("o").exists()


def test_all_problems_come_at_once_with_a_cap(cli):
    names = [f"x{k}" for k in range(40)]
    networks = {
        "from_agent": [*names, "a", "b"],
        "to_agent": [*names, "b", "a"],
        "loss": [*[1] * 41, -1],
    }
    given = flags({"networks": networks, "scenarios": SCENARIO, "shocks": {"source": ["nobody"]}})
    log = cli("validate", *given, code=2)
    for expected in (
        "45 problems",
        "35 more of this kind (self-loop)",
        "cycle",
        "negative",
        "'nobody'",
        "scenarios, row 2",
    ):
        assert expected in log


def test_conflicts_between_distant_files_name_both_rows(cli):
    many = [str(k) for k in range(3000)]
    save("s/a.parquet", {"scenario_id": many, "from_agent": "s", "to_agent": "t", "loss": 1})
    Path("s/b.csv").write_text("scenario_id,from,to,loss\n\n5,s,i,9\n1234,s,t,7\n")
    log = cli("validate", *flags({}), "--scenarios=s", code=2)
    assert "s/b.csv, line 4: conflicting rows: in scenario '1234'" in log
    assert "at s/a.parquet, row 1235" in log


def test_repeated_identical_rows_count_once_with_a_warning(cli):
    tables = {
        "networks": TRIANGLE,
        "scenarios": SCENARIO,
        "shocks": {"source": ["s"], "probability": [0.75]},
    }
    twice = {name: {c: values * 2 for c, values in own.items()} for name, own in tables.items()}
    assert "repeated identical rows, each counted once: 6" in cli("run", *flags(twice), "--out=o")
    assert table("o", "outcomes").select("probability", "total_loss").rows() == [(0.75, 1.0)]


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("AGENTS_PER_NETWORK", "network 'a' has 3 agents; the limit is 1"),
        ("EDGES_PER_NETWORK", "network 'a' has 3 edges; the limit is 1"),
        ("SMALL_TABLE_ROWS", "the networks table has more than 1 rows"),
        ("NETWORKS", "there are over 1 networks"),
        ("SCENARIO_ROWS", "scenarios has more than 1 rows"),
    ],
)
def test_limits_on_inputs(cli, monkeypatch, limit, message):
    given = flags({"networks": TWO, "scenarios": SCENARIO | {"network_id": "a"}})
    cli("validate", *given)
    monkeypatch.setattr(limits, limit, 1)
    assert message in cli("validate", *given, code=2)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (["--rule=shapely"], "did you mean 'shapley'"),
        (["--rule=missing.py:f"], "cannot load"),
        (["--rule=custom"], "go together"),
        (["--draws=5"], "needs --distribution"),
        (["--draws=5", "--distribution=uniform:3,1"], "LOW <= HIGH"),
        (["--draws=5", "--distribution=lognormal:1", "--scenarios=networks"], "not both"),
        (["--networks=networks"], "given twice"),
        (["--seed=1"], "go with --draws"),
        (["--tables=ledgr"], "choose from ledger"),
        (["--shocks=nowhere"], "nowhere: there is no such file"),
        (["--workers=1", "--scheduler=tcp://127.0.0.1:1"], "embedded cluster"),
        (["--memory-limit=lots"], "like 2GB"),
        (["--run-id="], "cannot be a run id"),
        (["--out=networks"], "--out networks"),
    ],
)
def test_wrong_usage(cli, wrong, message):
    assert message in cli("run", *flags({}), "--out=o", *wrong, code=2)


def test_a_neighbour_with_more_scenarios_cannot_make_a_baseline_too_dear(cli):
    networks = TWO | {"loss": ["600000", "1", "600000", "1", "1", "1"]}
    rows = {
        "network_id": list("abb"),
        "scenario_id": list("xxy"),
        "from_agent": "s",
        "to_agent": "i",
        "loss": 5,
    }
    cli("run", *flags({"networks": networks, "scenarios": rows}), "--decimals=12", "--out=o")
    assert len(table("o", "outcomes")) == 3
    only_b = flags({"networks": networks, "scenarios": rows | {"network_id": "b"}})
    assert "network 'a': the losses along a path" in cli(
        "validate", *only_b, "--decimals=12", code=2
    )


def test_output_and_inputs_must_not_contain_each_other(cli):
    save("data/n", TRIANGLE)
    for networks, out in (("data", "data/o"), ("data/*", "data/o"), ("data/*", "data/o/night")):
        assert "lies in the input" in cli("run", f"--networks={networks}", f"--out={out}", code=2)
    cli("run", "--networks=data/n*", "--out=data/o")
    given = (
        "--networks=data/n",
        "--cancellations=data/o/cancellations",
        "--out=data/o",
        "--overwrite",
    )
    assert "lies in --out" in cli("settle", *given, code=2)

"""Bad input: each problem is named with its place, and nothing is published."""

from pathlib import Path

import polars as pl
import pytest

from liability_jobs.spec import limits
from tests.support import TRIANGLE, save, table

SCENARIO = {
    "scenario_id": ["x", "x"],
    "from_agent": ["s", "i"],
    "to_agent": ["t", "t"],
    "loss": [1, 2],
}
TWO = {name: values * 2 for name, values in TRIANGLE.items()} | {"network_id": list("aaabbb")}

CASES = {
    "cycle": (
        {"networks": TRIANGLE | {"from_agent": list("sti"), "to_agent": list("ist")}},
        "cycle, 'i' -> 't' -> 's' -> 'i'",
    ),
    "self-loop": (
        {"networks": TRIANGLE | {"to_agent": list("iti")}},
        "networks, row 3: 'i' -> 'i' is a self-loop",
    ),
    "null id": ({"networks": TRIANGLE | {"to_agent": ["i", None, "t"]}}, "row 2: to_agent is null"),
    "blank id": (
        {"networks": TRIANGLE | {"to_agent": ["i", " ", "t"]}},
        "row 2: to_agent is null or empty",
    ),
    "null network": (
        {"networks": TRIANGLE | {"network_id": ["a", "a", None]}},
        "row 3: network_id is null",
    ),
    "long id": ({"networks": TRIANGLE | {"to_agent": ["i", "x" * 1025, "t"]}}, "over 1,024 bytes"),
    "negative": (
        {"networks": TRIANGLE | {"loss": [1, -4, 2]}},
        "row 2: for the edge 's' -> 't', the loss '-4' is negative",
    ),
    "nan": ({"networks": TRIANGLE | {"loss": [1, float("nan"), 2]}}, "is NaN"),
    "infinite": (
        {"scenarios": SCENARIO | {"loss": [1, float("inf")]}},
        "scenarios, row 2: for the edge 'i' -> 't', the loss 'inf' is infinite",
    ),
    "no baseline": (
        {"networks": TRIANGLE | {"loss": [1, None, 2]}},
        "the loss of the edge 's' -> 't' of network 'default' is missing",
    ),
    "neither loss": (
        {"networks": TRIANGLE | {"loss": [None, 4, 2]}, "scenarios": SCENARIO},
        "scenario 'x' has no loss for the edge 's' -> 'i'",
    ),
    "null in scenario": (
        {"scenarios": SCENARIO | {"loss": [1, None]}},
        "row 2: for the edge 'i' -> 't', the loss is missing",
    ),
    "no rows": ({"networks": {name: [] for name in TRIANGLE}}, "has no rows"),
    "missing column": (
        {"networks": {"from_agent": ["a"], "client": ["b"]}},
        "no column to_agent; its columns are 'from_agent', 'client'",
    ),
    "which network": (
        {"networks": TWO, "scenarios": SCENARIO},
        "no column network_id (there is more than one network)",
    ),
    "unknown network": (
        {"networks": TWO, "shocks": {"network_id": ["A"], "source": ["s"]}},
        "shocks, row 1: the network 'A' is not in the networks table (did you mean 'a'?)",
    ),
    "unknown agent": (
        {"scenarios": SCENARIO | {"from_agent": ["s", "I"]}},
        "row 2: 'I' is not an agent of network 'default' (did you mean 'i'?)",
    ),
    "unknown edge": (
        {"scenarios": SCENARIO | {"to_agent": ["t", "s"]}},
        "row 2: network 'default' has no edge 'i' -> 's'",
    ),
    "unknown scenario": (
        {"scenarios": SCENARIO, "shocks": {"source": ["s"], "scenario_id": ["X"]}},
        "scenario 'X', which network 'default' lacks (did you mean 'x'?)",
    ),
    "sink as source": (
        {"shocks": {"source": ["s", "t"]}},
        "shocks, row 2: the source 't' is a sink",
    ),
    "conflicting edges": (
        {"networks": TRIANGLE | {"to_agent": list("iit")}},
        "row 2: conflicting rows: the loss of 's' -> 'i' is 4.0 here but 1.0 at networks, row 1",
    ),
    "conflicting losses": (
        {"scenarios": SCENARIO | {"from_agent": ["s", "s"]}},
        "loses 2.0 here but 1.0 at scenarios, row 1",
    ),
    "conflicting shocks": (
        {"shocks": {"source": ["s", "s"], "probability": [0.1, 0.2]}},
        "row 2: conflicting rows",
    ),
    "overlapping shocks": (
        {"shocks": {"source": ["s", "s"], "scenario_id": [None, "baseline"]}},
        "in every scenario by another row",
    ),
    "probabilities": ({"shocks": {"source": ["s", "i"], "probability": [0.7, 0.4]}}, "sum to 1.1"),
    "some probabilities": (
        {"shocks": {"source": ["s", "i"], "probability": [0.7, None]}},
        "row 2: the probability is missing",
    ),
}


def flags(tables):
    return [
        f"--{name}={save(name, columns)}"
        for name, columns in ({"networks": TRIANGLE} | tables).items()
    ]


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


def test_networks_that_fail_while_solving_are_skipped_in_one_pass(cli):
    cli("generate", "grid", "--networks=50", "--out=in")
    draws = "--draws=1", "--distribution=uniform:2e5,3e5", "--decimals=12"
    log = cli("run", "--networks=in", *draws, "--on-error=skip", "--out=o", code=3)
    assert (len(table("o", "rejects")), log.count("solving: ")) == (50, 1)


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

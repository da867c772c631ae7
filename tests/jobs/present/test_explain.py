"""`liability explain` shows how a bill came about."""

import re
import shutil
from pathlib import Path

import pytest

from liability_jobs.storage.location import Location
from tests.jobs.input_files import networks_flag
from tests.support import DEMO, EXAMPLES, TRIANGLE, save


def words(text):
    return re.sub(r"\s+", " ", text)


def test_an_event_shows_its_path_weights_sum_and_alternatives(cli):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--decimals=2", "--out=o")
    text = words(cli("explain", "o"))
    assert "1 s i 1.00 2 i t 2.00 total 3.00" in text
    assert "s 0.75 2.25 on 100% of the 2 paths" in text
    assert "i 0.25 0.75 on 50% of the 2 paths, each shared among 2 movers" in text
    assert "weight 0.75 x total loss 3.00 = 2.25" in text
    assert "s i -> t (booked) 3.00 2.2500 t 4.00 3.0000" in text


@pytest.mark.parametrize(
    ("rule", "booked", "otherwise"),
    [("local", 1, 4), ("on-path-equal", 1, 2), ("punish-first", 1, 4), ("custom", 3, 4)],
)
def test_alternatives_under_other_rules(cli, rule, booked, otherwise):
    weights = [f"--custom-weights={save('w', {'agent': ['s'], 'weight': [1]})}"] * (
        rule == "custom"
    )
    cli("run", f"--networks={save('n', TRIANGLE)}", f"--rule={rule}", *weights, "--out=o")
    assert f"(booked) 3 {booked} t 4 {otherwise}" in words(cli("explain", "o"))


def test_scenarios_and_draws_are_recovered_from_the_inputs(cli):
    cli("run", *DEMO, "--decimals=2", "--out=listed")
    text = words(cli("explain", "listed", "--scenario=port-strike", "--source=Mine"))
    assert "Battery plant -> Utility 37,750.50" in text
    cli("run", DEMO[0], "--draws=9", "--distribution=lognormal:1", "--decimals=2", "--out=drawn")
    text = words(cli("explain", "drawn", "--scenario=7", "--source=Mine"))
    assert f"(booked) {re.search(r'total ([0-9,.]+)', text)[1]}" in text


def test_an_agent_gets_her_risk_her_sources_and_her_largest_bill(cli):
    cli("run", *DEMO, "--decimals=2", "--out=o")
    text = words(cli("explain", "o", "--agent=Smelter"))
    assert "Mine 4 986 5,571.43" in text
    assert "For Smelter: weight 0.142857 x total loss 39,000.00 = 5,571.43" in text
    assert "owes nothing" in cli("explain", "o", "--agent=Utility")


def test_inputs_that_are_gone_or_changed_are_not_used(cli):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o")
    save("n", TRIANGLE, loss=[1, 9, 2])
    assert "has changed since the run" in cli("explain", "o")
    Path("n").unlink()
    text = words(cli("explain", "o"))
    assert "is gone" in text
    assert "s 0.75 2.25" in text


def test_a_python_rule_runs_only_when_it_is_named_again(cli):
    shutil.copy(EXAMPLES / "my_rule.py", "rule.py")
    cli("run", f"--networks={save('n', TRIANGLE)}", "--rule=rule.py:split_bill", "--out=o")
    assert "the rule's code is needed" in cli("explain", "o")
    assert "(booked) 3 0.5 t 4 2" in words(cli("explain", "o", "--rule=rule.py:split_bill"))


def test_a_settlement_is_explained_without_alternatives(cli):
    cli(
        "settle",
        DEMO[0],
        f"--cancellations={EXAMPLES}/cancellations.csv",
        "--decimals=2",
        "--out=o",
    )
    text = words(cli("explain", "o", "--scenario=june-fire"))
    assert "Refinery 0.5 12,837.90" in text
    assert "a settlement knows only" in text
    assert "Its largest bill" in cli("explain", "o", "--agent=Mine")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "more than one scenario"),
        (["--scenario=calm"], "more than one source"),
        (["--scenario=clam"], "did you mean 'calm'"),
        (["--agent=Smelt"], "did you mean 'Smelter'"),
        (["--network=x"], "no event with the network 'x'"),
        (["--rule=local"], "it has shapley"),
    ],
)
def test_unclear_questions(cli, flags, message):
    cli("run", *DEMO, "--out=o")
    assert message in cli("explain", "o", *flags, code=2)


class NoCredentialsError(Exception):
    """A store's own kind of failure."""


@pytest.mark.parametrize("step", ["info", "open"])
@pytest.mark.parametrize("failure", [PermissionError, ConnectionError, NoCredentialsError])
def test_explain_and_report_do_without_an_input_that_is_out_of_reach(
    cli, monkeypatch, step, failure
):
    def fail_for_the_input(location, original=getattr(Location, step)):  # noqa: B008
        if location.name == "n":
            raise failure("out of reach")
        return original(location)

    cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o")
    monkeypatch.setattr(Location, step, fail_for_the_input)
    text = words(cli("explain", "o"))
    assert "s 0.75 2.25" in text
    assert "n cannot be read" in text
    cli("report", "o")
    assert "only cancelled edges are drawn" in Path("o.html").read_text()


def test_explain_and_report_do_without_the_package_for_an_inputs_storage(cli):
    cli("run", f"--networks={save('n', TRIANGLE)}", "--out=o")
    record = Path("o/_manifest.json")
    record.write_text(record.read_text().replace(str(Path("n").resolve()), "uninstalled://n"))
    assert "is not shown, as uninstalled://n" in words(cli("explain", "o"))
    cli("report", "o")
    assert "only cancelled edges are drawn" in Path("o.html").read_text()


def test_an_owner_gets_the_sum_of_its_agents_bills_in_all_its_networks(cli):
    """The cheapest paths lose 3 and 30. Group bears the first, and a quarter of the other."""
    edges = {column: values * 2 for column, values in TRIANGLE.items()}
    save("n", edges, loss=[1, 4, 2, 10, 40, 20], network_id=["east"] * 3 + ["west"] * 3)
    sites = {"network_id": ["east", "east", "west"], "agent": ["s", "i", "i"]}
    save("w", sites, owner=["Group"] * 3)
    cli("run", "--networks=n", "--owners=w", "--decimals=2", "--out=o")
    text = words(cli("explain", "o", "--agent=Group"))
    assert "Owner Group, with 3 agents in 2 networks" in text
    assert "west s 1 7.50 7.50 east s 1 3.00 3.00" in text
    assert "Group owes 7.50 in all, for its 1 agent" in text
    event = "--network=east", "--scenario=baseline", "--source=s"
    assert "Group owes 3.00 in all" in words(cli("explain", "o", "--agent=Group", *event))
    assert "did you mean 'Group'" in cli("explain", "o", "--agent=Groop", code=2)


def test_explain_sees_a_deviation_of_one_cent_in_billions(cli):
    given = networks_flag(("s", "x", "60000000000.00"), ("s", "y", "60000000000.01"))
    cli("run", given, "--rule=punish-first", "--decimals=2", "--out=o")
    said = words(cli("explain", "o"))
    assert "x (booked) 60,000,000,000.00 20,000,000,000.0000" in said
    assert "y 60,000,000,000.01 60,000,000,000.0100" in said

"""Settings from flags, the environment and a configuration file."""

from pathlib import Path

import pytest

from tests.support import DEMO, TRIANGLE, manifest, save, table


def test_a_flag_beats_the_environment_which_beats_the_file(cli):
    save("n", {"Vendor": ["a"], "to_agent": ["b"], "loss": [1]})
    Path("c.toml").write_text(
        'networks = "n"\nrule = ["local", "equal"]\ndecimals = 1\nrun_id = "file"\n'
        'overwrite = true\ntables = ["ledger", "outcomes"]\nscheduler = "tcp://127.0.0.1:1"\n'
        '[column]\nfrom_agent = "Vendor"\n'
    )
    environment = {
        "LIABILITY_DECIMALS": "2",
        "LIABILITY_RUN_ID": "environment",
        "LIABILITY_WORKERS": "1",
    }
    cli("run", "--config=c.toml", "--out=o", "--decimals=3", env=environment)
    found = manifest("o")
    assert (found["run_id"], found["settings"]["decimals"]) == ("environment", 3)
    assert (found["settings"]["rules"], found["settings"]["tables"]) == (
        ["equal", "local"],
        ["ledger", "outcomes"],
    )
    cli("validate", "--config=c.toml", "--workers=1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("decimal = 2", "did you mean 'decimals'"),
        ("decimals =", "not TOML"),
        ("decimals = 2.5", "not a valid"),
        ("shocks = ['a', 'b']", "one value"),
    ],
)
def test_a_wrong_configuration_is_named(cli, content, message):
    Path("c.toml").write_text(content)
    assert message in cli("run", DEMO[0], "--config=c.toml", "--out=o", code=2)


def test_repeated_lists_of_tables_are_joined(cli):
    lists = "--tables=ledger,sources", "--tables=weights"
    cli("run", f"--networks={save('n', TRIANGLE)}", *lists, "--out=o")
    assert set(manifest("o")["tables"]) == {"ledger", "sources", "weights"}


def test_a_column_named_in_the_environment_may_have_spaces(cli):
    save("n", {"Sold by": ["a"], "Sold to whom": ["b"], "loss": [5]})
    mapping = "from_agent=Sold by to_agent=Sold to whom"
    cli("run", "--networks=n", "--out=o", env={"LIABILITY_COLUMN": mapping})
    assert table("o", "cancellations")["from_agent", "to_agent"].rows() == [("a", "b")]

"""What `propose` accepts, and what `--inputs` supplies."""

from pathlib import Path

import pytest

from liability_jobs import InputError, propose, run_tables
from tests.jobs.agreement.propose.proposals import LOST, STEEP
from tests.jobs.brute_force import frame
from tests.support import manifest


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spreads": []}, "--spreads takes"),
        ({"spreads": [-1]}, "--spreads takes"),
        ({"draws": 1e3}, "a whole number"),
        ({"rule": "shapley"}, "designed, robust, pro-rata"),
        ({"inputs": STEEP.drop("loss")}, "loss"),
        ({"inputs": "nowhere.xlsx"}, "no such file"),
        ({"inputs": {"networks": STEEP, "reports": STEEP}}, "no table 'reports'"),
        (
            {
                "inputs": {"networks": STEEP, "members": frame("party", [("s",)])},
                "rule": "pro-rata",
            },
            "every firm",
        ),
    ],
)
def test_a_bad_request_writes_nothing(options, message):
    with pytest.raises(InputError, match=message):
        propose(**{"inputs": STEEP, "out": "p"} | options)
    assert not Path("p").exists()


def test_inputs_supplies_what_the_command_can_use_and_no_flag_gives(cli):
    Path("in/Scenarios").mkdir(parents=True)
    STEEP.write_csv("in/Networks.csv")
    LOST.write_parquet("in/Scenarios/part.parquet")
    LOST.write_csv("in/cancellations.csv")
    frame("agent owner", [("s", "G")]).write_csv("in/owner.csv")
    frame("party factor", [("s", 0.5)]).write_csv("in/terms.csv")
    log = cli("run", "--inputs=in", "--out=o")
    assert "using Networks.csv, Scenarios; not using cancellations.csv, owner.csv, terms.csv" in log
    assert "'owner.csv' is not used, but is named nearly like the owners table" in log
    cli("settle", "--inputs=in", "--rule=designed", "--owners=in/owner.csv", "--out=s", code=2)
    cli("settle", "--inputs=in", "--rule=designed", "--out=s")
    assert set(manifest("s")["inputs"]) == {"networks", "cancellations", "terms"}
    assert len(run_tables(inputs="in", draws=3, distribution="lognormal:1")["outcomes"]) == 3
    assert "there is no networks table" in cli("run", "--inputs=in/Scenarios", "--out=x", code=2)
    STEEP.write_parquet("in/networks.parquet")
    assert "has both 'Networks.csv' and 'networks.parquet'" in cli(
        "validate", "--inputs=in", code=2
    )

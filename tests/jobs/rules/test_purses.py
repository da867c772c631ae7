"""What the games of owners, members and reports share: tasks, refusals and `explain`."""

import polars as pl
import pytest

from liability_jobs import InputError, Result, run_tables
from tests.jobs.brute_force import frame
from tests.jobs.rules.games import GROUP, GROUP_OWNERS, World, random_reports
from tests.jobs.small_tasks import shrink_tasks
from tests.support import assert_same_rows, manifest


def test_small_tasks_give_the_same_rows(monkeypatch):
    world = World(11, networks=8)
    members = frame("network_id party", world.parties[::2])
    options = world.options | {"members": members, "reports": random_reports(world)[0]}
    options |= {"rules": ["shapley", "owner-local"], "annual": True, "run_id": "r"}
    run_tables(**options, out="whole")
    shrink_tasks(monkeypatch, 5e-5)
    run_tables(**options, out="split")

    assert manifest("split")["tables"]["ledger"]["files"] > 1
    assert_same_rows("whole", "split")
    Result("split").verify()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": frame("party", [("ss",)])}, r"row 1: 'ss' is not a party"),
        ({"members": frame("party", [("s",)]), "owners": GROUP_OWNERS}, "a party is an owner"),
        ({"members": frame("party", [("s",)]), "rules": "pro-rata"}, "does not go with --members"),
        ({"reports": GROUP, "rules": "externality"}, "does not go with --reports"),
        ({"reports": GROUP.with_columns(reporter=pl.lit("t"))}, "row 1: the reporter 't' is no"),
        ({"reports": frame("from to loss", [("s", "t", 1)])}, "row 1: "),
        ({"reports": frame("from to loss", [("s", "a", -1)])}, "row 1: .*negative"),
        ({"reports": frame("from to loss", [("s", "a", 1), ("s", "a", 2)])}, "row 2: conflicting"),
        ({"reports": GROUP.with_columns(scenario_id=pl.lit("x"))}, "in scenario 'x', which"),
        ({"draws": 5, "distribution": "lognormal:1,1.5"}, "0 <= RHO <= 1"),
        (
            {
                "members": frame("party", [("a",)]),
                "rules": "custom",
                "custom_weights": frame("agent weight", [("s", 1)]),
            },
            "every member it reaches has weight 0",
        ),
    ],
)
def test_bad_rows_and_flags_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_tables(GROUP, **options)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--rule=owner-local", "--owners=owners"], "s b -> t (booked) 52 2 a -> t 101 101"),
        (["--rule=pro-rata"], "s b -> t (booked) 52 0.5148515 a -> t 101 49.51485"),
        (["--members=members"], "For s: weight 0.666667 x pooled loss 1 = 0.6666667"),
        (["--members=members"], "s a -> t (booked) 101 0.6666667 b -> t 52 34.66667"),
        (["--reports=reports"], "reported losses: mover"),
        (["--reports=reports", "--decimals=0"], "s a -> t (booked) 11 5.50 b -> t 52 26.00"),
    ],
)
def test_explain_shows_what_each_mover_minded(flags, expected, cli):
    GROUP.write_parquet("networks")
    GROUP_OWNERS.write_parquet("owners")
    frame("party", [("s",), ("b",)]).write_parquet("members")
    frame("from to loss", [("a", "t", 10)]).write_parquet("reports")
    cli("run", "--networks=networks", *flags, "--out=o")
    assert expected in " ".join(cli("explain", "o").split())

"""Several contracts between two agents."""

from random import Random

import polars as pl
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.support import TRIANGLE

NETWORKS = frame(
    "from_agent to_agent contract_id loss",
    [("s", "i", "ore", 2), ("s", "i", "coal", 1), ("s", "t", None, 9), ("i", "t", "steel", 3)],
)

LOSSES = "scenario_id from_agent to_agent contract_id loss"


@pytest.mark.parametrize("decimals", [None, 2])
def test_a_pair_plays_as_one_edge_with_its_cheapest_contract(decimals):
    random = Random(0)
    pairs = brute_force.mixed_graphs(random, 20)
    tables, _ = brute_force.random_events(random, pairs)
    edge = "network_id from_agent to_agent"
    contracts = [
        (*pair, name)
        for pair in tables["networks"].select(edge.split()).rows()
        for name in random.sample(["10", "9", "B", "a"], random.randint(1, 3))
    ]
    scenarios = frame(
        f"scenario_id {edge} contract_id loss",
        ((scenario, *own, random.randint(0, 3)) for scenario in "xyz" for own in contracts),
    )
    options = {"shocks": tables["shocks"], "cycles": "follow", "decimals": decimals}
    options["rules"] = ["shapley", "degree", "local"]
    found = run_tables(frame(f"{edge} contract_id", contracts), scenarios, **options)

    keys = f"scenario_id {edge}"
    cheapest = {key: min(own) for key, own in grouped(scenarios, keys, "loss contract_id").items()}
    merged = frame(f"{keys} loss", ((*key, loss) for key, (loss, _) in cheapest.items()))
    for name, rows in run_tables(tables["networks"], merged, **options).items():
        assert found[name].select(rows.columns).sort(pl.all()).equals(rows.sort(pl.all())), name
    for key, cancelled in grouped(found["cancellations"], keys, "loss contract_id").items():
        assert set(cancelled) == {cheapest[key]}


def test_a_scenario_may_leave_the_id_out_where_a_pair_has_one_contract():
    scenarios = frame(LOSSES, [("x", "s", "i", "coal", 5), ("x", "i", "t", None, 4)])
    steps = run_tables(NETWORKS, scenarios)["cancellations"].sort("step")
    assert steps.select("contract_id", "loss").rows() == [("ore", 2), ("steel", 4)]


def test_only_networks_with_contract_ids_get_the_column():
    assert "contract_id" not in run_tables(pl.DataFrame(TRIANGLE))["cancellations"].columns


def test_each_contract_has_its_own_draw_and_a_single_one_draws_as_without_an_id():
    options = {"draws": 2000, "distribution": "uniform:0,1"}
    networks = NETWORKS.filter(pl.col("contract_id").is_not_null())
    steps = run_tables(networks, **options)["cancellations"].sort("scenario_id")
    plain = run_tables(networks.select("from_agent", "to_agent").unique(), **options)
    before = plain["cancellations"].sort("scenario_id").filter(step=2)
    assert steps.filter(step=2)["loss"].equals(before["loss"])
    # The smaller of two independent uniform draws has the mean 1/3.
    assert steps.filter(step=1)["loss"].mean() == pytest.approx(1 / 3, abs=0.02)
    assert (steps.filter(step=1)["contract_id"] == "ore").mean() == pytest.approx(0.5, abs=0.04)


def test_settle_books_the_contract_that_was_cancelled_though_it_is_not_the_cheapest():
    found = settle_tables(
        NETWORKS, frame(LOSSES, [("x", "s", "i", "ore", 5), ("x", "i", "t", None, 3)])
    )
    assert found["cancellations"].sort("step")["contract_id"].to_list() == ["ore", "steel"]
    assert dict(found["ledger"].select("agent", "liability").rows()) == {"s": 6, "i": 2}


def test_the_error_for_a_pair_with_two_losses_names_the_column_that_helps():
    with pytest.raises(InputError, match=r"row 2: conflicting rows.*column contract_id"):
        run_tables(NETWORKS.drop("contract_id"))


@pytest.mark.parametrize(
    ("contract", "message"),
    [(None, "has 2 contracts; give a contract_id"), ("coall", r"no contract 'coall'.*mean 'coal'")],
)
def test_a_scenario_must_name_one_of_a_pairs_contracts(contract, message):
    with pytest.raises(InputError, match=message):
        run_tables(NETWORKS, frame(LOSSES, [("x", "s", "i", contract, 5)]))


def test_two_contracts_of_a_pair_that_has_one_are_not_taken_for_a_repeat():
    networks = pl.DataFrame({"from": ["s"], "to": ["t"]})
    lost = pl.DataFrame({"from": "s", "to": "t", "loss": 5, "contract_id": ["PO1", "PO2"]})
    with pytest.raises(InputError, match="'PO2' is a second contract"):
        settle_tables(networks, lost.with_columns(scenario_id=pl.lit("fire")), branching=True)
    apart = settle_tables(networks, lost.with_columns(scenario_id=pl.Series(["fire", "flood"])))
    assert apart["ledger"]["liability"].sum() == 10

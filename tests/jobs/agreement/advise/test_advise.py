"""`advise`, against the runs whose choices it must give."""

import json
import math
from pathlib import Path

import polars as pl
import pytest
from scipy.stats import norm

from liability_jobs import InputError, advise, propose, run_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.agreement.propose.proposals import FEW, sheets
from tests.jobs.agreement.written import write_agreement
from tests.jobs.brute_force import frame, grouped
from tests.jobs.rules.games import World
from tests.support import FIXTURES, snapshot

COLUMNS = "from_agent to_agent loss"
# Mill cannot tell A from B, unless they report.
FORK = frame(COLUMNS, [("Mill", "A", 10), ("Mill", "B", 10), ("A", "X", 90), ("B", "X", 90)])


def routes(tables):
    steps = tables["cancellations"].filter(rule="designed").sort("step")
    found = grouped(steps, "network_id source", "to_agent")
    return {key: [key[1], *(agent for (agent,) in path)] for key, path in found.items()}


def signed_world(seed, has_members, has_cycles):
    """Return random networks with ties and owners, and their agreement with a random playbook."""
    world = World(seed, networks=6, has_cycles=has_cycles)
    members = [party for party in world.parties if world.random.random() < 0.5]
    playbook = [
        (name, agent, world.random.randint(0, 5))
        for k, (name, graph) in enumerate(world.graphs.items())
        for agent in oracles.movers(graph)
        if not (has_cycles and k % 2)
    ]
    today = world.options["scenarios"].filter(scenario_id="1")
    shocks = world.options["shocks"].select("network_id", "source")
    return world, write_agreement(world, members if has_members else [], playbook), today, shocks


@pytest.mark.parametrize("has_members", [False, True])
def test_reports_on_all_contracts_give_the_route_of_a_run(has_members):
    _, agreement, today, shocks = signed_world(3, has_members, has_cycles=True)
    played = routes(run_tables(None, today, shocks, agreement=agreement))
    today.write_csv("today.csv")
    for (network, source), route in played.items():
        advice = advise(source, agreement, network=network, reports="today.csv")
        assert (advice.cancel, advice.route) == (route[1], route)
        if len(route) > 2:
            later = advise(
                route[-2], agreement, network=network, reports="today.csv", after=route[:-2]
            )
            assert later.route == route[-2:]
    assert len(played) > 15


@pytest.mark.parametrize("has_members", [False, True])
def test_reports_on_its_own_contracts_alone_give_the_playbooks_choice(has_members):
    _, agreement, today, shocks = signed_world(4, has_members, has_cycles=False)
    for network, source in shocks.rows():
        own = today.filter(network_id=network, from_agent=source)
        shock = shocks.filter(network_id=network, source=source)
        (route,) = routes(
            run_tables(None, own, shock, agreement=agreement, playbook=agreement)
        ).values()
        advice = advise(source, agreement, network=network, reports=own)
        assert (advice.cancel, advice.route) == (route[1], route)


def test_a_report_revises_only_the_knock_ons_upstream_of_it():
    edges = frame(COLUMNS, [*FORK.rows(), ("A", "Y", 100), ("B", "Y", 100), ("Y", "Z", 0)])
    agreement = propose(edges, "p", spreads=[0.5], draws=200).agreement
    playbook = {agent: knock_on for _, agent, knock_on in sheets(agreement)["playbook"]}
    advice = advise("Mill", agreement, reports=frame(COLUMNS, [("B", "X", 60)]))
    knock_ons = dict(advice.options["to_agent", "knock_on"].rows())
    assert knock_ons["A"] == playbook["A"]
    # This is the mean of the lesser of 60 and a lognormal loss of mean 100, by Black's formula.
    upper = (math.log(100 / 60) + 0.125) / 0.5
    assert knock_ons["B"] == pytest.approx(
        100 * norm.cdf(-upper) + 60 * norm.cdf(upper - 0.5), rel=0.005
    )
    # By Margrabe's formula, this is the mean of the lesser of two lognormal losses.
    both = 0.5 * math.sqrt(2)
    upper = math.log(100 / 90) / both + both / 2
    assert playbook["A"] == pytest.approx(
        100 * norm.cdf(-upper) + 90 * norm.cdf(upper - both), rel=0.015
    )
    assert advice.route == ["Mill", "B", "X"]


@pytest.fixture(scope="module")
def fork(tmp_path_factory):
    return propose(FORK, tmp_path_factory.mktemp("fork") / "p", currency="EUR", **FEW).agreement


@pytest.mark.parametrize(
    ("reporters", "knock_on"), [({"A": 20}, 20), ({"X": 20}, 20), ({"A": 20, "X": 20.01}, 20.005)]
)
def test_one_sides_report_stands_and_two_count_by_their_mean(fork, reporters, knock_on):
    rows = [("A", "X", float(loss), reporter) for reporter, loss in reporters.items()]
    advice = advise("Mill", fork, reports=frame(f"{COLUMNS} reporter", rows))
    assert advice.options.row(0) == ("A", None, 10, knock_on)


def test_the_command_answers_in_words_or_json_and_leaves_nothing_behind(fork, cli, monkeypatch):
    monkeypatch.delattr("distributed.Client")
    Path("today.csv").write_text("Supplier;Customer;Loss\nB;X;12,50\n")
    before = snapshot("."), snapshot(Path(fork).parent)
    flags = "advise", "Mill", f"--agreement={fork}", "--reports=today.csv"
    assert "Mill should cancel its contract with B." in cli(*flags)
    answer = json.loads(cli(*flags, "--log-format=json").splitlines()[-1])
    assert (answer["cancel"], answer["route"]) == ("B", ["Mill", "B", "X"])
    assert answer["options"][0] == {
        "to_agent": "B",
        "contract_id": None,
        "loss": 10,
        "knock_on": 12.5,
    }
    assert (snapshot("."), snapshot(Path(fork).parent)) == before


def test_each_contract_with_a_customer_is_an_option():
    rows = [("s", "i", "x", 5), ("s", "i", "y", 3), ("s", "t", "z", 6), ("i", "t", "w", 2)]
    edges = frame("from to contract_id loss", rows)
    advice = advise("s", propose(edges, "p", rule="pro-rata", **FEW).agreement)
    assert advice.options.rows() == [("i", "y", 3, 2), ("t", "z", 6, 0), ("i", "x", 5, 2)]
    assert "should cancel its contract y with i" in str(advice)


def test_an_agreement_of_release_1_2_is_advised_on_by_its_listed_losses():
    agreement = FIXTURES.with_name("release-1.2.0") / "agreement.xlsx"
    graph = {(tail, head): loss for _, tail, head, loss in sheets(agreement)["networks"]}
    paths = brute_force.simple_paths(graph, "Recycler", "Wire mill")
    cheapest = min(paths, key=lambda path: oracles.total(graph, path))
    advice = advise("Wire mill", agreement, after=["Recycler"])
    assert advice.route == list(cheapest[1:])
    assert "Recycler" not in advice.options["to_agent"]
    assert "Recycler" in advise("Wire mill", agreement).options["to_agent"]
    with pytest.raises(InputError, match="'Copper group' owns 'Mine' and 'Smelter'; name the site"):
        advise("Copper group", agreement)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agent": "mill"}, r"has no agent 'mill' \(did you mean 'Mill'"),
        ({"agent": "X"}, "'X' has no contract to cancel"),
        ({"agent": 7}, "give text"),
        ({"network": "other"}, "the network 'other' is not"),
        ({"agent": "A", "after": "B"}, "cannot go on from 'B' to 'A'"),
        ({"agent": "A", "after": ["Mil"]}, "'Mil' is not an agent"),
        ({"reports": "nowhere.csv"}, "nowhere.csv: there is no such file"),
        ({"reports": frame(COLUMNS, [("A", "B", 1)])}, "reports, row 1: .*'A' -> 'B'"),
        ({"reports": frame(COLUMNS, [("A", "X", -1)])}, "row 1: .*negative"),
        (
            {"reports": frame(COLUMNS, [("A", "X", "$5")])},
            r"in \$, but they would be booked as EUR",
        ),
        ({"reports": FORK.with_row_index("scenario_id")}, "keep only today's"),
        ({"reports": FORK.clear(), "strict": True}, "--strict refuses"),
    ],
)
def test_what_cannot_be_advised_on_is_refused(fork, options, message):
    with pytest.raises(InputError, match=message):
        advise(**{"agent": "Mill", "agreement": fork} | options)


def test_an_agent_of_several_networks_needs_its_network():
    edges = pl.concat([FORK.with_columns(network_id=pl.lit(name)) for name in ("north", "south")])
    agreement = propose(edges, "p", rule="pro-rata", **FEW).agreement
    with pytest.raises(InputError, match="'north' and 'south'; choose one with --network"):
        advise("Mill", agreement)
    assert advise("Mill", agreement, network="south").cancel == "A"

"""Firms that pay for several agents."""

from collections import Counter, defaultdict
from fractions import Fraction
from random import Random

import polars as pl
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame
from tests.support import TRIANGLE

RULES = ["shapley", "equal", "local"]
CHAIN = frame("from_agent to_agent loss", [("Mine", "Smelter", 3), ("Smelter", "Utility", 5)])


@pytest.mark.parametrize("decimals", [None, 1])
def test_an_owners_measures_are_those_of_her_summed_bill(decimals):
    random = Random(0)
    graphs = brute_force.mixed_graphs(random, 12)
    tables, events = brute_force.random_events(random, graphs)
    agents = [(name, agent) for name in graphs for agent in brute_force.agents_of(graphs[name])]
    owned = {key: random.choice("XY") for key in agents if random.random() < 0.7}
    owners = frame("network_id agent owner", ((*key, owner) for key, owner in owned.items()))
    owner_of = {key: key[1] for key in agents} | owned
    found = run_tables(**tables, owners=owners, rules=RULES, cycles="follow", decimals=decimals)

    bills = defaultdict(list)
    for event in events:
        for rule in RULES:
            owed = event.played(rule)[1]
            summed = Counter()
            if decimals:
                owed = oracles.rounded(owed, decimals)
            for agent, amount in owed.items():
                summed[owner_of[event.network, agent]] += Fraction(amount)
            for owner, amount in summed.items():
                bills[event.network, rule, owner].append((amount, event.probability))

    assert sorted(found["owners"].drop("run_id").rows()) == sorted(
        (*key, owner) for key, owner in owner_of.items()
    )
    keys = found["owner_summary"].select("network_id", "rule", "owner").rows()
    assert sorted(keys) == sorted({(n, r, o) for (n, _), o in owner_of.items() for r in RULES})
    for key, row in zip(keys, found["owner_summary"].rows(named=True), strict=True):
        expected = oracles.risk(bills[key])
        assert {name: row[name] for name in expected} == pytest.approx(expected), key


def test_an_owners_standard_error_is_that_of_her_summed_bill():
    owners = frame("agent owner", [("Mine", "Group"), ("Smelter", "Group")])
    found = run_tables(CHAIN, owners=owners, rules="local", draws=400, distribution="lognormal:1")
    error = found["owner_summary"].filter(owner="Group")["standard_error"].item()
    assert error == pytest.approx(found["outcomes"]["total_loss"].std() / 20)


def test_owners_change_no_agents_choice_or_bill():
    owners = frame("agent owner", [("s", "Group"), ("i", "Group")])
    options = {"rules": RULES, "draws": 30, "distribution": "uniform:0,9"}
    owned = run_tables(pl.DataFrame(TRIANGLE), owners=owners, **options)
    for name, rows in run_tables(pl.DataFrame(TRIANGLE), **options).items():
        assert owned[name].sort(pl.all()).equals(rows.sort(pl.all())), name


def test_a_row_with_no_network_holds_in_every_network_that_has_the_agent():
    networks = frame(
        "network_id from to loss", [(1, "a", "b", 1), (2, "c", "a", 1), (3, "c", "b", 1)]
    )
    owners = frame("network_id agent owner", [(None, "a", "Group"), ("3", "c", "Group")])
    found = run_tables(networks, owners=owners)["owners"].filter(owner="Group")
    assert sorted(found.select("network_id", "agent").rows()) == [
        ("1", "a"),
        ("2", "a"),
        ("3", "c"),
    ]


def test_a_settlement_is_paid_between_owners():
    """Mine and Smelter owe 4 each. Smelter has already borne 3, and Utility 5."""
    owners = frame("agent owner", [("Mine", "Group"), ("Smelter", "Group")])
    found = settle_tables(CHAIN, CHAIN.with_columns(scenario_id=pl.lit("x")), owners=owners)
    assert dict(found["ledger"].select("agent", "liability").rows()) == {"Mine": 4, "Smelter": 4}
    for name in ("transfers", "net_transfers"):
        assert found[name].select("payer", "payee", "amount").rows() == [("Group", "Utility", 5)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(None, "Smelterr", "X")], r"row 1: 'Smelterr' is not an agent.*did you mean 'Smelter'"),
        ([("default", "Smelterr", "X")], r"row 1: .*'Smelterr'.*did you mean 'Smelter'"),
        ([("defualt", "Smelter", "X")], r"row 1: .*'defualt'"),
        (
            [(None, "Mine", "X"), (None, "Mine", "Y")],
            r"row 2: conflicting rows: the owner of 'Mine'",
        ),
        ([(None, "Mine", "X"), (None, "Smelter", None)], r"row 2: .*owner"),
    ],
)
def test_bad_owners_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        run_tables(CHAIN, owners=frame("network_id agent owner", rows))

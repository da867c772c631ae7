"""`design` over several views, with members, and under rounding."""

import json
from collections import Counter
from random import Random

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

from liability_jobs import InputError, run_tables
from tests.jobs import brute_force
from tests.jobs.brute_force import frame

RULES = ["shapley", "local"]
SPREADS = (0.5, 0.25, 1)
EDGES = [("s", "i", 1), ("s", "t", 4), ("i", "t", 9)]
DETOUR = frame("from to loss", EDGES)


def spread(sigma, draws=2000):
    return {"draws": draws, "distribution": f"lognormal:{sigma}"}


def design(networks, views, **options):
    results = [
        run_tables(networks, **view, **options, rules=RULES, out=f"view{k}")
        for k, view in enumerate(views)
    ]
    return results[0].design(views=results[1:]), results


def savings(networks, terms, view, **options):
    """Each party's baseline, and what it pays with its fee, from a real run under the terms."""
    tables = run_tables(networks, **view, **options, rules=["designed", "local"], terms=terms)
    means = tables["summary"].pivot("rule", index=["network_id", "agent"], values="mean_liability")
    rows = terms.join(means, left_on=["network_id", "party"], right_on=["network_id", "agent"])
    return rows.select("network_id", "party", "local", paid=pl.col("designed") + pl.col("fee"))


def bound(results):
    """The highest G of a linear program in which each source's shares are free."""
    weights = results[0]["weights"].filter(rule="shapley").collect()["source", "agent"].rows()
    agents = sorted({a for _, a in weights})
    sources = sorted({s for s, _ in weights})
    rows = []
    limits = []
    for result in results:
        lost = dict(
            result["source_risk"].filter(rule="shapley").collect()["source", "expected_loss"].rows()
        )
        before = dict(
            result["summary"].filter(rule="local").collect()["agent", "mean_liability"].rows()
        )
        for agent in agents:
            shares = [lost[s] * (a == agent) for s, a in weights]
            rows.append([*shares, *(a == agent for a in agents), before[agent]])
            limits.append(before[agent])
    sums = [[s == source for s, _ in weights] + [0] * (len(agents) + 1) for source in sources]
    sums.append([0] * len(weights) + [1] * len(agents) + [0])
    free = [(0, 1)] * len(weights) + [(None, None)] * (len(agents) + 1)
    goal = [0] * (len(free) - 1) + [-1]
    return linprog(goal, rows, limits, sums, [1] * len(sources) + [0], free).x[-1]


def test_terms_for_three_spreads_hold_in_each_and_stay_under_the_linear_programs_bound(cli):
    cli("generate", "hourglass", "--out=in")
    networks = pl.read_parquet("in/networks.parquet")
    networks = networks.with_columns(loss=np.random.default_rng(0).lognormal(0, 0.6, len(networks)))
    views = [spread(sigma) for sigma in SPREADS]
    found, results = design(networks, views, tables="summary,comparison,weights,source_risk")
    group = max(found.facts["groups"], key=lambda group: len(group["parties"]))
    assert 0.6 * bound(results) < group["gain"] <= bound(results)
    assert abs(found.terms["fee"].sum()) < 1e-12
    shares = []
    for view in views:
        rows = savings(networks, found.terms, view, tables="summary")
        assert (rows["paid"] <= (1 - group["gain"]) * rows["local"] + 1e-12).all()
        shares.append(
            rows.select(pl.when(pl.col("local") > 0).then(1 - pl.col("paid") / pl.col("local")))
        )
    least = pl.min_horizontal(*(rows.to_series() for rows in shares))
    assert found.terms["least_gain"].to_list() == pytest.approx(
        pl.select(least).to_series().to_list()
    )
    alone = savings(networks, results[0].design().terms, views[1], tables="summary")
    assert (alone["paid"] > alone["local"] + 1e-9).sum() > 10


@pytest.mark.parametrize("decimals", [None, 0])
def test_on_random_networks_each_group_keeps_its_own_promise_and_its_own_fees(decimals):
    random = Random(2)
    graphs = brute_force.mixed_graphs(random, 16)
    for graph in graphs.values():  # A first supplier, for the shock.
        graph["first", min(i for i, _ in graph if brute_force.simple_paths(graph, i))] = 1
    networks = brute_force.networks_table(graphs).with_columns(pl.col("loss") * 100 + 3)
    networks = networks.select(
        network_id=pl.col("network_id").str.slice(-1),
        **{end: pl.col("network_id") + pl.col(end) for end in ("from_agent", "to_agent")},
        loss="loss",
    )
    views = [spread(0.5, 300), spread(1, 300)]
    options = {"cycles": "follow", "decimals": decimals}
    found, _ = design(networks, views, **options)
    groups = found.facts["groups"]
    assert len(groups) >= 16
    fees = dict(found.terms["party", "fee"].rows())
    assert max(abs(sum(map(fees.get, group["parties"]))) for group in groups) < 1e-9
    gain = {party: group["gain"] for group in groups for party in group["parties"]}
    assert Counter(np.sign(list(gain.values())))[1] > 10
    for view in views:
        for _, party, before, paid in savings(networks, found.terms, view, **options).rows():
            if gain[party]:
                assert paid <= (1 - gain[party]) * before + 1e-9


def test_a_group_with_nothing_to_save_has_no_gain_and_spoils_no_other():
    networks = frame("from to loss", [*EDGES, ("x", "y", 5), ("y", "z", 2)])
    found, _ = design(networks, [spread(0.25), spread(0.5)])
    gains = {group["parties"][0]: group["gain"] for group in found.facts["groups"]}
    assert gains["x"] == 0
    assert gains["i"] > 0.4
    assert found.is_found


def test_where_no_terms_exist_the_verdict_names_the_losers_and_pro_rata(cli):
    """All that is lost is a's in one view and b's in the other, and no fee suits both."""
    for name, (first, second) in {"one": (10, 1), "two": (1, 10)}.items():
        run_tables(
            frame("from to loss", [("a", "b", first), ("b", "c", second)]), rules=RULES, out=name
        )
    verdict = " ".join(cli("design", "one", "two", "--out=t.csv", code=3).split())
    assert "No terms were found. Do not sign" in verdict
    assert "a two 1.00 5.50" in verdict
    assert "b one 1.00 5.50" in verdict
    assert "pro-rata" in verdict
    assert "saves at least" not in verdict
    assert pl.read_csv("t.csv")["least_gain"].min() == pytest.approx(-4.5)
    assert "--min-gain 0 is above" in cli(
        "design", "one", "two", "--out=t.csv", "--min-gain=0", code=2
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"networks": frame("from to loss", EDGES[::2])}, "their contracts"),
        ({"networks": frame("from to loss", EDGES[:1])}, "their networks or agents"),
        ({"owners": frame("agent owner", [("s", "G")])}, "their owners"),
        ({"members": frame("party", [("s",)])}, "their members"),
        ({"shocks": frame("source probability", [("s", 0.5)])}, r"probability .* \(1 and 0.5\)"),
        ({"shocks": frame("source annual_rate", [("s", 0.5)]), "annual": True}, "--annual"),
    ],
)
def test_views_must_be_of_one_agreement(other, message):
    first = run_tables(DETOUR, rules=RULES, out="one")
    second = run_tables(**{"networks": DETOUR} | other, rules=RULES, out="two")
    with pytest.raises(InputError, match=message):
        first.design(views=[second])


def test_the_baseline_of_a_group_is_owner_local_and_local_alone_is_warned_of():
    edges = frame("from to loss", [("s", "a", 1), ("s", "b", 2), ("a", "t", 100), ("b", "t", 50)])
    owners = frame("agent owner", [("s", "G"), ("a", "G")])
    naive = run_tables(edges, owners=owners, rules=RULES, out="naive").design()
    assert "saving may be overstated" in str(naive)
    true = run_tables(edges, owners=owners, rules=[*RULES, "owner-local"], out="true").design()
    assert true.facts["saving"] == 0
    assert dict(true.terms["party", "mean_local"].rows()) == {"G": 2, "b": 50, "t": 0}
    assert "overstated" not in str(true)
    assert "liability-" not in str(true)


@pytest.mark.parametrize("decimals", [None, 0])
def test_terms_are_for_the_members_alone(decimals):
    edges = frame("from to loss", [("s", "i", 1), ("s", "x", 4), ("i", "t", 19), ("x", "t", 7)])
    options = {
        "members": frame("party", [("s",), ("i",)]),
        "decimals": decimals,
        **spread(0.5, 200),
    }
    found = run_tables(edges, **options, rules=RULES, out="o").design()
    assert found.terms["party"].to_list() == ["i", "s"]
    rows = savings(edges, found.terms, options)
    assert rows["paid"].to_list() == pytest.approx(
        (found.terms["mean_designed"] + found.terms["fee"]).to_list()
    )
    assert (rows["paid"] < 0.85 * rows["local"]).all()
    assert "Outsiders pay" in str(found)


def test_a_pool_that_loses_to_an_outsider_with_two_sites_has_no_terms(cli):
    """In the pool, m would pass the shock on to the outsider's b, who therefore heads it off."""
    edges = [("a", "m", 1), ("a", "n", 2), ("m", "k", 1), ("m", "b", 2)]
    edges += [("k", "t", 5), ("b", "t", 10), ("n", "t", 50)]
    run_tables(
        frame("from to loss", edges),
        owners=frame("agent owner", [("a", "G"), ("b", "G")]),
        members=frame("party", [("m",), ("k",), ("n",)]),
        rules=["shapley", "owner-local"],
        out="o",
    )
    assert "what the members pay rises from 6.00" in cli("design", "o", "--out=t.csv", code=3)
    facts = json.loads(cli("design", "o", "--out=t.csv", "--log-format=json", code=3))
    assert facts["losers"]


@pytest.mark.parametrize("annual", [False, True])
def test_the_bad_cases_are_those_of_a_real_run_under_the_terms(annual):
    edges = frame("from to loss", [*EDGES, ("r", "i", 2), ("r", "s", 30)])
    shocks = frame(
        "source annual_rate" if annual else "source probability", [("s", 0.05), ("r", 0.03)]
    )
    options = {
        "shocks": shocks,
        "annual": annual,
        "scenarios": frame(
            "scenario_id from to loss",
            [("a", "s", "t", 4), ("b", "s", "t", 90), ("b", "i", "t", 90)],
        ),
    }
    found = run_tables(edges, **options, rules=RULES, out="o").design()
    tables = run_tables(edges, **options, rules="designed", terms=found.terms)
    tails = (
        tables["annual"].filter(return_period=200)["agent", "total_tvar"]
        if annual
        else tables["summary"]["agent", "tvar_99"]
    )
    fees = dict(found.terms["party", "fee"].rows())
    worse = found.facts["worse_bad_cases"]
    assert worse
    for row in worse:
        assert row["after"] == pytest.approx(
            dict(tails.rows())[row["party"]] + fees[row["party"]], rel=2e-3
        )


def test_a_party_with_next_to_no_stake_is_named():
    edges = frame("from to loss", [("s", "i", 1), ("s", "t", 400), ("i", "t", 900)])
    verdict = str(run_tables(edges, rules=RULES, out="o").design())
    assert "next to no reason to choose well. That is so for s." in verdict

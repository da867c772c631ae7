"""The three choices of --cycles."""

from decimal import Decimal
from itertools import pairwise, permutations
from random import Random

import networkx as nx
import numpy as np
import polars as pl
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped, networks_table, simple_paths
from tests.support import save, table

RULES = [*brute_force.FIXED_WEIGHT_RULES, "local"]
# The paths from s are s-a-t and s-a-b-t, so w* is 5/12 for s and for a, and 1/6 for b.
LOOP = frame(
    "from_agent to_agent loss",
    [("s", "a", 2), ("a", "b", 4), ("b", "a", 1), ("a", "t", 20), ("b", "t", 6)],
)


def with_edges(*rows):
    return pl.concat([LOOP, frame("from_agent to_agent loss", rows)])


def ledger_of(found):
    return dict(found["ledger"].select("agent", "liability").rows())


def follow_random_cycles(seed, decimals):
    """The networks, the shocks, and the tables."""
    random = Random(seed)
    graphs = {f"n{k}": brute_force.random_cyclic_graph(random) for k in range(60)}
    shocks = [(n, s) for n, g in graphs.items() for s in oracles.movers(g) if simple_paths(g, s)]
    found = run_tables(
        networks_table(graphs),
        shocks=frame("network_id source", shocks),
        rules=RULES,
        cycles="follow",
        decimals=decimals,
    )
    return graphs, shocks, found


@pytest.mark.parametrize(("seed", "decimals"), [(0, None), (1, 2)])
def test_follow_measures_and_weighs_the_simple_paths(seed, decimals):
    graphs, shocks, found = follow_random_cycles(seed, decimals)
    sizes = grouped(found["sources"], "network_id source", "agents edges log10_paths bottlenecks")
    weights = grouped(found["weights"], "network_id source rule", "agent weight")
    for network, source in shocks:
        paths = simple_paths(graphs[network], source)
        agents = set().union(*paths)
        on_all = set.intersection(*(set(p[1:-1]) for p in paths))
        size = len(agents), len(brute_force.edges_on(paths)), np.log10(len(paths)), len(on_all)
        assert sizes[network, source] == [pytest.approx(size)]
        for rule in set(RULES) - {"local"}:
            expected = brute_force.weights(rule, paths)
            assert dict(weights[network, source, rule]) == pytest.approx(expected)


@pytest.mark.parametrize(("seed", "decimals"), [(0, None), (1, 2)])
def test_follow_agrees_with_backward_induction_over_simple_paths(seed, decimals):
    graphs, shocks, found = follow_random_cycles(seed, decimals)
    event = "network_id source rule"
    ledger = grouped(found["ledger"], event, "agent liability")
    steps = grouped(found["cancellations"].sort("step"), event, "from_agent to_agent")
    measures = "total_loss efficient_loss best_loss worst_loss equilibrium_paths"
    outcomes = grouped(found["outcomes"], event, measures)
    assert len(found["outcomes"]) == len(shocks) * len(RULES)
    assert found["outcomes"]["equilibrium_paths"].max() > 3

    for network, source in shocks:
        graph = graphs[network]
        paths = simple_paths(graph, source)
        least = min(oracles.total(graph, path) for path in paths)
        for rule in RULES:
            key = (network, source, rule)
            bills = brute_force.bills(rule, graph, paths)
            played = brute_force.equilibria(bills)
            totals = [oracles.total(graph, path) for path in played]
            owed = bills[played[0]]
            expected = totals[0], least, min(totals), max(totals), len(played)
            assert np.float64(outcomes[key][0]) == pytest.approx(np.float64(expected))
            assert steps[key] == list(pairwise(played[0]))
            assert dict(ledger[key]) == (
                oracles.rounded(owed, decimals) if decimals else pytest.approx(owed)
            )


def test_on_acyclic_networks_all_three_choices_give_the_same_rows():
    random = Random(2)
    networks = networks_table({f"n{k}": oracles.random_graph(random) for k in range(12)})
    options = {"rules": [*RULES, "externality"], "draws": 5, "distribution": "lognormal:1"}
    refuse, follow, cut = (
        run_tables(networks, cycles=choice, decimals=1, **options)
        for choice in ("refuse", "follow", "cut")
    )
    assert cut.pop("cut_edges").is_empty()
    assert refuse.keys() == follow.keys() == cut.keys()
    for name, rows in refuse.items():
        for other in (follow, cut):
            assert other[name].sort(pl.all()).equals(rows.sort(pl.all())), name


def test_cut_leaves_no_cycle_and_no_edge_that_could_be_put_back_whatever_the_row_order():
    random = Random(3)
    graphs = {f"n{k}": brute_force.random_cyclic_graph(random) for k in range(40)}
    networks = networks_table(graphs)
    found = run_tables(networks, cycles="cut")
    cut = grouped(found["cut_edges"], "network_id", "from_agent to_agent")
    for name, graph in graphs.items():
        kept = nx.DiGraph(list(graph))
        kept.remove_edges_from(cut[name,])
        assert nx.is_directed_acyclic_graph(kept)
        assert all(nx.has_path(kept, head, tail) for tail, head in cut[name,])

    rest = networks.join(found["cut_edges"], ["network_id", "from_agent", "to_agent"], how="anti")
    plain = run_tables(rest, shocks=found["sources"]["network_id", "source"])
    assert plain["ledger"].sort(pl.all()).equals(found["ledger"].sort(pl.all()))
    shuffled = run_tables(networks.sample(fraction=1, shuffle=True, seed=0), cycles="cut")
    assert shuffled["cut_edges"].sort(pl.all()).equals(found["cut_edges"].sort(pl.all()))


def test_cut_takes_the_smaller_edge_logs_its_share_and_ignores_its_scenario_rows(cli):
    save("s", {"scenario_id": "x", "from": ["b", "b"], "to": ["a", "t"], "loss": [500, 18]})
    flags = f"--networks={save('n', LOOP.to_dict())}", "--scenarios=s", "--cycles=cut"
    log = cli("run", *flags, "--out=o")
    assert "left out 1 of 5 edges (20%), with 3.03% of the baseline loss" in log
    assert table("o", "cut_edges").rows() == [("default", "b", "a")]
    assert table("o", "outcomes")["total_loss"].to_list() == [22]


@pytest.mark.parametrize("choice", ["follow", "cut"])
def test_a_self_loop_is_left_out_with_a_warning(choice, caplog):
    found = run_tables(with_edges(("t", "t", 1), ("a", "a", 0)), cycles=choice)
    assert ledger_of(found) == pytest.approx({"s": 5, "a": 5, "b": 2})
    assert "self-loop" in caplog.text


def test_the_error_for_a_cycle_shows_it_and_names_both_ways_out():
    with pytest.raises(InputError, match=r"'a' -> 'b' -> 'a'.*--cycles follow.*--cycles cut"):
        run_tables(LOOP)


def test_follow_refuses_a_source_whose_every_route_ends_in_a_cycle():
    networks = with_edges(("x", "y", 1), ("y", "z", 1), ("z", "y", 1))
    with pytest.raises(InputError, match="no path leads from the source 'x' to a sink"):
        run_tables(networks, cycles="follow")


def test_follow_refuses_a_rule_that_it_cannot_serve():
    with pytest.raises(InputError, match=r"not 'externality'.*--cycles cut"):
        run_tables(LOOP, cycles="follow", rules="externality")


def everyone_trades(count):
    members = [f"m{k:02}" for k in range(count)]
    edges = [("s", members[0]), *permutations(members, 2), *((m, "t") for m in members)]
    return frame("from_agent to_agent", edges).with_columns(loss=0)


def test_follow_counts_every_path_through_twelve_agents_who_all_trade_with_each_other():
    found = run_tables(everyone_trades(12), cycles="follow")
    # Ordered choices of any number of the other 11 members: the sum of 11! / k!.
    assert found["outcomes"]["equilibrium_paths"].item() == 108_505_112


def test_follow_refuses_a_group_that_is_too_large_and_cut_takes_it():
    with pytest.raises(InputError, match=r"group of 24 agents.*'m00'.*use --cycles cut"):
        run_tables(everyone_trades(24), cycles="follow")
    assert len(run_tables(everyone_trades(24), cycles="cut")["cut_edges"]) == 24 * 23 // 2


def test_an_edge_of_a_cycle_has_one_draw_whichever_route_leads_to_it():
    found = run_tables(
        with_edges(("s", "b", 1)),
        shocks=pl.DataFrame({"source": ["s", "a", "b"]}),
        cycles="follow",
        rules=["shapley", "local"],
        draws=50,
        distribution="uniform:0,1",
    )
    losses = grouped(found["cancellations"], "scenario_id from_agent to_agent", "loss")
    assert {len(set(own)) for own in losses.values()} == {1}
    assert {key[1:] for key in losses} >= {("a", "b"), ("b", "a")}


def test_settle_books_a_path_through_a_cycle_and_refuses_one_that_comes_back():
    columns = "scenario_id from_agent to_agent loss"
    path = frame(columns, [("x", "s", "a", 1), ("x", "a", "b", 2), ("x", "b", "t", 21)])
    found = settle_tables(LOOP, path, cycles="follow", decimals=2)
    assert ledger_of(found) == {"s": Decimal(10), "a": Decimal(10), "b": Decimal(4)}
    back = frame(columns, [("x", "s", "a", 1), ("x", "a", "b", 2), ("x", "b", "a", 3)])
    with pytest.raises(InputError, match="hits 'a' twice"):
        settle_tables(LOOP, back, cycles="follow")


def test_explain_offers_only_the_moves_that_hit_nobody_twice(cli):
    cli("run", f"--networks={save('n', LOOP.to_dict())}", "--cycles=follow", "--out=o")
    text = " ".join(cli("explain", "o", "--agent=a").split())
    assert text.endswith("a b -> t (booked) 12 5 t 22 9.166667")

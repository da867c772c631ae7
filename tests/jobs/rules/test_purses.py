"""The games of owners, members and reports, and `pro-rata`, against exact brute force."""

from collections import Counter
from fractions import Fraction
from itertools import pairwise
from random import Random

import polars as pl
import pytest

from liability_jobs import InputError, Result, run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.jobs.small_tasks import shrink_tasks
from tests.support import assert_same_rows, manifest

# G owns s and a. Alone, s would take the cheap first step, and leave a with 100.
GROUP = frame("from to loss", [("s", "a", 1), ("s", "b", 2), ("a", "t", 100), ("b", "t", 50)])
GROUP_OWNERS = frame("agent owner", [("s", "G"), ("a", "G")])
ONE_PLAY = ["best_loss", "worst_loss", "equilibrium_paths", "pooled_loss"]


def play(graph, purse, *history):
    """Each mover takes the first of the moves that cost her purse least from there on."""
    moves = sorted({path[len(history)] for path in _onward(graph, history)})
    if not moves:
        return history

    def cost(path):
        steps = pairwise(path[len(history) - 1 :])
        return sum(graph[i, j] for i, j in steps if purse(i) == purse(history[-1]))

    return min((play(graph, purse, *history, move) for move in moves), key=cost)


def _onward(graph, history):
    return [path for path in brute_force.simple_paths(graph, *history) if path != history]


def own_bills(graph, path):
    return {i: graph[i, j] for i, j in pairwise(path) if graph[i, j]}


class World:
    """Random networks with ties and cycles, and random owners."""

    def __init__(self, seed, has_owners=True, networks=24):
        self.random = random = Random(seed)
        self.graphs = brute_force.mixed_graphs(random, networks)
        self.options, self.events = brute_force.random_events(random, self.graphs)
        agents = sorted({a for graph in self.graphs.values() for a in brute_force.agents_of(graph)})
        self.owner = {agent: random.choice("WXYZ") if has_owners else agent for agent in agents}
        self.options |= {"cycles": "follow", "decimals": 2}
        if has_owners:
            self.options["owners"] = frame("agent owner", self.owner.items())
        self.parties = sorted(
            {(n, self.owner[a]) for n in self.graphs for a in brute_force.agents_of(self.graphs[n])}
        )

    def booked(self, tables, rule):
        """Each event with its path and its bills. A source's events are its scenarios 0, 1, 2."""
        keys = "rule network_id source scenario_id"
        steps = grouped(tables["cancellations"].sort("step"), keys, "to_agent")
        ledger = grouped(tables["ledger"], keys, "agent liability")
        for k, event in enumerate(self.events):
            key = rule, event.network, event.source, str(k % 3)
            yield event, (event.source, *(agent for (agent,) in steps[key])), dict(ledger[key])


def assert_equal_but_for_one_play(one, other):
    for name in one.keys() & other.keys():
        rows = [side[name].drop(ONE_PLAY, strict=False) for side in (one, other)]
        assert rows[0].sort(pl.all()).equals(rows[1].sort(pl.all())), name


def test_a_group_does_not_hurt_itself_so_sharing_saves_nothing():
    rules = ["shapley", "local", "owner-local"]
    losses = run_tables(GROUP, owners=GROUP_OWNERS, rules=rules)["comparison"]
    assert dict(losses["rule", "expected_loss"].rows()) == dict(
        zip(rules, [52, 101, 52], strict=True)
    )


@pytest.mark.parametrize("seed", range(3))
def test_owner_local_is_the_game_of_one_purse_for_each_owner(seed):
    world = World(seed)
    result = run_tables(**world.options, rules=["owner-local", "local"], out="o")
    result.verify()
    tables, differs = {name: rows.collect() for name, rows in result.items()}, 0
    for event, path, bills in world.booked(tables, "owner-local"):
        assert path == play(event.graph, world.owner.get, event.source)
        assert bills == own_bills(event.graph, path)
        differs += path != event.played("local")[0]
    assert differs


def test_hundreds_of_owners_each_mind_their_own_sites():
    """Over 31 purses take more than one level of the kernel's tree."""
    random, layers, width = Random(0), 12, 40
    names = [[f"{layer:02}-{k:02}" for k in range(width)] for layer in range(layers)]
    graph = {
        (i, j): random.randint(0, 9)
        for above, below in pairwise(names)
        for i in above
        for j in random.sample(below, 3)
    }
    owner = {agent: f"o{random.randrange(150)}" for agent in brute_force.agents_of(graph)}
    onward = {}
    for agent in sorted(owner, reverse=True):
        paths = [(agent, *onward[j]) for j in oracles.successors(graph, agent)] or [(agent,)]
        costs = [sum(graph[e] for e in pairwise(p) if owner[e[0]] == owner[agent]) for p in paths]
        onward[agent] = paths[costs.index(min(costs))]
    tables = run_tables(
        brute_force.networks_table({"n": graph}),
        owners=frame("agent owner", owner.items()),
        rules="owner-local",
    )
    steps = grouped(tables["cancellations"].sort("step"), "source", "from_agent to_agent")
    assert len(steps) >= width
    assert all(edges == list(pairwise(onward[source])) for (source,), edges in steps.items())


def test_without_owners_owner_local_gives_the_rows_of_local():
    options = World(3, has_owners=False).options
    renamed = {
        name: rows.with_columns(rule=pl.lit("local")) if "rule" in rows else rows
        for name, rows in run_tables(**options, rules="owner-local").items()
    }
    assert_equal_but_for_one_play(renamed, run_tables(**options, rules="local"))


@pytest.mark.parametrize("has_owners", [False, True])
@pytest.mark.parametrize("rule", ["shapley", "equal"])
def test_members_share_what_members_cancel_and_outsiders_pay_their_own(rule, has_owners):
    world = World(4, has_owners)
    members = {party for party in world.parties if world.random.random() < 0.5}
    result = run_tables(
        **world.options, members=frame("network_id party", members), rules=rule, out="o"
    )
    result.verify()
    tables, pooled = {name: rows.collect() for name, rows in result.items()}, Counter()
    assert set(tables["members"]["network_id", "party"].rows()) == members
    for event, path, bills in world.booked(tables, rule):
        inside = {a for a, owner in world.owner.items() if (event.network, owner) in members}
        purse = world.owner | dict.fromkeys(inside, "the pool")
        assert path == play(event.graph, purse.get, event.source)
        cancelled = own_bills(event.graph, path)
        shared = sum(loss for agent, loss in cancelled.items() if agent in inside)
        weights = brute_force.weights(rule, brute_force.simple_paths(event.graph, event.source))
        scaled = brute_force.normalised({a: w for a, w in weights.items() if a in inside})
        due = oracles.rounded({a: w * shared for a, w in scaled.items()}, 2) if shared else {}
        assert bills == due | {a: loss for a, loss in cancelled.items() if a not in inside}
        pooled[event.network, event.source] += float(shared * event.probability)
    stated = tables["source_risk"]["network_id", "source", "pooled_loss"].rows()
    assert {(n, s): loss for n, s, loss in stated} == pytest.approx(dict(pooled))


@pytest.mark.parametrize("decimals", [None, 2])
def test_if_all_are_members_the_rows_are_those_without_the_flag(decimals):
    world = World(5)
    options = world.options | {"decimals": decimals, "rules": ["shapley", "owner-local"]}
    everyone = run_tables(**options, members=frame("network_id party", world.parties))
    assert_equal_but_for_one_play(everyone, run_tables(**options))


def test_a_settlement_pools_only_what_members_cancelled():
    lost = frame("scenario_id from to loss", [("x", "s", "a", 10), ("x", "a", "t", 90)])
    members = frame("party", [("s",), ("b",)])
    result = settle_tables(GROUP, lost, members=members, decimals=2, out="o")
    result.verify()
    bills = dict(result["ledger"].select("agent", pl.col("liability").cast(float)).collect().rows())
    assert bills == {"s": 6.67, "b": 3.33, "a": 90}


@pytest.mark.parametrize("has_owners", [False, True])
def test_pro_rata_takes_a_cheapest_path_and_bills_nobody_above_the_baseline(has_owners):
    world = World(6, has_owners)
    result = run_tables(**world.options, rules="pro-rata", out="o")
    result.verify()
    tables = {name: rows.collect() for name, rows in result.items()}
    assert ("owner-local" in tables["comparison"]["rule"]) == has_owners
    for event, path, bills in world.booked(tables, "pro-rata"):
        assert path == event.played("shapley")[0]
        before = own_bills(event.graph, play(event.graph, world.owner.get, event.source))
        share = oracles.total(event.graph, path) / (sum(before.values()) or 1)
        assert bills == oracles.rounded({a: bill * share for a, bill in before.items() if share}, 2)
        assert all(bill <= before[agent] for agent, bill in bills.items())


def pro_rata_bills(graph, owner, paths):
    """For every path, cheapest or not, by the rule's definition."""

    def least(*history):
        ways = brute_force.simple_paths(graph, *history)
        return min(oracles.total(graph, way) for way in ways)

    before = own_bills(graph, play(graph, owner.get, paths[0][0]))
    share = least(paths[0][0]) / (sum(before.values()) or 1)
    owed = {}
    for path in paths:
        owed[path] = Counter({agent: bill * share for agent, bill in before.items()})
        for k, mover in enumerate(path[:-1]):
            owed[path][mover] += least(*path[: k + 2]) - least(*path[: k + 1])
    return owed


def test_the_equilibria_of_pro_rata_are_the_cheapest_paths_and_any_path_settles():
    world = World(7)
    lost, assessed, due = [], [], {}
    for k, event in enumerate(world.events):
        paths = brute_force.simple_paths(event.graph, event.source)
        owed = pro_rata_bills(event.graph, world.owner, paths)
        assert brute_force.equilibria(owed) == brute_force.equilibria(
            brute_force.bills("equal", event.graph, paths)
        )
        path = world.random.choice(paths)
        rows = [(event.network, str(k), *edge, int(loss)) for edge, loss in event.graph.items()]
        assessed += rows
        lost += [row for row in rows if row[2:4] in pairwise(path)]
        due[str(k),] = oracles.rounded({a: bill for a, bill in owed[path].items() if bill}, 2)
    columns = "network_id scenario_id from_agent to_agent loss"
    options = {key: world.options[key] for key in ("networks", "owners", "cycles", "decimals")}
    result = settle_tables(
        cancellations=frame(columns, lost),
        scenarios=frame(columns, assessed),
        rules="pro-rata",
        out="o",
        **options,
    )
    result.verify()
    ledger = grouped(result["ledger"].collect(), "scenario_id", "agent liability")
    assert {key: dict(ledger[key]) for key in due} == due


def test_externality_settles_with_assessments_and_a_second_loss_is_refused():
    lost = frame("scenario_id from to loss", [("x", "s", "a", 1), ("x", "a", "t", 100)])
    assessed = frame("scenario_id from to loss", [("x", "b", "t", 20)])
    result = settle_tables(GROUP, lost, scenarios=assessed, rules="externality", out="o")
    result.verify()
    assert result["ledger"].collect()["agent", "liability"].rows() == [("s", 101)]
    with pytest.raises(InputError, match=r"with a loss of 100.0, but .* assesses it at 7"):
        settle_tables(
            GROUP, lost, scenarios=lost.with_columns(loss=pl.Series([1, 7])), rules="pro-rata"
        )
    with pytest.raises(InputError, match="give them with --scenarios"):
        settle_tables(GROUP, lost, rules="pro-rata")


def random_reports(world):
    """Rows of every kind, and by network, scenario and edge what each side then reports."""
    random, rows, said = world.random, [], {}
    for network, graph in world.graphs.items():
        for edge in random.sample(sorted(graph), len(graph) // 2 + 1):
            for scenario in [None, "1"][: random.randint(1, 2)]:
                sides = [None, None]
                for reporter in random.choice([[None], edge[:1], edge[1:], edge]):
                    loss = random.randint(0, 6)
                    rows.append((network, scenario, *edge, loss, reporter))
                    sides = [
                        loss if reporter in (None, e) else s
                        for e, s in zip(edge, sides, strict=True)
                    ]
                for name in [scenario] if scenario else "012":
                    said[network, name, edge] = sides
    return frame("network_id scenario_id from_agent to_agent loss reporter", rows), said


@pytest.mark.parametrize("rule", ["shapley", "local", "owner-local"])
def test_movers_choose_on_the_mean_report_and_are_billed_the_truth(rule):
    world = World(8)
    reports, said = random_reports(world)
    result = run_tables(**world.options, reports=reports, rules=rule, out="o")
    result.verify()
    tables, disputes = {name: rows.collect() for name, rows in result.items()}, set()
    purse = {"shapley": lambda _: "all", "local": str, "owner-local": world.owner.get}[rule]
    least = grouped(tables["outcomes"], "network_id source scenario_id", "efficient_loss")
    for k, (event, path, bills) in enumerate(world.booked(tables, rule)):
        scenario, reported = str(k % 3), {}
        for edge, loss in event.graph.items():
            sides = said.get((event.network, scenario, edge), [None, None])
            supplier, customer = (loss if side is None else side for side in sides)
            reported[edge] = Fraction(supplier + customer, 2)
            if supplier != customer:
                disputes.add((event.network, scenario, *edge, supplier, customer))
        assert path == play(reported, purse, event.source)
        paths = brute_force.simple_paths(event.graph, event.source)
        due = brute_force.bills(rule.removeprefix("owner-"), event.graph, paths)[path]
        assert bills == oracles.rounded(due, 2)
        cheapest = min(oracles.total(event.graph, way) for way in paths)
        assert least[event.network, event.source, scenario] == [(cheapest,)]
    assert set(tables["disputes"].drop("run_id").rows()) == disputes


def test_truthful_reports_change_nothing():
    options = World(9).options | {"rules": ["shapley", "local", "owner-local"]}
    truthful = run_tables(**options, reports=options["scenarios"])
    assert truthful["disputes"].is_empty()
    assert_equal_but_for_one_play(truthful, run_tables(**options))


def test_under_fixed_weights_no_false_report_lowers_the_liars_bill():
    world = World(10, has_owners=False, networks=40)
    random, options = world.random, world.options | {"decimals": None}
    liars = {name: random.choice(oracles.movers(graph)) for name, graph in world.graphs.items()}
    lies = [
        (name, *edge, random.randint(0, 20), liar)
        for name, liar in liars.items()
        for edge in world.graphs[name]
        if liar in edge
    ]
    reports = frame("network_id from_agent to_agent loss reporter", lies)
    honest, lying = (run_tables(**options, reports=given) for given in (None, reports))
    extra = [
        after.get(liars[event.network], 0) - before.get(liars[event.network], 0)
        for (event, _, before), (_, _, after) in zip(
            world.booked(honest, "shapley"), world.booked(lying, "shapley"), strict=True
        )
    ]
    assert min(extra) >= -1e-12
    assert max(extra) > 0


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


def test_correlation_keeps_each_mean_and_spread_and_fattens_the_tail():
    chain = frame("from to loss", [("a", "b", 1), ("b", "c", 1)])

    def drawn(distribution):
        return run_tables(chain, draws=20_000, distribution=distribution, rules=["local", "equal"])

    plain, correlated = drawn("lognormal:0.5"), drawn("lognormal:0.5,0.6")
    assert_equal_but_for_one_play(plain, drawn("lognormal:0.5,0"))
    steps = correlated["cancellations"].filter(rule="local")
    losses = steps.pivot("from_agent", index="scenario_id", values="loss").drop("scenario_id")
    assert losses.mean().row(0) == pytest.approx((1, 1), abs=0.015)
    logs = losses.select(pl.all().log())
    assert logs.std().row(0) == pytest.approx((0.5, 0.5), abs=0.01)
    assert logs.corr()["a"][1] == pytest.approx(0.6, abs=0.015)
    tails = [side["summary"].filter(rule="equal")["tvar_99"][0] for side in (plain, correlated)]
    assert tails[1] > 1.1 * tails[0]


def test_correlation_saves_as_much_as_the_spread_that_is_left():
    edges = frame("from to loss", [("s", "i", 1), ("s", "t", 3), ("i", "t", 2)])
    losses = [
        run_tables(
            edges, draws=200_000, distribution=spec, rules=["shapley", "local"], tables="comparison"
        )
        for spec in ("lognormal:1,0.75", "lognormal:0.5")
    ]
    one, other = (side["comparison"]["expected_loss"].to_list() for side in losses)
    assert one == pytest.approx(other, rel=0.01)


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

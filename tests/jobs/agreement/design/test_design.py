"""Terms that everyone gains from: `liability design` and the rule `designed`."""

import shlex
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from random import Random

import polars as pl
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame, grouped
from tests.jobs.input_files import HEADER, write_lines
from tests.support import TRIANGLE, save, table

RULES = ["shapley", "local"]

# Under local, s pays 1 and i pays 9. Under shapley the loss is 4, of which s pays 3.
DETOUR = pl.DataFrame(TRIANGLE | {"loss": [1, 4, 9]})


def means(summary):
    return summary.pivot("rule", index=["network_id", "agent"], values="mean_liability")


def test_every_firm_of_ten_hourglasses_gains_and_nearly_all_do_on_fresh_draws(cli):
    cli("generate", "hourglass", "--networks=10", "--out=in")
    networks = pl.read_parquet("in/networks.parquet")
    draws = {"draws": 10_000, "distribution": "uniform:0,100"}
    tables = "summary,comparison,weights,source_risk"
    terms = run_tables(networks, **draws, rules=RULES, tables=tables, out="o").design().terms
    gaining = terms.filter(pl.col("mean_designed") + pl.col("fee") < pl.col("mean_local"))
    assert gaining["network_id"].value_counts()["count"].to_list() == [90] * 10
    assert terms["fee"].abs().sum() < 1e-4 * terms["mean_designed"].sum()

    fresh = run_tables(
        networks, **draws, seed=1, rules=["designed", "local"], terms=terms, tables="summary"
    )
    gaining = means(fresh["summary"]).filter(pl.col("designed") < pl.col("local"))
    counts = Counter(gaining["network_id"])
    assert min(counts[name] for name in set(networks["network_id"])) >= 89


@pytest.mark.parametrize("annual", [False, True])
@pytest.mark.parametrize("has_owners", [False, True])
def test_on_random_networks_each_party_saves_what_is_promised(annual, has_owners):
    random = Random(0)
    tables, _ = brute_force.random_events(random, brute_force.mixed_graphs(random, 30))
    agents = sorted(set(tables["networks"]["from_agent"]))
    owner_of = {agent: random.choice("WXYZ") for agent in agents if has_owners}
    options = tables | {"annual": annual, "cycles": "follow"}
    if has_owners:
        options["owners"] = frame("agent owner", owner_of.items())
    terms = run_tables(**options, rules=RULES, out="o").design().terms
    found = run_tables(**options, rules=[*RULES, "designed"], terms=terms)

    rows = found["summary"].rename({"mean_liability": "mean"})
    if annual:
        rows = found["annual"].filter(return_period=10).rename({"mean_total": "mean"})
    paid = Counter()
    whole = Counter()
    for network, agent, rule, mean in rows.select("network_id", "agent", "rule", "mean").rows():
        paid[network, owner_of.get(agent, agent), rule] += mean
        whole[network, rule] += mean
    assert sorted(terms.select("network_id", "party").rows()) == sorted({key[:2] for key in paid})
    for network, party, factor, fee, *stated in terms.rows():
        local, shapley, designed = (
            paid[network, party, r] for r in ("local", "shapley", "designed")
        )
        saving = 1 - whole[network, "shapley"] / whole[network, "local"]
        assert stated == pytest.approx([local, shapley, designed])
        assert designed + fee <= (1 - saving / 4) * local + 1e-9
        assert 0.01 <= factor <= 1
    assert terms["fee"].max() > 0
    assert terms.group_by("network_id").agg(pl.col("fee").sum())["fee"].abs().max() < 1e-9


def test_designed_multiplies_each_weight_by_its_factor_and_is_exact_to_the_cent():
    random = Random(1)
    graphs = brute_force.mixed_graphs(random, 20)
    tables, events = brute_force.random_events(random, graphs, scenarios=1)
    parties = [(name, agent) for name in graphs for agent in brute_force.agents_of(graphs[name])]
    factors = {key: Fraction(random.randint(1, 12), 8) for key in parties if random.random() < 0.7}
    terms = frame("network_id party factor", ((*key, float(f)) for key, f in factors.items()))
    found = run_tables(**tables, rules="designed", terms=terms, cycles="follow", decimals=2)

    ledger = grouped(found["ledger"], "network_id source", "agent liability")
    steps = grouped(found["cancellations"].sort("step"), "network_id source", "from_agent to_agent")
    for event in events:
        path, _ = event.played("shapley")
        weights = brute_force.weights(
            "shapley", brute_force.simple_paths(event.graph, event.source)
        )
        scores = {agent: w * factors.get((event.network, agent), 1) for agent, w in weights.items()}
        loss = oracles.total(event.graph, path)
        owed = {agent: w * loss for agent, w in brute_force.normalised(scores).items()}
        assert steps[event.network, event.source] == list(pairwise(path))
        assert dict(ledger[event.network, event.source]) == oracles.rounded(owed, 2)


def test_the_verdict_names_who_would_have_lost_and_its_command_runs(cli):
    flags = f"--networks={save('n', DETOUR.to_dict())}", "--rule=shapley", "--rule=local"
    cli("run", *flags, "--out=o")
    verdict = cli("design", "o", "--out=terms.csv")
    assert "by 60%" in verdict
    assert "1 of the 2 parties who pay would have lost, most of all s" in verdict
    assert "each saves at least 15%" in verdict
    assert "No fees are needed" in verdict
    cli(*shlex.split(verdict.strip().splitlines()[-1])[1:])
    paid = table("o-designed", "ledger").filter(rule="designed").select("agent", "liability")
    assert dict(paid.rows()) == pytest.approx({"s": 0.85, "i": 3.15}, rel=1e-3)


def test_the_trial_command_leaves_out_what_served_other_rules(cli):
    weights = save("w", {"Firm": ["s", "i"], "Share": [1, 1]})
    flags = f"--networks={save('n', DETOUR.to_dict())}", f"--custom-weights={weights}"
    rules = "--rule=shapley", "--rule=local", "--rule=custom"
    cli("run", *flags, *rules, "--column=agent=Firm", "--column=weights.weight=Share", "--out=o")
    command = cli("design", "o", "--out=terms.csv").strip().splitlines()[-1]
    assert "--column" not in command
    cli(*shlex.split(command)[1:])


def test_a_gain_up_to_the_saving_is_granted_and_a_larger_one_is_refused():
    result = run_tables(DETOUR, rules=RULES, out="o")
    terms = result.design(min_gain=0.6).terms
    paid = terms.select("party", pl.col("mean_designed") + pl.col("fee"))
    assert dict(paid.rows()) == pytest.approx({"s": 0.4, "i": 3.6, "t": 0})
    with pytest.raises(InputError, match=r"0\.61 is above the saving.*60%"):
        result.design(min_gain=0.61)


def test_a_saving_is_called_noise_only_if_it_is_that_small():
    def verdict(losses, out):
        networks = pl.DataFrame(TRIANGLE | {"loss": losses})
        draws = {"draws": 200, "distribution": "lognormal:0.3"}
        return str(run_tables(networks, **draws, rules=RULES, out=out).design())

    assert "too small to tell from noise" in verdict([1, 4, 1], "slight")
    assert "too small to tell from noise" not in verdict([1, 4, 9], "large")


def test_a_party_whose_bad_cases_get_worse_is_named():
    """Under local s always pays 1. Under fixed weights she shares the rare loss of 100."""
    networks = frame("from to loss", [("s", "i", 1), ("i", "t", 1)])
    scenarios = frame("scenario_id from to loss", [("calm", "i", "t", 1), ("storm", "i", "t", 100)])
    shocks = frame("source scenario_id probability", [("s", "calm", 0.98), ("s", "storm", 0.02)])
    design = run_tables(networks, scenarios, shocks, rules=RULES, out="o").design()
    (worse,) = design.facts["worse_bad_cases"]
    assert (worse["party"], worse["before"]) == ("s", pytest.approx(1))
    assert worse["after"] == pytest.approx(101 / 3.98, rel=1e-3)
    assert "for 1 party, bad cases get worse" in str(design)


def test_design_says_which_rules_it_needs():
    with pytest.raises(InputError, match="--rule shapley --rule local"):
        run_tables(DETOUR, out="o").design()


def test_explain_and_audit_take_the_terms(cli):
    """The weights 3/4 and 1/4 become 3/5 and 2/5."""
    terms = save("t", {"party": ["s"], "factor": [0.5]})
    flags = f"--networks={save('n', TRIANGLE)}", "--rule=designed", f"--terms={terms}"
    cli("run", *flags, "--decimals=2", "--out=o")
    text = " ".join(cli("explain", "o").split())
    assert "For s: weight 0.6 x total loss 3.00 = 1.80" in text
    assert "(booked) 3.00 1.8000 t 4.00 2.4000" in text
    assert "designed" in cli("audit", *flags, "--trials=30")


def test_settle_takes_the_terms_and_books_no_fee():
    terms = frame("party factor fee", [("s", 0.5, 7), ("i", 1.0, -7)])
    lost = frame("scenario_id from to loss", [("x", "s", "t", 10)])
    ledger = settle_tables(DETOUR, lost, rules="designed", terms=terms, decimals=2)["ledger"]
    assert dict(ledger.select("agent", "liability").rows()) == {"s": Decimal(6), "i": Decimal(4)}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("Groupp", 1)], r"row 1: 'Groupp' is not a party.*did you mean 'Group'"),
        ([("s", 1)], r"row 1: 's' is not a party.*the same --owners"),
        ([("Group", 0)], r"row 1: the factor of 'Group' is 0"),
        ([("Group", -1)], r"row 1: .*negative"),
        ([("Group", 1), ("Group", 2)], r"row 2: conflicting rows"),
    ],
)
def test_bad_terms_are_refused(rows, message):
    owners = frame("agent owner", [("s", "Group")])
    terms = frame("party factor", rows)
    with pytest.raises(InputError, match=message):
        run_tables(DETOUR, rules="designed", owners=owners, terms=terms)


@pytest.mark.parametrize(
    "half", [{"rules": "designed"}, {"terms": frame("party factor", [("s", 1)])}]
)
def test_the_rule_and_the_terms_go_together(half):
    with pytest.raises(InputError, match="--rule designed and --terms PATH go together"):
        run_tables(DETOUR, **half)


def test_one_draw_cannot_show_a_saving():
    edges = pl.DataFrame({"from": [*"ssi"], "to": [*"itt"], "loss": [1, 2, 2]})
    draw = {"draws": 1, "seed": 4, "distribution": "uniform:0,100"}
    result = run_tables(edges, rules=["shapley", "local"], out="o", **draw)
    assert "too small to tell from noise" in str(result.design())


def test_empty_terms_are_warned_of(validate):
    flags = [f"--terms={write_lines('t.csv', 'party,factor')}", "--rule=designed"]
    assert "the terms table is empty" in validate(HEADER, "a,b,1", flags=flags)

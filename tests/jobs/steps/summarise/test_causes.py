"""Years in which one cause strikes several sources together."""

import json
import re
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path
from random import Random

import numpy as np
import polars as pl
import pytest

from liability_jobs import InputError, JobError, Result, propose, run_tables
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.agreement.propose.proposals import text_of
from tests.jobs.brute_force import frame
from tests.jobs.small_tasks import shrink_tasks
from tests.jobs.steps.summarise.years import assert_measures
from tests.support import assert_same_rows, manifest, table

SHOCKS = "source annual_rate common_cause"
SUPPLIERS = [f"S{k}" for k in range(8)]
FLOOD = {
    "networks": frame(
        "from to loss",
        [
            *((name, "Maker", 50_000) for name in SUPPLIERS),
            *((name, f"Other {name}", 100_000) for name in SUPPLIERS),
            ("Maker", "Shop", 200_000),
        ],
    ),
    "shocks": frame(SHOCKS, [(name, 0.02, "river flood") for name in SUPPLIERS]),
}
RULES = ["shapley", "local"]


def random_causes(seed):
    """Return a run's options, its events by source, and each cause's rate and sources."""
    random = Random(seed)
    graphs = brute_force.mixed_graphs(random, 4)
    tables, events = brute_force.random_events(random, graphs)
    of_source = defaultdict(list)
    for event in events:
        of_source[event.network, event.source].append(event)
    occurrences = []
    for network in graphs:
        sources = [source for name, source in of_source if name == network]
        for cause in ("flood", "strike"):
            struck = random.sample(sources, random.randint(1, len(sources)))
            occurrences.append((network, f"{cause} {network}", random.randint(1, 9) / 16, struck))
        occurrences += [(network, None, 0.25, [source]) for source in sources[::2]]
    rows = [(n, s, rate, cause) for n, cause, rate, struck in occurrences for s in struck]
    tables["shocks"] = frame(f"network_id {SHOCKS}", rows)
    agents = sorted({agent for graph in graphs.values() for agent in brute_force.agents_of(graph)})
    tables["owners"] = frame("agent owner", [(a, "XYZ"[k % 3]) for k, a in enumerate(agents)])
    return tables | {"annual": True, "rules": RULES, "cycles": "follow"}, of_source, occurrences


def test_agents_and_owners_years_agree_with_panjers_recursion():
    options, of_source, occurrences = random_causes(0)
    owner_of = dict(options["owners"].rows())
    found = run_tables(**options, decimals=0, out="o")
    found.verify()
    by_agent = defaultdict(Counter)
    by_owner = defaultdict(Counter)
    for network, _, rate, struck in occurrences:
        for rule in RULES:
            for events in zip(*(of_source[network, source] for source in struck), strict=True):
                agents = Counter()
                owners = Counter()
                for event in events:
                    for agent, bill in oracles.rounded(event.played(rule)[1], 0).items():
                        agents[agent] += bill
                        owners[owner_of[agent]] += bill
                for agent, bill in agents.items():
                    by_agent[network, rule, agent][bill] += Fraction(rate) / 3
                for owner, bill in owners.items():
                    by_owner[rule, owner][bill] += Fraction(rate) / 3
    for row in table("o", "annual").rows(named=True):
        assert_measures(row, by_agent[row["network_id"], row["rule"], row["agent"]])
    for row in table("o", "portfolio").rows(named=True):
        assert_measures(row, by_owner[row["rule"], row["owner"]])


def test_drawn_losses_agree_with_simulated_years():
    rows = [(name, 0.5, "flood") for name in SUPPLIERS[:5]]
    rows += [(name, 0.25, "strike") for name in SUPPLIERS[3:]] + [("S0", 1, None)]
    drawn = {"draws": 1000, "distribution": "lognormal:0.5", "return_periods": 20}
    found = run_tables(FLOOD["networks"], shocks=frame(SHOCKS, rows), annual=True, **drawn)
    of_maker = found["ledger"].filter(agent="Maker")
    bills = of_maker.pivot("source", index="scenario_id", values="liability")
    random = np.random.default_rng(0)
    years = 400_000
    totals = np.zeros(years)
    largest = np.zeros(years)
    for rate, struck in [(0.5, SUPPLIERS[:5]), (0.25, SUPPLIERS[3:]), (1, ["S0"])]:
        year_of = np.repeat(np.arange(years), random.poisson(rate, years))
        sums = random.choice(bills[struck].sum_horizontal(), len(year_of))
        totals += np.bincount(year_of, sums, years)
        np.maximum.at(largest, year_of, sums)
    worst = np.sort(totals)[-years // 20 :]
    row = found["annual"].filter(agent="Maker")["total", "total_tvar", "largest_bill"].row(0)
    assert row == pytest.approx((worst[0], worst.mean(), np.quantile(largest, 0.95)), rel=0.01)


def test_a_cause_may_bill_a_hair_more_than_its_shocks_times_the_largest_bill():
    suppliers = [f"S{k}" for k in range(15)]
    contracts = [(name, "Maker", 0) for name in suppliers] + [("Maker", "Shop", 0.1)]
    shocks = frame(SHOCKS, [(name, 1, "flood") for name in suppliers])
    found = run_tables(frame("from to loss", contracts), shocks=shocks, annual=True, rules="local")
    summed = np.cumsum([0.1] * 15)[-1]
    assert summed > 15 * 0.1
    assert set(found["annual"].filter(agent="Maker")["largest_bill"]) == {summed}


def test_only_the_years_differ_from_those_of_the_summed_rates():
    options, _, _ = random_causes(1)
    run_tables(**options, out="causes")
    summed = options["shocks"].group_by("network_id", "source").agg(pl.col("annual_rate").sum())
    run_tables(**options | {"shocks": summed}, out="summed")
    for name in manifest("causes")["tables"]:
        is_the_same = table("causes", name).equals(table("summed", name))
        assert is_the_same == (name not in ("annual", "portfolio")), name
    assert table("causes", "annual")["mean_total"].equals(table("summed", "annual")["mean_total"])


def test_the_years_do_not_depend_on_the_tasks(monkeypatch):
    options, _, _ = random_causes(2)
    options |= {"scenarios": None, "draws": 300, "distribution": "lognormal:1"}
    run_tables(**options, out="whole")
    shrink_tasks(monkeypatch, 1e-4)
    run_tables(**options, out="split").verify()
    assert manifest("split")["tables"]["ledger"]["files"] > 8
    assert_same_rows("whole", "split")


def test_verify_finds_years_that_leave_a_cause_out():
    run_tables(**FLOOD, annual=True, out="o").verify()
    recorded = manifest("o")
    del recorded["causes"][0]["sources"]["S0"]
    Path("o/_manifest.json").write_text(json.dumps(recorded))
    with pytest.raises(JobError, match="annual"):
        Result("o").verify()


def test_a_proposal_has_the_flood_in_its_bad_years_and_names_its_cost():
    made = propose(FLOOD, "p", draws=1000)
    page = text_of(made.report)
    assert re.search(r"“river flood” strikes, once in 50\.?0? years, it hits 8 firms", page)
    bad_year = re.search(r"Maker pays most: ([\d,]+)", page)[1]
    assert int(bad_year.replace(",", "")) > 450_000
    assert "strike together: “river flood”" in text_of(made.offers["Maker"])
    lone = propose(FLOOD | {"shocks": FLOOD["shocks"].drop("common_cause")}, "q", draws=1000)
    assert "Nothing that hits several suppliers at once" in text_of(lone.offers["Maker"])


@pytest.mark.parametrize(
    ("columns", "rows", "message"),
    [
        (SHOCKS, [("S0", 1, "a"), ("S1", 2, "a")], r"row 2: .*'a' comes 2 times a year here"),
        (SHOCKS, [("S0", 1, "a"), ("S0", 2, "a")], r"row 2: conflicting rows"),
        (SHOCKS, [("S0", 1, "none"), ("S1", 1, "none")], r"row 1: .*leave the cell blank"),
        (f"{SHOCKS} scenario_id", [("S0", 1, "a", "baseline")], r"row 1: .*no scenario_id"),
    ],
)
def test_rows_that_make_no_cause_are_refused(columns, rows, message):
    with pytest.raises(InputError, match=message):
        run_tables(FLOOD["networks"], shocks=frame(columns, rows), annual=True)


def test_a_cause_that_cannot_count_as_it_was_meant_gets_a_warning(caplog):
    chances = FLOOD["shocks"].rename({"annual_rate": "probability"})
    run_tables(FLOOD["networks"], shocks=chances)
    assert re.search("common_cause.*--annual", caplog.text, re.S)
    twice = {
        name: pl.concat(rows.with_columns(network_id=pl.lit(network)) for network in "ab")
        for name, rows in FLOOD.items()
    }
    run_tables(**twice, annual=True)
    assert "in several networks, where they strike independently" in caplog.text

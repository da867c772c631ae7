"""Whole years: annual and portfolio."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

import numpy as np
import openpyxl
import polars as pl
import pytest

from liability_jobs import InputError, run_tables
from liability_jobs.driver import job, tasks
from liability_jobs.steps.plan.budget import Budget
from tests import oracles
from tests.jobs import brute_force
from tests.jobs.brute_force import frame
from tests.jobs.input_files import HEADER, run_on_lines, write_lines
from tests.jobs.steps.summarise.years import PERIODS, assert_measures
from tests.support import TRIANGLE, assert_same_rows, manifest, save, table

RULES = ["shapley", "local"]


@pytest.mark.parametrize("frequency", [0.1, 3, 40], ids=["rare", "yearly", "frequent"])
def test_agents_and_owners_years_agree_with_panjers_recursion(frequency):
    random = Random(0)
    graphs = brute_force.mixed_graphs(random, 4)
    tables, events = brute_force.random_events(random, graphs)
    rate = (pl.col("probability") * frequency).alias("annual_rate")
    tables["shocks"] = tables["shocks"].select("network_id", "source", rate)
    agents = sorted({agent for graph in graphs.values() for agent in brute_force.agents_of(graph)})
    owner_of = {agent: "XYZ"[k % 3] for k, agent in enumerate(agents)}
    found = run_tables(
        **tables,
        owners=frame("agent owner", owner_of.items()),
        annual=True,
        rules=RULES,
        cycles="follow",
        decimals=0,
    )

    by_agent = defaultdict(Counter)
    by_owner = defaultdict(Counter)
    for event in events:
        for rule in RULES:
            summed = Counter()
            for agent, bill in oracles.rounded(event.played(rule)[1], 0).items():
                by_agent[event.network, rule, agent][bill] += event.probability * frequency
                summed[owner_of[agent]] += bill
            for owner, bill in summed.items():
                by_owner[rule, owner][bill] += event.probability * frequency

    assert len(found["annual"]) == len(found["summary"]) * len(PERIODS)
    assert sorted(found["portfolio"]["return_period"]) == sorted(PERIODS * 3 * len(RULES))
    for row in found["annual"].rows(named=True):
        assert_measures(row, by_agent[row["network_id"], row["rule"], row["agent"]])
    for row in found["portfolio"].rows(named=True):
        assert_measures(row, by_owner[row["rule"], row["owner"]])


def test_heavy_tails_in_floats_with_no_ledger_agree_with_panjers_recursion():
    """Both rules bill s a fixed part of her one edge's loss."""
    losses = np.ceil(np.random.default_rng(0).lognormal(1, 1.8, 200))
    edge = {"from_agent": "s", "to_agent": "t"}
    found = run_tables(
        pl.DataFrame(edge),
        pl.DataFrame({"scenario_id": range(200), **edge, "loss": losses}),
        pl.DataFrame({"source": "s", "annual_rate": 2.0}),
        annual=True,
        return_periods=[250, 2],
        rules=["equal", "source-pays"],
        tables="annual",
    )["annual"].filter(agent="s")
    assert sorted(found["return_period"]) == [2, 2, 250, 250]
    rates = {loss: count / 100 for loss, count in Counter(losses).items()}
    for row in found.rows(named=True):
        assert_measures(row, rates, scale=2 if row["rule"] == "equal" else 1)


def test_drawn_losses_agree_with_simulated_years():
    found = run_tables(
        pl.DataFrame(TRIANGLE),
        shocks=pl.DataFrame({"source": "s", "annual_rate": 4.0}),
        annual=True,
        return_periods=20,
        draws=2000,
        distribution="lognormal:0.5",
    )
    random = np.random.default_rng(0)
    years = 400_000
    year_of = np.repeat(np.arange(years), random.poisson(4, years))
    bills = random.choice(found["ledger"].filter(agent="i")["liability"], len(year_of))
    worst = np.sort(np.bincount(year_of, bills, years))[-years // 20 :]
    row = found["annual"].filter(agent="i").select("total", "total_tvar").row(0)
    assert row == pytest.approx((worst[0], worst.mean()), rel=0.01)


def test_chances_that_sum_to_over_one_point_to_annual_which_reads_them_as_rates():
    shocks = pl.DataFrame({"source": ["s", "i"], "probability": [0.75, 0.5]})
    with pytest.raises(InputError, match=r"sum to 1\.25.*--annual"):
        run_tables(pl.DataFrame(TRIANGLE), shocks=shocks)
    found = run_tables(pl.DataFrame(TRIANGLE), shocks=shocks, annual=True, rules="local")
    # The rates are ln 4 and ln 2, and either shock bills i 2.
    shares = dict(found["outcomes"].select("source", "probability").rows())
    assert shares == pytest.approx({"s": 2 / 3, "i": 1 / 3})
    means = found["annual"].filter(agent="i")["mean_total"].to_list()
    assert means == pytest.approx([2 * math.log(8)] * len(PERIODS))
    assert "portfolio" not in found


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"source": "S", "annual_rate": 1}, r"row 1: .*'S'.*did you mean 's'"),
        ({"source": "s", "annual_rate": -1}, r"row 1: .*negative"),
        ({"source": "s", "probability": 1}, r"row 1: .*a probability must be below 1"),
        ({"source": "s", "annual_rate": 1, "probability": 0.5}, "both an annual_rate and a"),
        ({"source": ["s", "i"], "annual_rate": [1, None]}, r"row 2: --annual needs an annual_rate"),
        ({"source": ["s", "s"], "annual_rate": [1, 2]}, r"row 2: conflicting rows"),
    ],
)
def test_bad_rates_are_refused(shocks, message):
    with pytest.raises(InputError, match=message):
        run_tables(pl.DataFrame(TRIANGLE), shocks=pl.DataFrame(shocks), annual=True)


def test_rates_without_annual_get_a_warning_that_names_the_flag(caplog):
    shocks = pl.DataFrame({"source": "s", "annual_rate": 2})
    run_tables(pl.DataFrame(TRIANGLE), shocks=shocks)
    assert "they belong in a run with --annual" in caplog.text


def test_years_with_owners_terms_and_cycles_resume_and_ignore_task_sizes(cli, monkeypatch):
    random = Random(1)
    tables, _ = brute_force.random_events(random, brute_force.mixed_graphs(random, 4))
    agents = sorted(set(tables["networks"]["from_agent"]))
    flags = (
        "run",
        f"--networks={save('n', tables['networks'].to_dict())}",
        f"--shocks={save('s', tables['shocks'].to_dict())}",
        f"--owners={save('w', {'agent': agents, 'owner': random.choices('XYZ', k=len(agents))})}",
        *("--annual", "--cycles=follow", "--draws=100", "--distribution=lognormal:1"),
        *("--rule=shapley", "--rule=local"),
    )
    cli(*flags, "--out=first")
    cli("design", "first", "--out=terms.csv")
    flags += "--rule=designed", "--terms=terms.csv"
    cli(*flags, "--out=whole")

    def fail(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr(job, "_steady_budget", lambda *_: Budget(1 / 2000, 2))
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "portfolio", fail)
        cli(*flags, "--out=split", code=1)
    assert not Path("split/_SUCCESS").exists()
    assert "resumed:" in cli(*flags, "--out=split")
    whole, split = (manifest(out)["tables"]["ledger"]["files"] for out in ("whole", "split"))
    assert whole <= 4 < split
    assert_same_rows("whole", "split")
    cli("verify", "split")


def test_a_one_in_200_loss_is_in_the_one_in_200_year(cli):
    write_lines("k.csv", "network_id,source,probability", "big,A,0.005", "small,A,0.5")
    write_lines("w.csv", "agent,owner", "A,Group")
    lines = f"network_id,{HEADER}", "big,A,B,1000000", "small,A,B,1000"
    run_on_lines(cli, lines, "--shocks=k.csv", "--owners=w.csv", "--annual", "--return-periods=200")
    group = table("o", "portfolio").filter(pl.col("owner") == "Group")
    assert group["total"].item() == pytest.approx(1_000_000, rel=0.001)


def test_a_network_that_loses_nothing_shows_its_rate(cli):
    write_lines("k.csv", "source,annual_rate", "a,0.37")
    run_on_lines(cli, [HEADER, "a,b,0"], "--shocks=k.csv", "--annual")
    cli("report", "o", "--out=r.html")
    assert "0.37" in Path("r.html").read_text()


def test_an_export_is_per_year_without_the_table_annual(cli):
    write_lines("k.csv", "source,annual_rate", "a,0.25")
    run_on_lines(
        cli, [HEADER, "a,b,100"], "--shocks=k.csv", "--annual", "--tables=summary,comparison"
    )
    cli("export", "o", "--tables=firms", "--out=x.xlsx")
    cells = {
        cell for sheet in openpyxl.load_workbook("x.xlsx") for row in sheet.values for cell in row
    }
    assert 25 in cells

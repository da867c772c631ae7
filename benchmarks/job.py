"""The whole job, net of start-up; and start-up itself."""

import json
import shutil
from functools import partial

import duckdb
import numpy as np

from benchmarks import plain_script
from benchmarks.cluster import by_step, race_by_step, show_steps, warm_cluster
from benchmarks.commands import fresh_run, python, untimed
from benchmarks.floor import against_floor
from benchmarks.measure import (
    millions,
    race,
    report,
    require_disk,
    seconds,
)
from benchmarks.samples import DEMO, RULES, sample
from benchmarks.sizes import size
from liability_core.graph.generators import hourglass, tiered


def whole(folder):
    require_disk(folder, 10)
    networks = size(10, tiny=2)
    scenarios = size(10_000, tiny=20)
    inputs = sample(folder / "in", hourglass, networks, scenarios)
    out = folder / "out"
    with warm_cluster(1) as on_one, warm_cluster(2) as on_two:
        singles = []

        def both():
            """One worker takes its turn just before two, so that a busy spell hits both."""
            singles.append(on_one(inputs, out, rules=RULES))
            return on_two(inputs, out, rules=RULES)

        steps = against_floor(
            f"{networks} networks x {scenarios:,} scenarios", both, inputs.values(), out, rounds=7
        )
    after_warming = singles[1:]
    single = by_step(after_warming)
    plain = seconds(lambda: plain_script.run(*inputs.values(), folder / "plain"))
    same_answers(out, folder / "plain")
    shutil.rmtree(folder / "plain")
    report("  the same : a plain script", steps["all"], plain, at_least=3)
    report("  the same, 2 workers : 1 worker", steps["all"], single["all"], at_least=1.7)
    show_steps(steps)
    show_steps(single)


def same_answers(ours, theirs):
    for table, keys, values in (
        ("ledger", "rule, source, agent", "liability"),
        ("cancellations", "rule, step, from_agent, to_agent", "loss"),
        ("outcomes", "rule, source", "total_loss, efficient_loss, path_length"),
        ("weights", "source, agent", "weight"),
        ("sources", "source", "agents, edges, log10_paths, bottlenecks"),
        (
            "summary",
            "rule, agent",
            "mean_liability, std_liability, var_95, tvar_95, var_99, tvar_99",
        ),
        ("comparison", "rule", "expected_loss, loss_ratio, gini, agents_better_off"),
    ):
        sums = ", ".join(f"sum({value})" for value in values.split(", "))
        order = ", ".join(f"{key}::TEXT" for key in f"network_id, {keys}".split(", "))
        query = f"SELECT count(*), {sums} FROM read_parquet(?) GROUP BY {order} ORDER BY {order}"
        a, b = (duckdb.execute(query, [f"{side}/{table}/*"]).fetchall() for side in (ours, theirs))
        np.testing.assert_allclose(np.array(a, float), np.array(b, float), rtol=1e-9, err_msg=table)


def small_networks(folder):
    def shape(generator):
        return tiered([6, 8, 8, 8], generator)

    def rows(out):
        return sum(
            t["rows"] for t in json.loads((out / "_manifest.json").read_text())["tables"].values()
        )

    networks = size(10_000, tiny=100)
    with warm_cluster(2) as run:
        inputs = sample(folder / "many", shape, networks, 10)
        run_many = partial(run, inputs, folder / "a", rules=RULES)
        run_many()
        run(sample(folder / "probe", shape, 1, 1000), folder / "b", rules=RULES)
        scenarios = round(1000 * rows(folder / "a") / rows(folder / "b"))
        inputs = sample(folder / "one", shape, 1, scenarios)
        many, one = race_by_step(run_many, partial(run, inputs, folder / "b", rules=RULES))
    assert abs(rows(folder / "b") / rows(folder / "a") - 1) < 0.02
    for out in ("a", "b"):
        untimed("verify", folder / out)
    report(
        f"{networks:,} small networks : one, {millions(rows(folder / 'a'))} rows each",
        many["all"],
        one["all"],
        at_most=5,
    )
    show_steps(many)


def start_up(folder):
    def imports():
        python("-c", "import distributed, polars, pyarrow, numba")

    times = race(fresh_run(folder / "out", *DEMO), imports, rounds=8)
    report("the demo's run, into a new folder : four imports", *times, at_most=2)

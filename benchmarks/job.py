"""The whole job, net of start-up; and start-up itself."""

import shutil
from functools import partial

import duckdb
import numpy as np

from benchmarks import plain_script
from benchmarks.cluster import over_rounds, race_by_step, show_steps, warm_cluster
from benchmarks.commands import fresh_run, python, untimed
from benchmarks.floor import against_floor
from benchmarks.measure import millions, race, report, require_disk, seconds
from benchmarks.samples import DEMO, RULES, rows_in, sample
from benchmarks.sizes import size
from liability_core.graph.generators import hourglass, tiered


def whole(folder):
    """Compare a full job on two workers to the floor, to a plain script, and to one worker."""
    require_disk(folder, 10)
    networks = size(10, tiny=2)
    scenarios = size(10_000, tiny=20)
    inputs = sample(folder / "in", hourglass, networks, scenarios)
    out = folder / "out"
    with warm_cluster(1) as on_one, warm_cluster(2) as on_two:
        rounds_on_one = []

        def both():
            """Run on one worker just before two, so that a busy spell hits both."""
            rounds_on_one.append(on_one(inputs, out, rules=RULES))
            return on_two(inputs, out, rules=RULES)

        name = f"{networks} networks x {scenarios:,} scenarios"
        two_workers = against_floor(name, both, inputs.values(), out, rounds=7)
    one_worker = over_rounds(rounds_on_one[1:])  # The first was not one of the timed rounds.
    plain = seconds(lambda: plain_script.run(*inputs.values(), folder / "plain"))
    same_answers(out, folder / "plain")
    shutil.rmtree(folder / "plain")
    report("  the same : a plain script", two_workers.total, plain, at_least=3)
    report("  the same, 2 workers : 1 worker", two_workers.total, one_worker.total, at_least=1.7)
    show_steps(two_workers)
    show_steps(one_worker)


def same_answers(ours, theirs):
    """Raise unless two results have the same counts and sums in each table, key by key."""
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
        found = np.array(duckdb.execute(query, [f"{ours}/{table}/*"]).fetchall(), float)
        expected = np.array(duckdb.execute(query, [f"{theirs}/{table}/*"]).fetchall(), float)
        np.testing.assert_allclose(found, expected, rtol=1e-9, err_msg=table)


def small_networks(folder):
    """Compare many small networks to one network whose result has as many rows."""
    shape = partial(tiered, [6, 8, 8, 8])
    networks = size(10_000, tiny=100)
    out_of_many = folder / "a"
    out_of_one = folder / "b"
    with warm_cluster(2) as run:
        inputs = sample(folder / "many", shape, networks, 10)
        run_many = partial(run, inputs, out_of_many, rules=RULES)
        run_many()
        # A probe tells how many scenarios one network needs to give as many rows.
        probed = 1000
        run(sample(folder / "probe", shape, 1, probed), out_of_one, rules=RULES)
        scenarios = round(probed * rows_in(out_of_many) / rows_in(out_of_one))
        inputs = sample(folder / "one", shape, 1, scenarios)
        many, one = race_by_step(run_many, partial(run, inputs, out_of_one, rules=RULES))
    assert abs(rows_in(out_of_one) / rows_in(out_of_many) - 1) < 0.02
    for out in (out_of_many, out_of_one):
        untimed("verify", out)
    name = f"{networks:,} small networks : one, {millions(rows_in(out_of_many))} rows each"
    report(name, many.total, one.total, at_most=5)
    show_steps(many)


def start_up(folder):
    """Compare the demo's run to only importing its four main libraries."""

    def imports():
        python("-c", "import distributed, polars, pyarrow, numba")

    times = race(fresh_run(folder / "out", *DEMO), imports, rounds=8)
    report("the demo's run, into a new folder : four imports", *times, at_most=2)

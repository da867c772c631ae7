"""The whole job, net of start-up; and start-up itself."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import plain_script
from benchmarks.measure import RULES, race, report, require_disk, seconds, warm_cluster
from liability_core.graph.generators import hourglass, tiered
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import generate
from liability_jobs.write.parquet import WRITER_OPTIONS

ROUNDS = 3


def sample(folder, shape, networks, scenarios):
    generate(shape, Location.of(folder), networks, scenarios, 0, False, places=12)
    return {table: folder / f"{table}.parquet" for table in ("networks", "scenarios")}


def best(run, *arguments, **options):
    """The first run warms the workers, and does not count."""
    runs = [run(*arguments, **options) for _ in range(ROUNDS + 1)][1:]
    return min(runs, key=lambda steps: steps["all"])


def show_steps(steps):
    print("    " + ", ".join(f"{step} {time:.2f}" for step, time in steps.items() if step != "all"))


def whole(folder):
    require_disk(folder, 10)
    inputs, out = sample(folder / "in", hourglass, 10, 10_000), folder / "out"
    with warm_cluster(1) as run:
        single = best(run, inputs, out, rules=RULES)
    with warm_cluster(2) as run:
        steps = best(run, inputs, out, rules=RULES)
    plain = seconds(lambda: plain_script.run(*inputs.values(), folder / "plain"))
    same_answers(out, folder / "plain")
    shutil.rmtree(folder / "plain")
    cached, flushed = floor(inputs.values(), out, folder / "floor")
    report("10 networks x 10,000 scenarios : the floor", steps["all"], cached, at_most=2)
    report("  the same : the floor, flushed to disk as ours is", steps["all"], flushed)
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


def floor(inputs, out, scratch):
    """Read the inputs and write the outputs from memory, with ids as codes, on two threads.

    Returns the time without flushing the files to disk, and with.
    """
    outputs = []
    for file in json.loads((out / "_manifest.json").read_text())["files"]:
        schema = pq.read_schema(out / file["path"])
        ids = [field.name for field in schema if field.type == pa.string()]
        reader = pq.ParquetFile(out / file["path"], read_dictionary=ids)
        coded = [
            c.path_in_schema
            for c in map(reader.metadata.row_group(0).column, range(len(schema)))
            if c.has_dictionary_page
        ]
        outputs.append(([reader.read_row_group(g) for g in range(reader.num_row_groups)], coded))
    outputs.sort(key=lambda output: -sum(map(len, output[0])))

    def read(path, group):
        ids = [name for name in pq.read_schema(path).names if name != "loss"]
        pq.ParquetFile(path, read_dictionary=ids).read_row_group(group, use_threads=False)

    def write(number, groups, coded):
        path = scratch / str(number)
        with pq.ParquetWriter(
            path, groups[0].schema, use_dictionary=coded, **WRITER_OPTIONS
        ) as writer:
            for group in groups:
                writer.write_table(group)
        if durable:
            Location.of(path).sync()

    def everything():
        with ThreadPoolExecutor(2) as pool:
            tasks = [pool.submit(write, k, *output) for k, output in enumerate(outputs)]
            tasks += [
                pool.submit(read, p, g)
                for p in inputs
                for g in range(pq.read_metadata(p).num_row_groups)
            ]
            for task in tasks:
                task.result()

    times = {False: [], True: []}
    for durable in [False, True] * ROUNDS:
        scratch.mkdir()
        os.sync()
        times[durable].append(seconds(everything))
        shutil.rmtree(scratch)
    return min(times[False]), min(times[True])


def small_networks(folder):
    def shape(generator):
        return tiered([6, 8, 8, 8], generator)

    def rows(out):
        return sum(
            t["rows"] for t in json.loads((out / "_manifest.json").read_text())["tables"].values()
        )

    with warm_cluster(2) as run:
        many = best(run, sample(folder / "many", shape, 10_000, 10), folder / "a", rules=RULES)
        run(sample(folder / "probe", shape, 1, 1000), folder / "b", rules=RULES)
        scenarios = round(1000 * rows(folder / "a") / rows(folder / "b"))
        one = best(run, sample(folder / "one", shape, 1, scenarios), folder / "b", rules=RULES)
    assert abs(rows(folder / "b") / rows(folder / "a") - 1) < 0.02
    for out in ("a", "b"):
        subprocess.run(
            [sys.executable, "-m", "liability_jobs", "verify", folder / out],
            check=True,
            capture_output=True,
        )
    report(
        f"10,000 small networks : one, {rows(folder / 'a') / 1e6:.0f}M rows each",
        many["all"],
        one["all"],
        at_most=5,
    )
    show_steps(many)


def start_up(folder):
    examples, number = Path(__file__).parent.parent / "examples", count()
    inputs = [f"--{table}={examples / table}.csv" for table in ("networks", "scenarios", "shocks")]

    def python(*arguments):
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    def demo():
        out = f"--out={folder / str(next(number))}"
        python(
            "-m",
            "liability_jobs",
            "run",
            *inputs,
            "--rule=shapley",
            "--rule=local",
            "--decimals=2",
            out,
        )

    demo()
    ours, imports = race(
        demo, lambda: python("-c", "import distributed, polars, pyarrow, numba"), rounds=7
    )
    report("the demo's run, into a new folder : four imports", ours, imports, at_most=2)

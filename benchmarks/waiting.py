"""Where people wait: risk runs, CSV, the default cluster, the warehouse, cold starts, verify."""

import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from dask.system import CPU_COUNT
from polars.testing import assert_frame_equal

from benchmarks.cluster import JobTimes, race_by_step, show_steps, warm_cluster
from benchmarks.commands import fresh_run, liability, prepare_result, python
from benchmarks.floor import against_floor
from benchmarks.measure import each_round, judged, millions, race, report, require_disk, warm_up
from benchmarks.samples import DEMO, ROOT, RULE_FLAGS, RULES, rows_in, sample, sample_networks
from benchmarks.sizes import is_tiny, size
from liability_core.graph.generators import hourglass
from liability_jobs import Result
from liability_jobs.driver.connect import connect
from liability_jobs.spec.settings import Resources
from liability_jobs.warehouse.schema import statements

# What DuckDB does by itself: one transaction, into tables of the same definitions.
DUCKDB_ALONE = """
import duckdb, pathlib, sys
out, target, definitions = map(pathlib.Path, sys.argv[1:])
with duckdb.connect(target) as database:
    database.execute("BEGIN;" + definitions.read_text())
    for table in filter(pathlib.Path.is_dir, out.iterdir()):
        database.execute(f"INSERT INTO {table.name} BY NAME FROM read_parquet(?)", [f"{table}/*"])
    database.execute("COMMIT")
"""


def draws(folder):
    """Compare a run of many draws to NumPy only drawing as many numbers.

    Ours is a whole command, less the time of the same command with one draw.
    """
    require_disk(folder, 4)
    networks = sample_networks(folder, 2)
    count = size(200_000, tiny=200)
    batch = 100
    edges = pq.read_metadata(networks).num_rows
    given = ["--networks", networks, *RULE_FLAGS, "--distribution=lognormal:0.5"]
    given.append("--tables=summary,comparison")

    def numpy_alone():
        """Draw in batches that stay in the processor's cache. NumPy releases the GIL."""

        def draw(seed):
            """This is faster than `Generator.lognormal`."""
            losses = np.random.default_rng(seed).standard_normal((batch, edges))
            losses *= 0.5
            np.exp(losses, out=losses)

        with ThreadPoolExecutor(CPU_COUNT) as pool:
            list(pool.map(draw, range(count // batch)))

    for name, money, target in (("floats", [], 1.5), ("--decimals 2", ["--decimals=2"], 2.5)):
        one_draw = fresh_run(folder / "out", *given, *money, "--draws=1")
        all_draws = fresh_run(folder / "out", *given, *money, f"--draws={count}")
        warm_up(all_draws)  # It may have kernels to compile.
        start, ours, theirs = race(one_draw, all_draws, numpy_alone, rounds=9)
        net = ours - np.median(start)
        report(f"2 x {count:,} draws, {name} : NumPy's draws", net, theirs, at_most=target)


def csv(folder):
    """Compare what CSV adds to a run's time to Polars only reading the file."""
    inputs = sample(folder, hourglass, 1, size(11_500, tiny=20))
    text = folder / "scenarios.csv"
    pl.read_parquet(inputs["scenarios"]).write_csv(text)
    rows = pq.read_metadata(inputs["scenarios"]).num_rows

    def polars_alone():
        # Polars is twice as fast when it can reuse the memory of its last read.
        (reads,) = race(lambda: pl.read_csv(text), rounds=3)
        return JobTimes(total=reads[-1], steps={})

    with warm_cluster() as run:
        parquet, from_text, polars = race_by_step(
            lambda: run(inputs, folder / "a", tables=["comparison"]),
            lambda: run(inputs | {"scenarios": text}, folder / "b", tables=["comparison"]),
            polars_alone,
            rounds=10,
        )
    assert_frame_equal(*(Result(folder / side)["comparison"] for side in "ab"), check_exact=True)
    report(
        f"{millions(rows, 1)} rows, CSV less Parquet : Polars' read",
        from_text.total - parquet.total,
        polars.total,
        at_most=3,
    )
    show_steps(from_text)


def file_for_each_network(folder, networks, scenarios):
    """Write hourglasses with a file of scenarios for each, and return the inputs by table."""
    inputs = sample(folder, hourglass, networks, scenarios)
    (folder / "scenarios").mkdir()
    for name in pl.read_parquet(inputs["networks"])["network_id"].unique():
        rows = pq.read_table(inputs["scenarios"], filters=[("network_id", "=", name)])
        pq.write_table(rows, folder / "scenarios" / f"{name}.parquet")
    inputs["scenarios"].unlink()
    return inputs | {"scenarios": folder / "scenarios"}


def default_cluster(folder):
    """Compare a full job on the default cluster to the floor."""
    require_disk(folder, 8)
    networks = size(6, tiny=2)
    scenarios = size(10_000, tiny=20)
    inputs = file_for_each_network(folder, networks, scenarios)
    files = [inputs["networks"], *inputs["scenarios"].iterdir()]
    out = folder / "out"
    with warm_cluster() as run:
        name = f"{networks} x {scenarios:,}, a file each, default cluster"
        times = against_floor(name, lambda: run(inputs, out, rules=RULES), files, out, rounds=15)
    show_steps(times)


def load(folder):
    """Compare `load` into DuckDB to DuckDB alone. Both sides are whole processes."""
    require_disk(folder, 20)
    networks = sample_networks(folder, 2)
    out = folder / "out"
    definitions = folder / "tables.sql"
    definitions.write_text("\n".join(statements(None)))
    rounds_by_draws = size({10_000: 2, 100_000: 1}, tiny={5: 1})
    for draws, rounds in rounds_by_draws.items():
        prepare_result(networks, out, draws)
        _race_loads(out, folder / "w.duckdb", definitions, rounds)


def _race_loads(out, target, definitions, rounds):
    peaks = []

    def ours():
        target.unlink(missing_ok=True)
        peaks.append(liability("load", out, "--into", target).peak_bytes)

    def alone():
        target.unlink(missing_ok=True)
        python("-c", DUCKDB_ALONE, out, target, definitions)

    times = race(ours, alone, rounds=rounds)
    report(f"load {millions(rows_in(out))} rows : DuckDB alone", *times, at_most=1.3)
    gigabytes = max(peaks) / 1e9
    print(f"    peak memory {gigabytes:.2f} GB{judged(1.5, gigabytes < 1.5)}")


def cold_start(folder):
    """Compare the demo's first run with the image's kernels to a warm run.

    It follows the image's own steps and variables, without a container. Every round is a first run.
    """
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    image = {"NUMBA_CPU_NAME": re.search(r"ARG CPU=(\S+)", dockerfile)[1], "NUMBA_CPU_FEATURES": ""}
    building = image | {"NUMBA_CACHE_DIR": str(folder / "image")}
    if is_tiny():
        # Compiling every kernel is slow, so this image has only those of the demo.
        fresh_run(folder / "out", *DEMO, **building)()
    else:
        python("-m", "liability_jobs.warm_up", **building)
    with tempfile.TemporaryDirectory(dir=folder) as spare:
        # A container gets the image's files without waiting for a copy.
        copies = [shutil.copytree(folder / "image", Path(spare, str(k))) for k in each_round(7)]

        def in_new_container():
            fresh_run(folder / "out", *DEMO, NUMBA_CACHE_DIR=str(copies.pop()), **image)()

        warm = fresh_run(folder / "out", *DEMO)
        times = race(in_new_container, warm, rounds=len(copies))
    report("the demo, first run in the image : a warm run", *times, at_most=1.5)


def first_run(folder):
    """Compare the demo's commands with no kernels compiled to the same commands when warm."""

    def propose(**variables):
        shutil.rmtree(folder / "out", ignore_errors=True)
        liability("propose", ROOT / "examples/bikes.xlsx", "--out", folder / "out", **variables)

    def run(**variables):
        fresh_run(folder / "out", *DEMO, **variables)()

    def with_empty_cache(command):
        if is_tiny():
            # Compiling is slow, and `cold-start` shows that the demo works on an empty cache.
            command()
        else:
            command(NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

    for command, target in ((run, 5), (propose, None)):
        warm_up(command)
        times = race(partial(with_empty_cache, command), command, rounds=5)
        name = f"the demo's {command.__name__}, with no kernels compiled : warm"
        report(name, *times, at_most=target)


def verify(folder):
    """Compare `verify` on two workers to the same on one."""
    networks = sample_networks(folder, size(4, tiny=2))
    prepare_result(networks, folder / "out", draws=size(10_000, tiny=10))
    result = Result(folder / "out")
    with (
        connect(Resources(workers=1, memory_limit="2GB")) as one,
        connect(Resources(workers=2, memory_limit="2GB")) as two,
    ):
        times = race(lambda: result.verify(client=two), lambda: result.verify(client=one), rounds=3)
    report("verify, 2 workers : 1 worker", *times, at_least=1.7)

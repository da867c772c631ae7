"""Loads into Delta and Iceberg against each library's own append, and what statistics cost."""

import json
import shutil
from functools import partial
from unittest.mock import patch

from benchmarks.cluster import race_by_step, warm_cluster
from benchmarks.commands import liability, python, untimed
from benchmarks.measure import (
    millions,
    race,
    report,
    require_disk,
)
from benchmarks.samples import RULE_FLAGS, RULES, sample
from benchmarks.sizes import size
from liability_core.graph.generators import hourglass
from liability_jobs.steps.write.parquet import WRITER_OPTIONS

# Each library makes a table for each of the result's, and appends the rows as a stream.
_TABLES = """
import pathlib, sys
import pyarrow.dataset as ds
out, lake = map(pathlib.Path, sys.argv[1:])
tables = {folder.name: ds.dataset(folder) for folder in out.iterdir() if folder.is_dir()}
"""
APPENDS = {
    "delta": f"""{_TABLES}
from deltalake import write_deltalake
for name, rows in tables.items():
    write_deltalake(lake / name, rows.scanner().to_reader(), mode="append")
""",
    "iceberg": f"""{_TABLES}
from pyiceberg.catalog import load_catalog
catalog = load_catalog("lake")
catalog.create_namespace("books")
for name, rows in tables.items():
    catalog.create_table(f"books.{{name}}", rows.schema).append(rows.scanner().to_reader())
""",
}


def load(folder):
    """Both sides are whole processes, and start with no tables."""
    require_disk(folder, 10)
    networks, out = sample(folder, hourglass, 2, 0)["networks"], folder / "out"
    for draws in size((100, 10_000, 40_000), tiny=(5,)):
        drawn = "--distribution=uniform:0,100", f"--draws={draws}"
        shutil.rmtree(out, ignore_errors=True)
        untimed("run", "--networks", networks, *RULE_FLAGS, *drawn, "--out", out)
        for kind in APPENDS:
            _race_loads(kind, out, folder / "lake")


def _race_loads(kind, out, lake):
    into = f"delta:{lake}" if kind == "delta" else "iceberg:lake/books"
    catalog = {
        "PYICEBERG_CATALOG__LAKE__URI": f"sqlite:///{lake}/catalog.db",
        "PYICEBERG_CATALOG__LAKE__WAREHOUSE": f"file://{lake}",
    }
    our_peaks, their_peaks = [], []

    def empty_the_lake():
        shutil.rmtree(lake, ignore_errors=True)
        lake.mkdir()

    def ours():
        empty_the_lake()
        our_peaks.append(liability("load", out, "--into", into, **catalog))

    def theirs():
        empty_the_lake()
        their_peaks.append(python("-c", APPENDS[kind], out, lake, **catalog))

    rows = sum(file["rows"] for file in json.loads((out / "_manifest.json").read_text())["files"])
    name = f"load {millions(rows, 1)} rows into {kind} : its own append"
    report(name, *race(ours, theirs, rounds=3 if rows < 1e8 else 1), at_most=1.5)
    print(f"    peak memory {max(our_peaks) / 1e9:.2f} GB against {max(their_peaks) / 1e9:.2f} GB")


def statistics(folder):
    inputs = {"networks": sample(folder, hourglass, 2, 0)["networks"]}
    with warm_cluster() as run:
        drawn = {"rules": RULES, "draws": size(10_000, tiny=100), "distribution": "uniform:0,100"}
        usual = partial(run, inputs, folder / "out", **drawn)

        def bare():
            with patch.dict(WRITER_OPTIONS, write_statistics=False):
                return usual()

        written, left_out = race_by_step(usual, bare, rounds=7)
    report("a run with Parquet statistics : without", written["all"], left_out["all"])

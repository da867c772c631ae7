"""Loads into Delta and Iceberg against each library's own append, and what statistics cost."""

import shutil
from functools import partial
from unittest.mock import patch

import pytest

from benchmarks.cluster import race_by_step, warm_cluster
from benchmarks.commands import liability, prepare_result, python
from benchmarks.measure import millions, race, report, require_disk, seconds
from benchmarks.samples import ROOT, rows_in, sample_networks, uniform_draws
from benchmarks.sizes import size
from deploy.expire_snapshots import expire
from liability_jobs import run_tables
from liability_jobs.driver.connect import connect
from liability_jobs.results.result import Published
from liability_jobs.spec.settings import Resources
from liability_jobs.steps.write.parquet import WRITER_OPTIONS
from liability_jobs.warehouse.load import load as load_into
from tests.lakes import name_catalog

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
    """Compare `load` to each library's own append, for results of several sizes.

    Both sides are whole processes, and start with no tables.
    """
    require_disk(folder, 10)
    networks = sample_networks(folder, 2)
    out = folder / "out"
    for draws in size((100, 10_000, 40_000), tiny=(5,)):
        prepare_result(networks, out, draws)
        for kind in APPENDS:
            _race_loads(kind, out, folder / "lake")


def _race_loads(kind, out, lake):
    into = f"delta:{lake}" if kind == "delta" else "iceberg:lake/books"
    catalog = {
        "PYICEBERG_CATALOG__LAKE__URI": f"sqlite:///{lake}/catalog.db",
        "PYICEBERG_CATALOG__LAKE__WAREHOUSE": f"file://{lake}",
    }
    our_peaks = []
    their_peaks = []

    def empty_the_lake():
        shutil.rmtree(lake, ignore_errors=True)
        lake.mkdir()

    def ours():
        empty_the_lake()
        our_peaks.append(liability("load", out, "--into", into, **catalog).peak_bytes)

    def theirs():
        empty_the_lake()
        their_peaks.append(python("-c", APPENDS[kind], out, lake, **catalog).peak_bytes)

    rows = rows_in(out)
    times = race(ours, theirs, rounds=3 if rows < 1e8 else 1)
    report(f"load {millions(rows, 1)} rows into {kind} : its own append", *times, at_most=1.5)
    print(f"    peak memory {max(our_peaks) / 1e9:.2f} GB against {max(their_peaks) / 1e9:.2f} GB")


def nights(folder):
    """Compare late loads into Iceberg to early ones, with and without expiring old snapshots."""
    count = size(100, tiny=2)
    compared = size(5, tiny=1)
    early = slice(size(7, tiny=0), size(12, tiny=1))
    times = {"kept": [], "expired": []}
    catalog = {"uri": f"sqlite:///{folder}/catalog.db", "warehouse": f"file://{folder}/lake"}
    with pytest.MonkeyPatch.context() as patching, connect(Resources()) as client:
        name_catalog(patching, **catalog)
        for night in range(count):
            out = folder / f"night-{night}"
            run_tables(ROOT / "examples/networks.csv", decimals=2, out=out, client=client)
            result = Published.open(str(out))
            for namespace, loads in times.items():
                into = f"iceberg:lake/{namespace}"
                loads.append(seconds(partial(load_into, result, into, None, overwrite=False)))
            expire("lake", "expired", keep=10)
    for namespace, loads in times.items():
        name = f"Iceberg, snapshots {namespace}, night {count} : night 10"
        report(name, loads[-compared:], loads[early])


def statistics(folder):
    """Compare a run that writes Parquet statistics to one that leaves them out."""
    inputs = {"networks": sample_networks(folder, 2)}
    with warm_cluster() as run:
        usual = partial(run, inputs, folder / "out", **uniform_draws())

        def bare():
            with patch.dict(WRITER_OPTIONS, write_statistics=False):
                return usual()

        written, left_out = race_by_step(usual, bare, rounds=7)
    report("a run with Parquet statistics : without", written.total, left_out.total)

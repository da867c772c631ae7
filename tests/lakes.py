"""Delta and Iceberg warehouses for the tests, read back with Polars' own Parquet reader."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from pyiceberg.catalog import load_catalog
from pyiceberg.utils.config import Config

from liability_jobs.spec.outputs import OUTPUTS
from tests.support import manifest, output_tables, table


def set_up_catalog(monkeypatch, **properties):
    name_catalog(monkeypatch, **properties)
    return load_catalog("lake")


def name_catalog(monkeypatch, **properties):
    """Describe the catalog `lake`, in SQLite, to this process and to its children."""
    properties = {
        "uri": f"sqlite:///{Path.cwd()}/catalog.db",
        "warehouse": f"file://{Path.cwd()}/iceberg",
    } | properties
    for name, value in properties.items():
        monkeypatch.setenv(f"PYICEBERG_CATALOG__LAKE__{name.upper()}", value)
    # PyIceberg reads the environment once, as it is imported.
    monkeypatch.setattr("pyiceberg.catalog._ENV_CONFIG", Config())


@dataclass
class Lakehouse:
    """A target of `load`, and the flag that names it."""

    target: str

    @property
    def into(self):
        return f"--into={self.target}"

    def scan(self, name):
        if self.target.startswith("delta:"):
            return pl.scan_delta(f"{self.target.removeprefix('delta:')}/{name}")
        with load_catalog("lake") as catalog:
            return pl.scan_iceberg(catalog.load_table(f"books.{name}"))

    def rows(self, name, *columns):
        return sorted(self.scan(name).select(columns).collect().rows())

    def assert_holds(self, folder, lacks=()):
        """Under its `run_id` there is this result, whole, and nothing else.

        A warehouse from an earlier release `lacks` the tables that came later.
        """
        recorded = manifest(folder)
        is_this_run = pl.col("run_id") == recorded["run_id"]
        for name in {*OUTPUTS, *output_tables(folder), "incomplete_runs"} - set(lacks):
            loaded = self.scan(name).filter(is_this_run).collect()
            if name in recorded["tables"]:
                stored = table(folder, name)
                assert Counter(loaded.select(stored.columns).rows()) == Counter(stored.rows()), name
            else:
                assert loaded.is_empty(), name
        booked = self.scan("runs").filter(is_this_run).collect()
        assert booked["identity"].to_list() == [recorded["identity"]]

"""The inputs and options that several benchmarks share, and the size of a result."""

import json
import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.sizes import size
from liability_core.graph.generators import hourglass
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import generate

ROOT = Path(__file__).parents[1]
RULES = ("shapley", "local")
RULE_FLAGS = [f"--rule={rule}" for rule in RULES]
DEMO = [f"--{table}={ROOT}/examples/{table}.csv" for table in ("networks", "scenarios", "shocks")]
DEMO += [*RULE_FLAGS, "--decimals=2"]
UNIFORM = "uniform:0,100"
_SHUFFLED_BATCH_ROWS = 1 << 20


def uniform_draws():
    """Return the options of a job that plays both rules on uniform draws."""
    return {"rules": RULES, "draws": size(10_000, tiny=100), "distribution": UNIFORM}


def sample(folder, shape, networks, scenarios):
    """Write random networks with full scenarios, and return the files by the name of their table.

    Losses have twelve decimals, so that no two paths tie.
    """
    generate(shape, Location.of(folder), networks, scenarios, seed=0, overwrite=False, places=12)
    return {table: folder / f"{table}.parquet" for table in ("networks", "scenarios")}


def sample_networks(folder, count, shape=hourglass):
    """Write random networks with no scenarios, and return their file."""
    return sample(folder, shape, count, scenarios=0)["networks"]


def write_shuffled(networks, path, rows):
    """Write a file of at least `rows` rows, with every edge in every scenario, in random order."""
    edges = pq.read_table(networks, read_dictionary=["from_agent", "to_agent"])
    generator = np.random.default_rng(0)
    scenarios = math.ceil(rows / len(edges))
    scenario_ids = pa.array(np.arange(scenarios)).cast(pa.string())
    order = generator.permutation(scenarios * len(edges))
    ends = edges.select(["from_agent", "to_agent"])

    def batch(cells):
        scenario, edge = np.divmod(cells, len(edges))
        named = ends.take(edge).append_column(
            "scenario_id", pa.DictionaryArray.from_arrays(scenario, scenario_ids)
        )
        return named.append_column("loss", pa.array(generator.uniform(0, 100, len(cells))))

    with pq.ParquetWriter(path, batch(order[:1]).schema, store_schema=False) as writer:
        for start in range(0, len(order), _SHUFFLED_BATCH_ROWS):
            writer.write_table(batch(order[start : start + _SHUFFLED_BATCH_ROWS]))


def manifest_of(out):
    return json.loads((out / "_manifest.json").read_text())


def rows_in(out):
    """Return the number of rows in all the tables of a result."""
    return sum(table["rows"] for table in manifest_of(out)["tables"].values())

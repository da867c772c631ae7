"""The inputs and options that several benchmarks share."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import generate

ROOT = Path(__file__).parents[1]
RULES = ("shapley", "local")
RULE_FLAGS = [f"--rule={rule}" for rule in RULES]
DEMO = [f"--{table}={ROOT}/examples/{table}.csv" for table in ("networks", "scenarios", "shocks")]
DEMO += [*RULE_FLAGS, "--decimals=2"]


def sample(folder, shape, networks, scenarios):
    generate(shape, Location.of(folder), networks, scenarios, 0, False, places=12)
    return {table: folder / f"{table}.parquet" for table in ("networks", "scenarios")}


def write_shuffled(networks, path, rows):
    """Every edge in every scenario, in one random order, in one file."""
    edges, generator = (
        pq.read_table(networks, read_dictionary=["from_agent", "to_agent"]),
        np.random.default_rng(0),
    )
    scenarios = -(-rows // len(edges))
    ids, order = (
        pa.array(np.arange(scenarios)).cast(pa.string()),
        generator.permutation(scenarios * len(edges)),
    )
    ends = edges.select(["from_agent", "to_agent"])

    def batch(cells):
        scenario, edge = np.divmod(cells, len(edges))
        named = ends.take(edge).append_column(
            "scenario_id", pa.DictionaryArray.from_arrays(scenario, ids)
        )
        return named.append_column("loss", pa.array(generator.uniform(0, 100, len(cells))))

    with pq.ParquetWriter(path, batch(order[:1]).schema, store_schema=False) as writer:
        for start in range(0, len(order), 1 << 20):
            writer.write_table(batch(order[start : start + (1 << 20)]))

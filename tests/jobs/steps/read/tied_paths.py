"""A network whose two paths tie, so that its booking shows any digit lost in reading."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from liability_jobs import run_tables

EDGES = {"from_agent": ["1", "1", "20"], "to_agent": ["20", "3", "3"], "loss": [0.1, 0.3, 0.2]}
DAYS = {"scenario_id": ["2026-01-31"], "from_agent": ["20"], "to_agent": ["3"], "loss": [0.2]}


def booked(*inputs, **options):
    """Both paths tie in `EDGES`, so a loss that is off in its last digits shows."""
    result = run_tables(*inputs, tables=["cancellations", "outcomes"], **options)
    steps = result["cancellations"].select("scenario_id", "from_agent", "to_agent", "loss").rows()
    return steps, result["outcomes"]["equilibrium_paths"].to_list()


def expected(scenario="baseline"):
    return [(scenario, "1", "20", 0.1), (scenario, "20", "3", 0.2)], [2]


def written(columns, path="t.parquet", **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **options)
    return path

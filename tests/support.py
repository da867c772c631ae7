"""The sample inputs that the tests share, and ways to read, compare and alter a result."""

import hashlib
import json
import os
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FIXTURES = ROOT / "tests/fixtures/format-1"
DEPLOY = ROOT / "deploy"
DATA = Path(os.environ.get("LIABILITY_DATA", ROOT.parent / "shared/data")).resolve()
EVENT = ["network_id", "scenario_id", "source", "rule"]
BY_EVENT = " ".join(EVENT)
DEMO = [f"--{table}={EXAMPLES / table}.csv" for table in ("networks", "scenarios", "shocks")]
TRIANGLE = {"from_agent": ["s", "s", "i"], "to_agent": ["i", "t", "t"], "loss": [1.0, 4.0, 2.0]}


def save(name, columns, **more):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({**columns, **more}, strict=False).write_parquet(name)
    return name


def manifest(out):
    return json.loads(Path(out, "_manifest.json").read_text())


def output_tables(out):
    """Return the names of a result's tables, without those of the state that it carries."""
    return [name for name in manifest(out)["tables"] if not name.startswith("_")]


def table(out, name):
    frame = pl.read_parquet(sorted(Path(out, name).iterdir()), glob=False).drop("run_id")
    return frame.sort(frame.columns)


def first_file(name, out="o"):
    return min(Path(out, name).iterdir())


def forge(name, change, out="o"):
    """Rewrite a table and its entry in the manifest, as a bug in the job would have."""
    path = first_file(name, out)
    recorded = manifest(out)
    pq.write_table(change(pq.read_table(path)), path)
    entry = next(file for file in recorded["files"] if file["path"] == f"{name}/{path.name}")
    entry.update(bytes=path.stat().st_size, sha256=hashlib.sha256(path.read_bytes()).hexdigest())
    Path(out, "_manifest.json").write_text(json.dumps(recorded))


def assert_same_rows(one, other):
    assert manifest(one)["tables"].keys() == manifest(other)["tables"].keys()
    for name in manifest(one)["tables"]:
        assert table(one, name).equals(table(other, name)), name


def snapshot(folder):
    """Return every file's bytes and time, and every folder, to compare with a later state."""
    return {
        str(path): path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
    }

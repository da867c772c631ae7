"""Finding a table's files: folders, links and partition keys."""

from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fsspec.implementations.local import LocalFileSystem

from liability_jobs import InputError, run_tables
from tests.jobs.steps.read.tied_paths import DAYS, EDGES, booked, expected, written
from tests.support import TRIANGLE, save


@pytest.mark.parametrize(
    ("given", "closed"),
    [("n", "network_id=b"), ("n", "deep"), ("n/*/*/*.parquet", "deep"), ("n/**", "network_id=b")],
)
def test_a_folder_that_cannot_be_listed_stops_the_run(cli, monkeypatch, given, closed):
    save("n/network_id=a/open/0.parquet", TRIANGLE)
    save("n/network_id=b/deep/0.parquet", TRIANGLE)
    listing = LocalFileSystem.ls

    def guarded(self, path, *arguments, **options):
        if Path(path).name == closed:
            raise PermissionError(13, "Permission denied", path)
        return listing(self, path, *arguments, **options)

    monkeypatch.setattr(LocalFileSystem, "ls", guarded)
    assert f"{closed} cannot be listed" in cli("run", f"--networks={given}", "--out=o", code=1)
    assert not Path("o/_SUCCESS").exists()


def test_a_folder_of_files_that_differ_with_side_files_and_empty_ones():
    rows = pa.table(EDGES)
    written(
        rows.slice(0, 1).cast(
            pa.schema({"from_agent": "int32", "to_agent": "large_string", "loss": "float32"})
        ),
        "in/a.parquet",
    )
    duckdb.sql(
        "COPY (SELECT 0.3 AS loss, 3 AS to_agent, '1' AS from_agent) TO 'in/b' (FORMAT parquet)"
    )
    with pq.ParquetWriter("in/c.parquet", rows.schema) as writer:
        for part in (rows.slice(0, 0), rows.slice(2), rows.slice(0, 0)):
            writer.write_table(part)
    written({"anything": pa.nulls(0)}, "in/empty.parquet")
    written(EDGES | {"loss": [9, 9, 9]}, "in/_temporary/0/part.parquet")
    for name in ("_SUCCESS", ".a.parquet.crc", "b.crc", "README.md"):
        Path("in", name).write_text("not a table")
    Path("in/zero.parquet").touch()
    assert booked("in") == booked("in/*") == expected()


@pytest.mark.parametrize("path", ["hive", "hive/*", "hive/**/*.parquet"])
def test_hive_keys_are_text(path):
    names = ["04", "4", "AC/DC", "a b=é%"]
    edges = pl.concat(pl.DataFrame({"network_id": name, **EDGES}) for name in names)
    duckdb.sql("COPY edges TO 'hive' (FORMAT parquet, PARTITION_BY network_id)")
    assert Path("hive/network_id=AC%2FDC").exists()
    assert (
        sorted(run_tables(path)["sources"]["network_id"])
        == names
        == sorted(set(edges["network_id"]))
    )


def test_linked_folders_and_brackets_in_names():
    written(EDGES, "real/edges [1].parquet")
    Path("in").mkdir()
    Path("in/link").symlink_to(Path("real").resolve())
    assert booked("in") == booked("real/edges [1].parquet") == expected()


def test_folders_that_would_be_misread_are_refused():
    save("mixed/a.parquet", EDGES)
    save("mixed/b.parquet", EDGES, network_id="x")
    with pytest.raises(InputError, match=r"b\.parquet has the column network_id, but .*a\.parquet"):
        booked("mixed")
    save("delta/a.parquet", EDGES)
    save("delta/_delta_log/0.checkpoint.parquet", EDGES)
    with pytest.raises(InputError, match="Delta"):
        booked("delta")


def test_folders_above_the_path_and_names_that_only_start_like_notes():
    assert booked(written(EDGES, "network=prod/n")) == expected()
    written(
        {name: DAYS[name] for name in EDGES}, "s/scenario_id=2026-01-31 00%3A00%3A00.000/licensees"
    )
    assert booked("network=prod", "s") == expected("2026-01-31")

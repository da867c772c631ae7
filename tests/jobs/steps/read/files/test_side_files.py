"""Only the files that hold a table are read, and not those that lie beside them."""

import json
from pathlib import Path

import pytest

from liability_jobs import InputError
from liability_jobs.model.findings import Findings
from tests.jobs.input_files import (
    HEADER_LINE,
    TRIANGLE_ROWS,
    expected_loss_of,
    write_lines,
    write_text,
)
from tests.jobs.steps.read.reading import read_edges
from tests.support import TRIANGLE, save


def part(name, loss):
    return save(f"n/{name}", {"from_agent": ["a"], "to_agent": [f"b{loss}"], "loss": [loss]})


def test_a_glob_reads_only_what_a_stream_committed():
    write_text("d/p0.csv", HEADER_LINE + "s,i,100\ni,t,150\n")
    write_text("d/p1.csv", HEADER_LINE + "t,u,1\n")
    write_text("d/_spark_metadata/0", 'v1\n{"path": "file:///d/p0.csv"}\n')
    assert expected_loss_of("d/*.csv") == 250


@pytest.mark.parametrize(
    ("sign", "said"), [("_delta_log/0.json", "Delta"), ("_temporary/0/p1", "has not finished")]
)
def test_a_glob_is_refused_where_its_folder_would_be(sign, said):
    write_text("d/p0.csv", HEADER_LINE + "s,i,100\n")
    write_text(f"d/{sign}", "{}")
    with pytest.raises(InputError, match=said):
        expected_loss_of("d/*.csv")


def test_a_table_named_like_a_manifest_is_read():
    write_text("d/a.csv", HEADER_LINE + "s,i,100\n")
    write_text("d/ship-manifest.csv", HEADER_LINE + "i,t,150\n")
    write_text("d/query-manifest.csv", "s3://bucket/d/a.csv\n")
    assert expected_loss_of("d") == 250


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("manifest", b'{"entries": [{"url": "s3://lake/n/0000_part_00.parquet"}]}'),
        ("query.csv.metadata", b"\n\x1b2031\x00\x01hive"),
        ("query-manifest.csv", b"s3://lake/n/0000_part_00.parquet\n"),
    ],
)
def test_the_side_files_of_redshift_and_athena_are_skipped(name, content):
    save("n/0000_part_00.parquet", TRIANGLE)
    Path("n", name).write_bytes(content)
    assert read_edges("n") == TRIANGLE_ROWS


def test_only_the_files_of_a_committed_write_are_read():
    kept = Path(part("part-0-tid-7-a.parquet", 1)).name
    part("part-0-tid-7-retried.parquet", 2)
    part("part-0-tid-8-aborted.parquet", 3)
    replaced = Path(part("part-0-tid-6-old.parquet", 4)).name
    for transaction in (7, 8):
        Path(f"n/_started_{transaction}").touch()
    Path("n/_committed_7").write_text(json.dumps({"added": [kept], "removed": [replaced]}))
    findings = Findings()
    assert read_edges("n", findings=findings) == [("a", "b1", 1)]
    assert list(findings.warning_counts.values()) == [3]


def test_only_the_finished_batches_of_a_stream_are_read():
    entry = json.dumps({"path": f"s3://lake/{part('part-0.parquet', 1)}"})
    part("part-1.parquet", 2)
    Path("n/_spark_metadata").mkdir()
    Path("n/_spark_metadata/0").write_text(f"v1\n{entry}")
    assert read_edges("n") == [("a", "b1", 1)]


def test_a_write_in_progress_is_refused_unless_the_table_is_vouched_for():
    part("part-0.parquet", 1)
    save("n/_temporary/0/part-1.parquet", TRIANGLE)
    with pytest.raises(InputError, match=r"has not finished.*--assume finished-files"):
        read_edges("n")
    assert read_edges("n", "finished-files") == [("a", "b1", 1)]


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("part", ["", "/day=1", "/day=1/p.parquet", "/*/*.parquet", "/day=1/p*"])
def test_part_of_a_lake_table_is_refused(cli, log, part):
    data = "t" if "delta" in log else "t/data"
    save(f"{data}/day=1/p.parquet", TRIANGLE)
    write_lines(f"t/{log}", "{}")
    said = "log cannot be read" if data + part == "t" else "Delta, Hudi or Iceberg"
    assert said in cli("validate", f"--networks={data}{part}", code=2)
    cli("validate", f"--networks={data}/day=1", "--assume=finished-files")

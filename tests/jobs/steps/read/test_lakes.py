"""Delta and Iceberg tables as inputs, against the same rows in plain Parquet."""

import datetime
import json
import struct
import sys
import zlib
from pathlib import Path
from uuid import uuid4

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestContent
from pyiceberg.typedef import Record
from pyiceberg.types import DoubleType
from pyroaring import BitMap64

from liability_jobs import run_tables
from liability_jobs.driver.inputs import Inputs
from liability_jobs.steps.publish.folder import OutputFolder
from tests.support import TRIANGLE, assert_same_rows, manifest, save, table

AWKWARD = "a b%41/é=#"
EDGES = pa.table(
    {
        "network_id": [AWKWARD] * 3 + ["007"] * 3,
        **{name: values * 2 for name, values in TRIANGLE.items()},
    }
)
EXTRA = pa.table({"network_id": ["007"], "from_agent": ["s"], "to_agent": ["u"], "loss": [0.5]})


class Delta:
    path = "edges"
    pin = "#version="

    def __init__(self, **configuration):
        write_deltalake(self.path, EDGES, partition_by="network_id", configuration=configuration)

    def append(self, rows):
        write_deltalake(self.path, rows, mode="append")

    def delete(self, condition):
        DeltaTable(self.path).delete(condition)

    def version(self):
        return DeltaTable(self.path).version()

    def commit(self, *actions):
        """What the library cannot write, as the protocol's specification has it."""
        log = Path(f"{self.path}/_delta_log/{self.version() + 1:020}.json")
        log.write_text("\n".join(map(json.dumps, actions)))

    def first(self, kind):
        log = Path(f"{self.path}/_delta_log/{0:020}.json").read_text().splitlines()
        return next(action[kind] for action in map(json.loads, log) if kind in action)


class Iceberg:
    path = "iceberg:lake/inputs.edges"
    pin = "#snapshot="

    def __init__(self, catalog):
        catalog.create_namespace("inputs")
        self.table = catalog.create_table("inputs.edges", EDGES.schema)
        with self.table.update_spec() as spec:
            spec.add_identity("network_id")
        self.append = self.table.append
        self.delete = self.table.delete
        self.append(EDGES)

    def version(self):
        return self.table.current_snapshot().snapshot_id


@pytest.fixture(params=["delta", "iceberg"])
def source(request):
    return Delta() if request.param == "delta" else Iceberg(request.getfixturevalue("catalog"))


@pytest.fixture
def assert_reads(cli):
    def check(path, rows):
        pq.write_table(rows, "plain.parquet")
        cli("run", f"--networks={path}", "--rule=local", "--out=o", "--overwrite")
        cli("run", "--networks=plain.parquet", "--rule=local", "--out=plain", "--overwrite")
        assert_same_rows("o", "plain")

    return check


def test_deleted_rows_are_not_booked_and_an_old_version_has_them(cli, source, assert_reads):
    source.append(pa.concat_tables([EXTRA, EXTRA.set_column(2, "to_agent", [["v"]])]))
    source.delete("to_agent = 'v'")
    earlier = source.version()
    source.delete("to_agent = 'u'")
    assert_reads(source.path, EDGES)
    assert {file["version"] for file in manifest("o")["inputs"]["networks"]} == {source.version()}
    assert manifest("o")["paths"]["networks"].endswith(f"edges{source.pin}{source.version()}")
    assert_reads(f"{source.path}{source.pin}{earlier}", pa.concat_tables([EDGES, EXTRA]))
    cli("verify", "o")


def test_a_commit_during_a_run_is_not_seen(source, assert_reads, monkeypatch):
    fingerprint = Inputs.fingerprint

    def commit_first(inputs, executor):
        monkeypatch.setattr(Inputs, "fingerprint", fingerprint)
        source.append(EXTRA)
        fingerprint(inputs, executor)

    monkeypatch.setattr(Inputs, "fingerprint", commit_first)
    assert_reads(source.path, EDGES)


def test_a_run_resumes_only_on_the_version_that_it_began_with(cli, source):
    def cut_off(*_):
        raise ConnectionError

    pinned = f"{source.path}{source.pin}{source.version()}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OutputFolder, "publish", cut_off)
        assert pinned in cli("run", f"--networks={source.path}", "--out=o", code=1)
    source.append(EXTRA)
    assert "unfinished work" in cli("run", f"--networks={source.path}", "--out=o", code=2)
    assert "resumed:" in cli("run", f"--networks={pinned}", "--out=o")
    assert "u" not in table("o", "summary")["agent"]


def test_columns_that_iceberg_renamed_dropped_and_added(cli, catalog, assert_reads):
    source = Iceberg(catalog)
    assert_reads(source.path, EDGES)
    identity = manifest("o")["identity"]
    for old, new in (("from_agent", "x"), ("to_agent", "from_agent"), ("x", "to_agent")):
        with source.table.update_schema() as update:
            update.rename_column(old, new)
    assert_reads(
        source.path, EDGES.rename_columns(["network_id", "to_agent", "from_agent", "loss"])
    )
    assert manifest("o")["identity"] != identity
    question = "--network=007", "--source=t"
    assert cli("explain", "o", *question) == cli("explain", "plain", *question)

    with source.table.update_schema() as update:
        update.delete_column("loss")
    with source.table.update_schema() as update:
        update.add_column("loss", DoubleType())
    pq.write_table(EDGES.set_column(3, "loss", pa.nulls(6, pa.float64())), "blank.parquet")
    for path in ("blank.parquet", source.path):
        assert "is missing; give it there" in cli("validate", f"--networks={path}", code=2)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_columns_that_delta_maps_and_renamed(assert_reads, mode):
    source = Delta(**{"delta.columnMapping.mode": mode})
    metadata = source.first("metaData")
    schema = json.loads(metadata["schemaString"])
    _, start, end, _ = schema["fields"]
    start["name"], end["name"] = end["name"], start["name"]
    source.commit({"metaData": metadata | {"schemaString": json.dumps(schema)}})
    assert_reads(
        source.path, EDGES.rename_columns(["network_id", "to_agent", "from_agent", "loss"])
    )


def test_scenarios_partitioned_by_day_with_a_column_added_later():
    days = [datetime.date(2026, 1, day) for day in (30, 31)]
    rows = pl.DataFrame(
        {"scenario_id": days, "from_agent": "s", "to_agent": "t", "loss": [1.0, 9.5]}
    )
    write_deltalake("days", rows[:1], partition_by="scenario_id")
    write_deltalake("days", rows[1:].with_columns(note=1), mode="append", schema_mode="merge")
    networks = save("n.parquet", TRIANGLE)
    assert run_tables(networks, "days")["ledger"].equals(run_tables(networks, rows)["ledger"])


def test_iceberg_files_without_field_ids_or_their_partition_column(catalog, assert_reads):
    day = datetime.date(2026, 1, 31)
    rows = pa.table(TRIANGLE | {"network_id": [day] * 3})
    catalog.create_namespace("hive")
    edges = catalog.create_table("hive.edges", rows.schema)
    with edges.update_spec() as spec:
        spec.add_identity("network_id")
    mapping = edges.schema().name_mapping.model_dump_json()
    with edges.transaction() as transaction:
        transaction.set_properties({"schema.name-mapping.default": mapping})
        with transaction.update_snapshot().fast_append() as append:
            partition = Record((day - datetime.date(1970, 1, 1)).days)
            append.append_data_file(described(edges, save("h.parquet", TRIANGLE), partition))
    assert_reads("iceberg:lake/hive.edges", rows)


def described(edges, path, partition, **facts):
    usual = {"content": DataFileContent.DATA, "file_format": FileFormat.PARQUET}
    return DataFile.from_args(
        file_path=f"file:{Path(path).resolve()}",
        partition=partition,
        record_count=pq.read_metadata(path).num_rows,
        file_size_in_bytes=Path(path).stat().st_size,
        spec_id=edges.spec().spec_id,
        **usual | facts,
    )


def test_a_deletion_vector_is_refused_but_not_leave_to_have_one(cli, assert_reads):
    source = Delta(**{"delta.enableDeletionVectors": "true"})
    assert_reads(source.path, EDGES)
    bitmap = struct.pack("<I", 1681511377) + BitMap64([0]).serialize()
    name = f"{uuid4()}.bin"
    stored = struct.pack(">BI", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    Path("edges", name).write_bytes(stored)
    vector = {"storageType": "p", "pathOrInlineDv": Path("edges", name).resolve().as_uri()}
    vector |= {"offset": 1, "sizeInBytes": len(bitmap), "cardinality": 1}
    added = source.first("add")
    removed = {"path": added["path"], "dataChange": True, "deletionTimestamp": 1}
    source.commit({"remove": removed}, {"add": added | {"deletionVector": vector}})
    assert len(pa.table(DeltaTable("edges").scan())) == len(EDGES) - 1
    assert "APPLY (PURGE)" in cli("validate", "--networks=edges", code=2)
    assert_reads("edges#version=0", EDGES)


@pytest.mark.parametrize(
    "content", [DataFileContent.POSITION_DELETES, DataFileContent.EQUALITY_DELETES]
)
def test_icebergs_delete_files_are_refused(cli, catalog, monkeypatch, content):
    source = Iceberg(catalog)
    task = next(iter(source.table.scan("network_id = '007'").plan_files()))
    path = save("deletes.parquet", {"file_path": [task.file.file_path], "pos": [0]})
    # PyIceberg writes no delete files by itself.
    monkeypatch.setattr(
        "pyiceberg.manifest.ManifestWriterV2.content", lambda _: ManifestContent.DELETES
    )
    with source.table.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(described(source.table, path, Record("007"), content=content))
    assert "has delete files" in cli("validate", f"--networks={source.path}", code=2)


def test_what_cannot_be_read_is_named(cli, catalog):
    Iceberg(catalog)
    source = Delta()
    catalog.create_table("inputs.empty", EDGES.schema)
    source.delete("loss > 0")
    DeltaTable("edges").vacuum(0, dry_run=False, enforce_retention_duration=False)
    save("plain/n.parquet", TRIANGLE)
    for path, reason in {
        "edges": "has no rows",
        "edges#version=0": "which is gone",
        "edges#version=99": "has no version 99",
        "edges#version=last": "write the version as a number",
        "plain#version=0": "is no Delta table",
        "iceberg/inputs/edges": "as iceberg:CATALOG/NAMESPACE.TABLE",
        "iceberg:lake/edges": "write it as",
        "iceberg:lake/inputs.edges#version=1": "write it as",
        "iceberg:lake/inputs.edges#snapshot=1": "has no snapshot 1",
        "iceberg:lake/inputs.egdes": "has no such table",
        "iceberg:lake/inputs.empty": "has no rows",
        "iceberg:unknown/inputs.edges": "is not set up",
    }.items():
        assert reason in cli("validate", f"--networks={path}", code=2), path


def test_no_result_goes_into_a_table(cli):
    Delta()
    assert "lies in the input" in cli("run", "--networks=edges#version=0", "--out=edges/o", code=2)


def test_a_missing_extra_is_named(cli, source, monkeypatch):
    for module in ("deltalake", "pyiceberg.catalog"):
        monkeypatch.setitem(sys.modules, module, None)
    extra = type(source).__name__.lower()
    assert f'needs the extra "{extra}"' in cli("validate", f"--networks={source.path}", code=2)

"""Loading into Delta and Iceberg tables."""

import itertools
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from liability_jobs.errors import JobError
from liability_jobs.results.result import Published
from liability_jobs.warehouse.delta import _DeltaTable
from liability_jobs.warehouse.iceberg import _IcebergTable
from liability_jobs.warehouse.load import load
from tests.jobs.later_release import add_a_fee_to_sources, add_a_table_of_worst_bills
from tests.jobs.warehouse.days import FEBRUARY, JANUARY
from tests.lakes import Lakehouse
from tests.processes import client, finish
from tests.support import DEMO, FIXTURES, TRIANGLE, first_file, manifest, save, snapshot


def before_commit(patch, number, action):
    """Call `action` just before a load's commit of this number, counted from 0."""
    counter = itertools.count()
    for kind in (_DeltaTable, _IcebergTable):

        def replace(table, run_id, files, commit=kind.replace):
            if next(counter) == number:
                action()
            commit(table, run_id, files)

        patch.setattr(kind, "replace", replace)


def cut_off():
    raise ConnectionError("cut off")


def test_a_result_loads_once_and_the_tables_own_their_files(cli, lake):
    cli("run", *DEMO, "--decimals=2", "--out=o")
    cli("load", "o", lake.into)
    before = snapshot(".")
    assert "already loaded; nothing changed" in cli("load", "o", lake.into)
    assert snapshot(".") == before
    shutil.copytree("o", "kept")
    cli("run", DEMO[0], "--decimals=2", "--out=o", "--overwrite")
    shutil.rmtree("o")
    lake.assert_holds("kept")
    assert lake.scan("ledger").collect_schema()["liability"] == pl.Decimal(18, 2)


def test_a_correction_needs_overwrite_keeps_its_day_and_spares_other_runs(cli, lake, night):
    old, new = night("old", 2, tables="ledger,weights"), night("new", 3)
    night("other", 4, "--run-id=other")
    for folder in ("old", "other"):
        cli("load", folder, lake.into, f"--booked-on={JANUARY}")
    assert "add --overwrite" in cli("load", "new", lake.into, code=2)
    lake.assert_holds("old")
    assert "replaced the earlier one" in cli("load", "new", lake.into, "--overwrite")
    assert "is now booked on" in cli("load", "new", lake.into, f"--booked-on={FEBRUARY}")
    lake.assert_holds("new")
    lake.assert_holds("other")
    assert lake.rows("runs", "run_id", "booked_on") == [("night", FEBRUARY), ("other", JANUARY)]
    history = lake.rows("replaced_runs", "identity", "booked_on", "replaced_by")
    assert history == sorted([(old, JANUARY, new), (new, JANUARY, new)])


def test_a_correction_that_stops_at_any_commit_is_marked_and_then_finished(cli, lake, night):
    identities = {"a": night("a", 2, tables="ledger"), "b": night("b", 3, tables="outcomes")}
    cli("load", "a", lake.into, f"--booked-on={JANUARY}")
    history = []
    # After the mark: runs, two tables, replaced_runs, runs again, and the mark's end.
    for commit, (old, new) in zip(range(1, 7), itertools.cycle(["ab", "ba"])):
        with pytest.MonkeyPatch.context() as patch:
            before_commit(patch, commit, cut_off)
            assert "cut off" in cli("load", new, lake.into, "--overwrite", code=1)
        assert lake.rows("incomplete_runs", "run_id") == [("night",)]
        if 1 < commit < 6:
            assert lake.rows("runs", "run_id") == []
        assert "takes over" in cli("load", new, lake.into)
        assert lake.rows("runs", "booked_on", "identity") == [(JANUARY, identities[new])]
        assert [bool(lake.rows(t, "run_id")) for t in ("ledger", "outcomes")] == [
            new == "a",
            new == "b",
        ]
        history.append((identities[old], identities[new]))
        assert lake.rows("replaced_runs", "identity", "replaced_by") == sorted(history)
    lake.assert_holds("a")


def test_loading_the_old_run_undoes_an_unfinished_correction(cli, lake, night):
    night("old", 2, tables="ledger")
    night("new", 3, tables="outcomes")
    cli("load", "old", lake.into)
    with pytest.MonkeyPatch.context() as patch:
        before_commit(patch, 6, cut_off)
        cli("load", "new", lake.into, "--overwrite", code=1)
    cli("load", "old", lake.into)
    lake.assert_holds("old")
    assert lake.rows("replaced_runs", "run_id") == []


@pytest.mark.parametrize("commit", range(4))
def test_a_load_that_is_overtaken_as_it_commits_changes_nothing_more(lake, night, commit):
    """The slow load has a table that the fast one lacks, and has just confirmed its mark."""
    night("slow", 2, tables="weights")
    night("fast", 3, tables="ledger")

    def overtake():
        load(Published.open("fast"), lake.target, None, overwrite=False)

    with pytest.MonkeyPatch.context() as patch:
        before_commit(patch, commit, overtake)
        with pytest.raises(JobError, match="another load"):
            load(Published.open("slow"), lake.target, None, overwrite=False)
    lake.assert_holds("fast")


def test_a_load_commits_again_after_another_runs_commit(cli, lake, night):
    night("one", 2)
    night("other", 3, "--run-id=other")
    with pytest.MonkeyPatch.context() as patch:
        before_commit(patch, 1, lambda: load(Published.open("other"), lake.target, None, False))
        cli("load", "one", lake.into)
    lake.assert_holds("one")
    lake.assert_holds("other")


@pytest.mark.slow
def test_processes_load_into_a_new_warehouse_at_once(lake, night):
    names = ["a", "b", "c"]
    for loss, name in enumerate(names):
        night(name, loss, f"--run-id={name}")
    with ExitStack() as stack:
        for process in [stack.enter_context(client("load", name, lake.into)) for name in names]:
            finish(process, 0)
    for name in names:
        lake.assert_holds(name)


KILLED_AT_SECOND_TABLE = """
import os, signal
from liability_jobs.cli import main
from liability_jobs.warehouse.lake import LakeTarget

copy, copied = LakeTarget._copy_files, []

def copy_and_die(*arguments):
    copied.append(copy(*arguments))
    if len(copied) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return copied[-1]

LakeTarget._copy_files = copy_and_die
main()
"""


@pytest.mark.slow
def test_any_run_replaces_what_a_killed_load_left(cli, lake, night):
    night("killed", 2)
    night("next", 3, tables="weights")
    command = sys.executable, "-c", KILLED_AT_SECOND_TABLE, "load", "killed", lake.into
    assert subprocess.run(command).returncode == -signal.SIGKILL
    assert lake.rows("incomplete_runs", "run_id") == [("night",)]
    assert lake.rows("runs", "run_id") == []
    assert lake.rows("ledger", "run_id") or lake.rows("outcomes", "run_id")
    cli("load", "next", lake.into)
    lake.assert_holds("next")


def test_a_new_column_and_a_new_table(cli, lake, night, monkeypatch):
    for name in ("first", "second"):
        night(name, 2, f"--run-id={name}", tables="sources")
    cli("load", "first", lake.into)
    with pytest.MonkeyPatch.context() as later_release:
        add_a_fee_to_sources(later_release)
        add_a_table_of_worst_bills(later_release)
        night("later", 2, "--run-id=later", tables="sources,worst_bills")
    for name in ("later", "second"):
        cli("load", name, lake.into)
    fees = lake.rows("sources", "run_id", "fee")
    assert fees == [("first", None), ("later", Decimal("1.50")), ("second", None)]
    lake.assert_holds("later")


@pytest.mark.parametrize(
    "stored", [FIXTURES / "run", FIXTURES.parent / "release-1.1.0/settled"], ids=["1.0.0", "1.1.0"]
)
def test_results_of_earlier_releases_have_no_statistics_and_load(cli, lake, stored):
    assert not pq.read_metadata(first_file("ledger", stored)).row_group(0).column(0).is_stats_set
    cli("load", stored, lake.into)
    lake.assert_holds(stored)


def test_a_run_id_stays_text(cli, lake, night):
    awkward = "../it's a=b%41 é\\' OR '1'='1" + "é" * 50
    night("plain", 2)
    for folder, loss in (("old", 3), ("new", 4)):
        night(folder, loss, f"--run-id={awkward}")
    for folder in ("plain", "old", "new"):
        cli("load", folder, lake.into, "--overwrite")
    assert "already loaded" in cli("load", "new", lake.into)
    lake.assert_holds("new")
    lake.assert_holds("plain")


def test_other_decimals_and_damage_change_nothing(cli, lake, night):
    night("o", 2)
    night("finer", 2, "--run-id=finer", "--decimals=3")
    night("damaged", 2, "--run-id=damaged")
    first_file("ledger", "damaged").write_bytes(b"")
    cli("load", "o", lake.into)
    before = snapshot(".")
    assert "for runs with --decimals 2" in cli("load", "finer", lake.into, code=2)
    assert "nothing was loaded" in cli("load", "damaged", lake.into, code=2)
    assert snapshot(".") == before


def test_both_formats_skip_files_by_run_and_network(cli, catalog):
    for name in ("a", "b"):
        networks = save(f"{name}.parquet", TRIANGLE, network_id=[f"net-{name}"] * 3)
        cli("run", f"--networks={networks}", "--tables=ledger", f"--out={name}")
        cli("load", name, "--into=delta:lake")
        cli("load", name, "--into=iceberg:lake/books")
    for test in ("run_id = 'b'", "network_id = 'net-b'"):
        (uri,) = DeltaTable("lake/ledger").file_uris(file_pruning_predicate=test)
        (task,) = catalog.load_table("books.ledger").scan(test).plan_files()
        assert "run_id=b/" in uri
        assert "run_id=b/" in task.file.file_path


def test_a_compacted_delta_table_is_still_corrected(cli, night):
    night("old", 2)
    night("new", 3)
    cli("load", "old", "--into=delta:lake")
    DeltaTable("lake/ledger").optimize.z_order(["agent"])
    DeltaTable("lake/ledger").vacuum(0, dry_run=False, enforce_retention_duration=False)
    cli("load", "new", "--into=delta:lake", "--overwrite")
    Lakehouse("delta:lake").assert_holds("new")


def test_what_is_not_ours_is_refused(cli, night):
    night("o", 2)
    write_deltalake("theirs/ledger", pa.table({"a": [1]}))
    write_deltalake("flat/ledger", pq.read_table(first_file("ledger")))
    save("files/ledger/part.parquet", TRIANGLE)
    before = snapshot(".")
    for target, reason in {
        "delta:theirs": "a table 'ledger' of its own",
        "delta:theirs/ledger": "name a folder to hold the tables",
        "delta:flat": "is not partitioned by run_id",
        "delta:files": "holds files, but no Delta table",
        "delta:": "a path is empty",
        "delta:hdfs://books": "a local folder or s3://",
        "delta:lake%20house": "has a % in it",
        "iceberg:books": "write it as iceberg:CATALOG/NAMESPACE",
        "iceberg:unknown/books": "is not set up",
    }.items():
        assert reason in cli("load", "o", f"--into={target}", code=2)
    assert snapshot(".") == before


@pytest.mark.parametrize(
    ("module", "target"), [("deltalake", "delta:lake"), ("pyiceberg.catalog", "iceberg:lake/books")]
)
def test_a_missing_extra_is_named(cli, night, monkeypatch, module, target):
    night("o", 2)
    monkeypatch.setitem(sys.modules, module, None)
    extra = target.partition(":")[0]
    assert f'needs the extra "{extra}"' in cli("load", "o", f"--into={target}", code=2)
    assert not Path("lake").exists()


def test_pyiceberg_registers_a_results_own_files(cli, catalog):
    """It takes each file's partition from the statistics."""
    cli("run", *DEMO, "--decimals=2", "--out=o")
    file = first_file("ledger").resolve()
    catalog.create_namespace("theirs")
    theirs = catalog.create_table("theirs.ledger", pq.read_schema(file))
    with theirs.update_spec() as spec:
        spec.add_identity("run_id")
    theirs.add_files([f"file://{file}"])
    assert theirs.scan("run_id = 'o'").count() == manifest("o")["tables"]["ledger"]["rows"]
    assert not list(theirs.scan("network_id = 'no such network'").plan_files())

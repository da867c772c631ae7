"""The script that expires old Iceberg snapshots."""

import subprocess
import sys

import pyarrow as pa

from tests.lakes import Lakehouse
from tests.support import DEMO, DEPLOY


def test_it_keeps_every_row_the_latest_and_the_tagged_snapshots_and_other_tables(cli, catalog):
    lake = Lakehouse("iceberg:lake/books")
    for night in "abcd":
        cli("run", DEMO[0], "--tables=ledger", f"--out={night}")
    for night in "abc":
        cli("load", night, lake.into)
    ledger = catalog.load_table("books.ledger")
    first, *_, last = (snapshot.snapshot_id for snapshot in ledger.snapshots())
    ledger.manage_snapshots().create_tag(first, "audited").commit()
    notes = pa.table({"note": ["x"]})
    other = catalog.create_table("books.notes", notes.schema)
    for _ in range(3):
        other.append(notes)

    command = sys.executable, DEPLOY / "expire_snapshots.py", "lake", "books", "--keep=1"
    assert "snapshots expired" in subprocess.check_output(command, text=True)
    kept = [snapshot.snapshot_id for snapshot in catalog.load_table("books.ledger").snapshots()]
    assert kept == [first, last]
    assert len(catalog.load_table("books.notes").snapshots()) == 3
    cli("load", "d", lake.into)
    for night in "abcd":
        lake.assert_holds(night)

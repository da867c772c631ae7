"""A commit lands, but the load hears that it failed. The table must come to no harm."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from deltalake import DeltaTable
from pyiceberg.catalog.sql import SqlCatalog

from liability_jobs.storage.lakes import open_catalog
from tests.jobs.warehouse.days import JANUARY
from tests.lakes import Lakehouse, name_catalog


def after_commit(patch, mishap, only=None):
    """Call `mishap` after the first commit of each kind, with a way to send that commit again.

    A kind is a table's name, and whether the commit adds a file. Return the kinds that were met.
    """
    met = set()
    in_delta = DeltaTable.create_write_transaction
    in_iceberg = SqlCatalog.commit_table

    def lose_answer(kind, again):
        if kind not in met and only in (None, kind):
            met.add(kind)
            mishap(again)

    def commit_to_delta(table, actions, **keywords):
        as_it_was = DeltaTable(table.table_uri, table.version())
        in_delta(table, actions, **keywords)
        kind = Path(table.table_uri).name, bool(actions)
        lose_answer(kind, lambda: in_delta(as_it_was, actions, **keywords))

    def commit_to_iceberg(catalog, table, requirements, updates):
        answer = in_iceberg(catalog, table, requirements, updates)
        snapshots = [update.snapshot for update in updates if hasattr(update, "snapshot")]
        kind = table.name()[-1], any(each.summary["added-data-files"] for each in snapshots)
        lose_answer(kind, lambda: in_iceberg(catalog, table, requirements, updates))
        return answer

    patch.setattr(DeltaTable, "create_write_transaction", commit_to_delta)
    patch.setattr(SqlCatalog, "commit_table", commit_to_iceberg)
    return met


def resend(again):
    """The request is sent again, as a client does on a timeout, and collides with itself."""
    again()
    pytest.fail("the second copy of a commit was accepted")


def time_out(_):
    raise TimeoutError("no answer")


@pytest.fixture
def correction(cli, lake, night):
    """Two nights are loaded, and a correction of one is ready."""
    identities = night("old", 2, tables="ledger"), night("new", 3, tables="outcomes")
    night("other", 4, "--run-id=other", tables="ledger")
    for folder in ("old", "other"):
        cli("load", folder, lake.into, f"--booked-on={JANUARY}")
    yield
    lake.assert_holds("new")
    lake.assert_holds("other")
    assert lake.rows("replaced_runs", "identity", "replaced_by") == [identities]
    assert lake.rows("runs", "booked_on") == [(JANUARY,), (JANUARY,)]


@pytest.mark.usefixtures("correction")
def test_a_load_goes_on_when_its_commits_collide_with_their_own_copies(cli, lake):
    with pytest.MonkeyPatch.context() as patch:
        met = after_commit(patch, resend)
        assert "replaced the earlier one" in cli("load", "new", lake.into, "--overwrite")
    assert met >= {*itertools.product(["incomplete_runs", "runs"], [True, False])}
    assert met >= {("ledger", False), ("outcomes", True), ("replaced_runs", True)}


@pytest.mark.usefixtures("correction")
@pytest.mark.parametrize("kind", [("outcomes", True), ("incomplete_runs", False)])
def test_an_answer_that_never_comes_leaves_a_table_that_the_next_load_finishes(cli, lake, kind):
    with pytest.MonkeyPatch.context() as patch:
        after_commit(patch, time_out, only=kind)
        printed = cli("load", "new", lake.into, "--overwrite", code=1)
    assert "no answer" in printed
    assert "another load" not in printed
    lake.assert_holds("other")
    cli("load", "new", lake.into, "--overwrite")


def test_two_loads_set_up_a_new_sqlite_catalog_at_once(monkeypatch):
    """Both find that the catalog's own table is missing, and only then does either create it."""
    from sqlalchemy import Engine, event

    name_catalog(monkeypatch)
    both_looked = threading.Barrier(2, timeout=30)
    arrivals = itertools.count()

    def wait_for_the_other(_connection, _cursor, statement, *_):
        if statement.strip().startswith("CREATE TABLE") and next(arrivals) < 2:
            both_looked.wait()

    def namespaces(_):
        with open_catalog("lake", "this test") as catalog:
            return catalog.list_namespaces()

    event.listen(Engine, "before_cursor_execute", wait_for_the_other)
    try:
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(namespaces, range(2))) == [[], []]
    finally:
        event.remove(Engine, "before_cursor_execute", wait_for_the_other)


@pytest.mark.usefixtures("catalog")
def test_a_catalog_need_not_stage_a_new_table(cli, night, monkeypatch):
    def refuse(*_, **__):
        raise NotImplementedError("stage-create is not supported")

    monkeypatch.setattr(SqlCatalog, "create_table_transaction", refuse)
    night("o", 2)
    lake = Lakehouse("iceberg:lake/books")
    cli("load", "o", lake.into)
    lake.assert_holds("o")

"""Loading into a real PostgreSQL server."""

import psycopg
import pytest

from liability_jobs.spec.outputs import OUTPUTS
from tests.databases import new_database
from tests.jobs.warehouse.checks import check_loading
from tests.support import DEMO


@pytest.mark.slow
def test_postgresql(cli, server):
    check_loading(cli, new_database(server))


@pytest.mark.slow
def test_a_correction_and_a_firms_queries_use_indexes(cli, server):
    warehouse = new_database(server)
    cli("run", *DEMO, "--decimals=2", "--out=o")
    cli("load", "o", warehouse.into)

    def plan(statement):
        with psycopg.connect(warehouse.target, options="-c enable_seqscan=off") as connection:
            return str(connection.execute(f"EXPLAIN {statement}").fetchall())

    for name in OUTPUTS:
        assert "Index Cond: (run_id" in plan(f"DELETE FROM {name} WHERE run_id = 'o'")
    for name in ("ledger", "summary"):
        query = f"SELECT * FROM {name} WHERE run_id = 'o' AND agent = 'Mine'"
        assert f"{name}_by_run_id_agent" in plan(query)
    payments = plan("SELECT * FROM net_transfers WHERE 'Mine' IN (payer, payee)")
    assert "net_transfers_by_payer" in payments
    assert "net_transfers_by_payee" in payments


@pytest.mark.slow
def test_an_older_warehouse_gets_its_indexes_from_the_script_alone(cli, server):
    older = new_database(server)
    new = new_database(server)
    older.sql(cli("schema", "--decimals=2"))
    cli("run", *DEMO, "--decimals=2", "--out=o")
    for warehouse in (older, new):
        cli("load", "o", warehouse.into)
    indexes = "SELECT indexdef FROM pg_indexes WHERE indexname LIKE '%\\_by\\_%' AND "
    indexes += "schemaname = 'public' ORDER BY 1"
    assert older.sql(indexes) == []
    older.sql(cli("schema", "--decimals=2", "--indexes"))
    assert older.sql(indexes) == new.sql(indexes) != []

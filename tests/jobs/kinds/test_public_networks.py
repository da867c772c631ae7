"""Public networks, which are not shipped. Set LIABILITY_DATA to the folder that holds them."""

import duckdb
import pytest

from tests.support import DATA

pytestmark = [
    pytest.mark.public_data,
    pytest.mark.skipif(not DATA.is_dir(), reason="the public networks are not here"),
]

UNBALANCED = """
WITH l AS (SELECT network_id, scenario_id, source, rule, sum(liability) AS owed
           FROM 'o/ledger/*.parquet' GROUP BY ALL),
     c AS (SELECT network_id, scenario_id, source, rule, sum(loss) AS lost
           FROM 'o/cancellations/*.parquet' GROUP BY ALL)
SELECT count(*), count(*) FILTER (
    greatest(abs(coalesce(owed, 0) - total_loss), abs(lost - total_loss)) > 1e-11 * total_loss)
FROM 'o/outcomes/*.parquet' NATURAL LEFT JOIN l NATURAL JOIN c
"""


@pytest.mark.parametrize(
    ("name", "events"), [("supply_chains", 97), ("psplib_j120", 600), ("citations", 20)]
)
@pytest.mark.parametrize(
    "more", [[], ["--draws=5", "--distribution=lognormal:0.5", "--decimals=6"]]
)
def test_duckdb_confirms_that_the_books_balance(cli, name, events, more):
    shocks = [f"--shocks={DATA}/citations_shocks.parquet"] * (name == "citations")
    cli(
        "run",
        f"--networks={DATA}/{name}.parquet",
        *shocks,
        *more,
        "--rule=shapley",
        "--rule=local",
        "--out=o",
    )
    assert duckdb.sql(UNBALANCED).fetchall() == [(2 * events * (5 if more else 1), 0)]


def test_the_cyclic_table_is_refused(cli):
    log = cli("run", f"--networks={DATA}/bea_1997_cyclic.parquet", "--out=o", code=2)
    for expected in ("118 problems", "self-loop", "is negative", "has a cycle, '1110' ->"):
        assert expected in log

"""Tables in memory as the inputs of a job."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from liability_core import Rule
from liability_jobs import InputError, run_tables
from tests.jobs.steps.read.tied_paths import DAYS, EDGES, booked, expected


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame, pd.DataFrame, pa.table])
def test_tables_in_memory(make):
    assert booked(make(EDGES), make(DAYS)) == expected("2026-01-31")


def test_mixed_pandas_ids_rule_objects_and_errors_in_memory():
    assert booked(pd.DataFrame(EDGES | {"from_agent": [1, "1", 20.0]})) == expected()
    rule = Rule("sink-pays", lambda cascade: {cascade.path[-1]: cascade.total})
    assert run_tables(pa.table(EDGES), rules=rule)["ledger"]["agent"].to_list() == ["3"]
    with pytest.raises(InputError, match=r"\n  networks, row 2: .* negative"):
        run_tables(pl.DataFrame(EDGES | {"loss": [1, -1, 1]}))
    with pytest.raises(InputError, match="must be a Polars, pandas or Arrow table"):
        run_tables(42)


def test_plain_functions_wide_integers_and_a_list_of_tables_as_text():
    def sink_pays(cascade):
        return {cascade.path[-1]: cascade.total}

    edges = pl.DataFrame(EDGES).cast({"from_agent": pl.Int128})
    result = run_tables(edges, rules=[sink_pays], tables="ledger,sources")
    assert result["ledger"].select("source", "rule").rows() == [("1", "sink_pays")]

"""Arguments from Python get the checks of flags."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from liability_jobs import InputError, run_tables
from tests.support import TRIANGLE, manifest, table

NETWORKS = pl.DataFrame(TRIANGLE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("draws", 1e3),
        ("seed", "1"),
        ("decimals", True),
        ("annual", "false"),
        ("annual", np.array([True, False])),
        ("cycles", 1),
        ("columns", ["from_agent=Vendor"]),
        ("assume", [1]),
        ("scratch", 7),
    ],
)
def test_a_wrong_argument_is_named_and_leaves_the_folder_usable(name, value):
    arguments = {"draws": 3, "distribution": "uniform:0,1", "out": "o"}
    with pytest.raises(InputError, match=f"{name} has the value"):
        run_tables(NETWORKS, **arguments | {name: value})
    run_tables(NETWORKS, **arguments)
    assert manifest("o")["totals"]["events"] == 3


def test_numpy_values_and_single_names_are_taken():
    drawn = {"draws": np.int64(2), "seed": np.uint8(1), "distribution": np.str_("uniform:0,1")}
    run_tables(NETWORKS, **drawn, rules="local", tables="ledger, summary", out=Path("o"))
    assert table("o", "ledger")["scenario_id"].n_unique() == 2

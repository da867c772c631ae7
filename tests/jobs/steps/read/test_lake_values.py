"""A Delta or Iceberg table gives the values that its own readers give, or none if it is empty."""

import datetime
from decimal import Decimal
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.types import NestedField, TimestampType, TimestamptzType

from liability_jobs.steps.read.lakes.iceberg import _as_text
from tests.jobs.steps.read.quarry import (
    CLAIMS,
    FROST,
    HEADER,
    NETWORKS,
    booked,
    frame,
    settle,
    warnings_of,
    write_csv,
)
from tests.support import assert_same_rows, manifest, table


@pytest.fixture
def run(cli):
    networks = write_csv("networks.csv", NETWORKS)
    return lambda *flags: cli("run", f"--networks={networks}", *flags)


def test_a_file_may_spell_a_delta_column_in_another_case(run):
    shocks = pa.table({"source": ["Quarry", "Kiln"], "probability": [0.01, 0.4]})
    write_deltalake("shocks", shocks)
    (file,) = Path("shocks").glob("*.parquet")
    pq.write_table(shocks.rename_columns(["SOURCE", "Probability"]), file)
    run("--shocks=shocks", "--out=o", "--strict")
    # The cheapest routes lose 1,350 from the quarry, and 2,000 from the kiln.
    assert manifest("o")["totals"]["rules"]["shapley"]["loss"] == pytest.approx(13.5 + 800)


@pytest.mark.parametrize(
    "scenario",
    [
        datetime.datetime(2026, 3, 4, tzinfo=datetime.UTC),
        datetime.datetime(2026, 3, 4, 9, 30, 0, 500, tzinfo=datetime.UTC),
        datetime.datetime(2026, 3, 4, 9, 30),
        datetime.date(2026, 3, 4),
        Decimal("17.00"),
        17.0,
        17,
    ],
    ids=repr,
)
def test_a_partitions_value_is_the_id_that_a_column_gives(cli, scenario):
    def with_id(rows):
        return (
            frame(rows).with_columns(scenario_id=pl.Series([scenario] * (len(rows) - 1))).to_arrow()
        )

    write_deltalake("claims", with_id([HEADER, *FROST]))
    assessed = with_id([HEADER, ("", "Quarry", "Paver", 5000), ("", "Paver", "Council", 4000)])
    write_deltalake("assessed", assessed, partition_by="scenario_id")
    settle(cli, "claims", "--rule=pro-rata", "--scenarios=assessed", "--strict")
    # As assessed, the route that was taken is the cheapest, so each pays for what it cancelled.
    assert table("o", "ledger")["agent", "liability"].rows() == [("Kiln", 1900), ("Quarry", 800)]


@pytest.mark.parametrize(
    ("kind", "hours", "text"),
    [(TimestampType(), 9, "1970-01-01 09:00:00"), (TimestamptzType(), 24, "1970-01-02")],
)
def test_an_iceberg_partitions_moment_is_spelt_as_a_files(kind, hours, text):
    field = NestedField(1, "scenario_id", kind)
    assert _as_text(field, hours * 3600 * 10**6) == text


@pytest.fixture(params=["delta", "iceberg", "iceberg with no snapshot", "parquet"])
def no_claims(request):
    """A table with the columns of claims, the last called Amount, and no rows."""
    rows = frame(CLAIMS).rename({"loss": "Amount"}).to_arrow()
    if request.param == "parquet":
        pq.ParquetWriter("claims", rows.schema).close()
        return "claims"
    if request.param == "delta":
        write_deltalake("claims", rows)
        DeltaTable("claims").delete()
        return "claims"
    catalog = request.getfixturevalue("catalog")
    catalog.create_namespace("inputs")
    claims = catalog.create_table("inputs.claims", rows.schema)
    if request.param == "iceberg":
        claims.append(rows)
        claims.delete()
    return "iceberg:lake/inputs.claims"


def test_a_quiet_period_settles_like_a_file_with_only_a_header(cli, no_claims):
    settle(cli, write_csv("none.csv", [HEADER]))
    Path("o").rename("plain")
    assert "0 events" in settle(cli, no_claims, "--column=cancellations.loss=Amount")
    assert_same_rows("o", "plain")
    assert warnings_of() == [f"the cancellations table books nothing: 1 ({no_claims})"]
    for command in (["verify"], ["report"], ["export", "--out=o.xlsx"], ["compare", "plain"]):
        cli(command[0], "o", *command[1:])
    again = manifest("o")["paths"]["cancellations"]
    assert "already complete" in settle(cli, again, "--column=cancellations.loss=Amount")


def test_an_empty_table_must_still_be_the_right_one(cli):
    DeltaTable.create("other", pa.schema({"order": pa.int64()}))
    assert "has no column scenario_id" in settle(cli, "other", code=2)


def test_empty_side_tables_and_scenarios_get_a_warning(cli, run):
    DeltaTable.create("owners", pa.schema({"agent": pa.string(), "owner": pa.string()}))
    DeltaTable.create("scenarios", frame(CLAIMS).to_arrow().schema)
    run("--owners=owners", "--scenarios=scenarios", "--rule=owner-local", "--out=o")
    assert [warning.split(":")[0] for warning in warnings_of()] == [
        "the owners table is empty",
        "networks with no scenario rows, run on their baseline",
    ]
    assert "would have paid" in cli("explain", "o")


def test_the_recorded_address_of_an_iceberg_table_reads_as_the_run_did(cli, catalog):
    rows = frame([(*HEADER, "agreed"), ("fire", "Paver", "Council", 30, 3000)]).to_arrow()
    catalog.create_namespace("inputs")
    claims = catalog.create_table("inputs.claims", rows.schema)
    claims.append(rows)
    with claims.update_schema() as update:
        update.delete_column("loss")
    with claims.update_schema() as update:
        update.rename_column("agreed", "loss")
    settle(cli, "iceberg:lake/inputs.claims")
    assert booked() == 3000
    address = manifest("o")["paths"]["cancellations"]
    with claims.update_schema() as update:
        update.rename_column("loss", "gone")
    assert "already complete" in settle(cli, address)
    settle(cli, address.partition("#schema=")[0])
    assert booked() == 30
    assert "has no schema 9" in settle(cli, address[:-1] + "9", code=2)


def test_a_delta_input_may_be_named_as_a_warehouse_is(cli):
    write_deltalake("claims", frame(CLAIMS).to_arrow())
    settle(cli, "delta:claims#version=0")
    assert booked() == 3800
    assert "already complete" in settle(cli, "delta:claims")
    assert "there is no Delta table there" in settle(cli, "delta:networks.csv", code=2)
    assert "lies in the input" in settle(cli, "delta:claims", "--out=claims/o", code=2)

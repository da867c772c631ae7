"""Parquet as other tools write it, and tables in memory."""

import datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from liability_core import Rule
from liability_jobs import InputError, run_tables
from tests.support import save

EDGES = {"from_agent": ["1", "1", "20"], "to_agent": ["20", "3", "3"], "loss": [0.1, 0.3, 0.2]}
DAYS = {"scenario_id": ["2026-01-31"], "from_agent": ["20"], "to_agent": ["3"], "loss": [0.2]}


def booked(*inputs, **options):
    """Both paths tie in `EDGES`, so a loss that is off in its last digits shows."""
    result = run_tables(*inputs, tables=["cancellations", "outcomes"], **options)
    steps = result["cancellations"].select("scenario_id", "from_agent", "to_agent", "loss").rows()
    return steps, result["outcomes"]["equilibrium_paths"].to_list()


def expected(scenario="baseline"):
    return [(scenario, "1", "20", 0.1), (scenario, "20", "3", 0.2)], [2]


def written(columns, path="t.parquet", **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **options)
    return path


def typed(values, kind):
    if pa.types.is_dictionary(kind):
        return pa.array(values).cast(kind.value_type).dictionary_encode()
    return pa.array(values).cast(kind)


@pytest.mark.parametrize(
    "kind",
    [
        pa.large_string(),
        pa.string_view(),
        pa.binary(),
        pa.dictionary(pa.int32(), pa.string()),
        pa.int8(),
        pa.uint64(),
        pa.float32(),
        pa.float64(),
        pa.decimal128(38, 0),
        pa.decimal128(9, 2),
    ],
    ids=str,
)
def test_ids_of_any_type_match_text_ids_in_another_table(kind):
    ids = {name: typed(EDGES[name], kind) for name in ("from_agent", "to_agent")}
    assert booked(written(EDGES | ids), written(DAYS, "s")) == expected("2026-01-31")


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("ns"), pa.timestamp("us")], ids=str)
def test_dates_as_scenario_ids(kind):
    days = DAYS | {"scenario_id": pa.array([datetime.date(2026, 1, 31)]).cast(kind)}
    assert booked(written(EDGES), written(days, "s")) == expected("2026-01-31")


@pytest.mark.parametrize(
    "kind", [pa.float32(), pa.decimal128(12, 4), pa.string(), pa.binary()], ids=str
)
def test_losses_of_any_type(kind):
    path = written(EDGES | {"loss": pa.array(["0.1", "0.3", "0.2"]).cast(kind)})
    assert booked(path) == expected()
    assert [step[3] for step in booked(path, decimals=1)[0]] == [Decimal("0.1"), Decimal("0.2")]


def test_integer_and_decimal_losses_keep_every_digit():
    for loss in (2**53 + 1, Decimal(2**53 + 1)):
        path = written({"from_agent": ["a"], "to_agent": ["b"], "loss": [loss]})
        assert booked(path, decimals=2)[0][0][3] == 2**53 + 1
    with pytest.raises(InputError, match="too large for a float"):
        booked(written({"from_agent": ["a"], "to_agent": ["b"], "loss": [1e15]}), decimals=2)


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (pa.array([1.5, 1, 20]), "the number 1.5"),
        (pa.array([2.0**60, 1, 20]), "lost digits"),
        (pa.array([2.0**24, 1, 20], pa.float32()), "lost digits"),
        (pa.array([np.nan, 1, 20]), "null or empty"),
        (pa.array([b"\xff", b"1", b"20"]), "not UTF-8"),
        (pa.array(["a\0", "1", "20"]), "NUL"),
        (pa.array([True, True, False]), "the type bool"),
        (pa.array([[1], [1], [20]]), "the type list"),
    ],
)
def test_ids_that_cannot_be_trusted_are_refused(ids, message):
    with pytest.raises(InputError, match=f"row 1: from_agent .*{message}"):
        booked(written(EDGES | {"from_agent": ids}))


@pytest.mark.parametrize("codec", ["none", "gzip", "brotli", "zstd", "lz4"])
def test_any_codec(codec):
    assert booked(written(EDGES, compression=codec)) == expected()


def test_pandas_indexes():
    pd.DataFrame(EDGES).set_index(["from_agent", "to_agent"]).to_parquet("named")
    pd.DataFrame(EDGES, index=[9, 4, 7]).to_parquet("unnamed")
    days = pd.DataFrame(DAYS).drop(columns="scenario_id")
    days.set_index(pd.RangeIndex(5, 6, name="scenario_id")).to_parquet("range")
    assert booked("named") == booked("unnamed") == expected()
    assert booked("named", "range") == expected("5")


def test_a_folder_of_files_that_differ_with_side_files_and_empty_ones():
    rows = pa.table(EDGES)
    written(
        rows.slice(0, 1).cast(
            pa.schema({"from_agent": "int32", "to_agent": "large_string", "loss": "float32"})
        ),
        "in/a.parquet",
    )
    duckdb.sql(
        "COPY (SELECT 0.3 AS loss, 3 AS to_agent, '1' AS from_agent) TO 'in/b' (FORMAT parquet)"
    )
    with pq.ParquetWriter("in/c.parquet", rows.schema) as writer:
        for part in (rows.slice(0, 0), rows.slice(2), rows.slice(0, 0)):
            writer.write_table(part)
    written({"anything": pa.nulls(0)}, "in/empty.parquet")
    written(EDGES | {"loss": [9, 9, 9]}, "in/_temporary/0/part.parquet")
    for name in ("_SUCCESS", ".a.parquet.crc", "b.crc", "README.md"):
        Path("in", name).write_text("not a table")
    Path("in/zero.parquet").touch()
    assert booked("in") == booked("in/*") == expected()


@pytest.mark.parametrize("path", ["hive", "hive/*", "hive/**/*.parquet"])
def test_hive_keys_are_text(path):
    names = ["04", "4", "AC/DC", "a b=é%"]
    edges = pl.concat(pl.DataFrame({"network_id": name, **EDGES}) for name in names)
    duckdb.sql("COPY edges TO 'hive' (FORMAT parquet, PARTITION_BY network_id)")
    assert Path("hive/network_id=AC%2FDC").exists()
    assert (
        sorted(run_tables(path)["sources"]["network_id"])
        == names
        == sorted(set(edges["network_id"]))
    )


def test_linked_folders_and_brackets_in_names():
    written(EDGES, "real/edges [1].parquet")
    Path("in").mkdir()
    Path("in/link").symlink_to(Path("real").resolve())
    assert booked("in") == booked("real/edges [1].parquet") == expected()


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-20], lambda b: b[:4] + bytes(60) + b[64:], lambda b: b"text"]
)
def test_a_damaged_file_is_named(damage):
    written(EDGES, "in/good.parquet")
    Path("in/bad.parquet").write_bytes(damage(Path("in/good.parquet").read_bytes()))
    with pytest.raises(InputError, match=r"in/bad\.parquet is damaged"):
        booked("in")


def test_folders_that_would_be_misread_are_refused():
    save("mixed/a.parquet", EDGES)
    save("mixed/b.parquet", EDGES, network_id="x")
    with pytest.raises(InputError, match=r"b\.parquet has the column network_id, but .*a\.parquet"):
        booked("mixed")
    save("delta/a.parquet", EDGES)
    save("delta/_delta_log/0.checkpoint.parquet", EDGES)
    with pytest.raises(InputError, match="Delta"):
        booked("delta")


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


def test_types_whose_stored_number_is_not_their_meaning_are_refused():
    with pytest.raises(InputError, match="store it as text"):
        booked(pd.DataFrame(EDGES), pd.DataFrame(DAYS | {"scenario_id": [pd.Period("2026-01")]}))
    with pytest.raises(InputError, match="is not a number"):
        booked(pd.DataFrame(EDGES | {"loss": pd.to_timedelta([1, 2, 3], "D")}))


def test_folders_above_the_path_and_names_that_only_start_like_notes():
    assert booked(written(EDGES, "network=prod/n")) == expected()
    written(
        {name: DAYS[name] for name in EDGES}, "s/scenario_id=2026-01-31 00%3A00%3A00.000/licensees"
    )
    assert booked("network=prod", "s") == expected("2026-01-31")


def test_plain_functions_wide_integers_and_a_list_of_tables_as_text():
    def sink_pays(cascade):
        return {cascade.path[-1]: cascade.total}

    edges = pl.DataFrame(EDGES).cast({"from_agent": pl.Int128})
    result = run_tables(edges, rules=[sink_pays], tables="ledger,sources")
    assert result["ledger"].select("source", "rule").rows() == [("1", "sink_pays")]

"""Parquet as other tools write it."""

import datetime
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from liability_jobs import InputError
from tests.jobs.input_files import TRIANGLE_ROWS
from tests.jobs.steps.read.reading import read_edges, refusal
from tests.jobs.steps.read.tied_paths import DAYS, EDGES, booked, expected, written
from tests.support import TRIANGLE, save, table


def typed(values, kind):
    if pa.types.is_dictionary(kind):
        return pa.array(values).cast(kind.value_type).dictionary_encode()
    return pa.array(values).cast(kind)


def encoded(name, columns, text, numbers="PLAIN", **options):
    rows = pa.table(columns)
    chosen = {field.name: text if field.type == pa.string() else numbers for field in rows.schema}
    pq.write_table(rows, name, use_dictionary=False, column_encoding=chosen, **options)
    return name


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


@pytest.mark.parametrize(
    "damage", [lambda b: b[:-20], lambda b: b[:4] + bytes(60) + b[64:], lambda b: b"text"]
)
def test_a_damaged_file_is_named(damage):
    written(EDGES, "in/good.parquet")
    Path("in/bad.parquet").write_bytes(damage(Path("in/good.parquet").read_bytes()))
    with pytest.raises(InputError, match=r"in/bad\.parquet is damaged"):
        booked("in")


def test_types_whose_stored_number_is_not_their_meaning_are_refused():
    with pytest.raises(InputError, match="store it as text"):
        booked(pd.DataFrame(EDGES), pd.DataFrame(DAYS | {"scenario_id": [pd.Period("2026-01")]}))
    with pytest.raises(InputError, match="is not a number"):
        booked(pd.DataFrame(EDGES | {"loss": pd.to_timedelta([1, 2, 3], "D")}))


@pytest.mark.parametrize("pages", ["1.0", "2.0"])
@pytest.mark.parametrize("text", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
@pytest.mark.parametrize("numbers", ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"])
def test_every_parquet_encoding_is_read(text, numbers, pages):
    columns = TRIANGLE | {"loss": [1, 4, 2]}
    assert (
        read_edges(encoded("n.parquet", columns, text, numbers, data_page_version=pages))
        == TRIANGLE_ROWS
    )


def test_duckdbs_second_parquet_version_is_read():
    query = "SELECT 'f' || k AS from_agent, 'g' || k AS to_agent, k AS loss FROM range(50) t(k)"
    duckdb.connect().sql(f"COPY ({query}) TO 'n.parquet' (PARQUET_VERSION V2)")
    assert "DELTA" in str(pq.read_metadata("n.parquet").row_group(0).column(0).encodings)
    assert read_edges("n.parquet") == [(f"f{k}", f"g{k}", k) for k in range(50)]


def test_delta_encoded_text_is_read_in_every_table(cli):
    edge = {"scenario_id": ["fire"], "from_agent": ["s"], "to_agent": ["t"], "loss": [2.0]}
    tables = {
        "networks": TRIANGLE,
        "scenarios": edge,
        "shocks": {"source": ["s"]},
        "custom-weights": {"agent": ["s", "i"], "weight": [1.0, 3.0]},
        "owners": {"agent": ["s", "i", "t"], "owner": ["Ash", "Oak", "Oak"]},
    }
    flags = [f"--{name}={encoded(name, rows, 'DELTA_BYTE_ARRAY')}" for name, rows in tables.items()]
    cli("run", *flags, "--rule=custom", "--out=o")
    assert table("o", "ledger").select("agent", "liability").rows() == [("i", 1.5), ("s", 0.5)]
    cli("settle", flags[0], f"--cancellations={encoded('c', edge, 'DELTA_BYTE_ARRAY')}", "--out=p")
    assert table("p", "ledger").select("agent", "liability").rows() == [("i", 0.5), ("s", 1.5)]


def test_encrypted_parquet_is_called_encrypted():
    content = Path(save("n.parquet", TRIANGLE)).read_bytes()
    Path("n.parquet").write_bytes(b"PARE" + content[4:-4] + b"PARE")
    assert "encrypted Parquet" in refusal("n.parquet")

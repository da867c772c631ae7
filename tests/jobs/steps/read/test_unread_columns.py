"""A column that is not read, but may bear on the money, is shown to whoever approves the result."""

from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from liability_jobs import InputError, run_tables, settle_tables
from tests.jobs.steps.read.quarry import (
    CLAIMS,
    FROST,
    HEADER,
    NETWORKS,
    STRIKE,
    booked,
    frame,
    settle,
    warnings_of,
    with_column,
    write_book,
    write_csv,
)

SIDES = "1,100.00 under 'Credit' and 2,700.00 under 'Debit'"
MARKED = ["Debit", "Debit", "Credit", "Credit"]


def as_parquet(name, rows):
    frame(rows).write_parquet(name)
    return name


def as_folder(name, rows):
    """Each row is a file of its own, so that the sums cross files and tasks."""
    for number, row in enumerate(rows[1:]):
        write_csv(f"{name}/{number}.csv", [rows[0], row])
    return name


def as_partitions(name, rows):
    frame(rows).write_parquet(name, partition_by=rows[0][-1])
    return name


WRITERS = {
    "c.csv": write_csv,
    "c.xlsx": lambda name, rows: write_book(name, {"Sheet": rows}),
    "c.parquet": as_parquet,
    "files": as_folder,
    "partitions": as_partitions,
}


@pytest.mark.parametrize("file", WRITERS)
def test_claims_show_the_amount_under_each_value(cli, file):
    printed = settle(cli, WRITERS[file](file, with_column(CLAIMS, "D_C", MARKED)))
    (warning,) = warnings_of()
    assert "the column 'D_C' is not read" in warning
    assert SIDES in warning
    assert warning in printed
    assert booked() == 3800
    settle(cli, file, "--ignore-column=D_C", "--strict")
    assert warnings_of() == []


@pytest.mark.parametrize(
    ("heading", "name"), [("__deleted", "__deleted"), ("状態", "状態"), ("?", "?"), ("", "#5")]
)
def test_any_name_will_do_and_so_will_none(cli, heading, name):
    settle(cli, write_csv("c.csv", with_column(CLAIMS, heading, ["", "", "x", " x "])))
    (warning,) = warnings_of()
    assert f"the column {name!r}" in warning
    assert "1,100.00 under 'x' and 2,700.00 where it is empty" in warning
    settle(cli, "c.csv", f"--ignore-column={name}", "--strict")


def test_a_note_to_the_right_of_the_last_heading_is_shown(cli):
    rows = [HEADER, *FROST, *((*row, None, "VOID") for row in STRIKE)]
    settle(cli, write_book("c.xlsx", {"Sheet": rows}))
    (warning,) = warnings_of()
    assert "column F, which has no heading," in warning
    assert "It holds 'VOID'" in warning
    settle(cli, "c.xlsx", "--ignore-column=#6", "--strict")


def test_many_values_are_only_sampled_however_the_files_are_cut(cli):
    rows = [(f"e{k}", "Paver", "Council", 100, f"INV-{k * 7 % 20:02}") for k in range(20)]
    shown = []
    for write, name in ((write_csv, "c.csv"), (as_folder, "files")):
        settle(cli, write(name, [(*HEADER, "invoice"), *rows]))
        shown.append(warnings_of()[0].partition(": ")[2])
    assert shown[0] == shown[1]
    assert "values, such as 'INV-00', 'INV-01' and 'INV-02'." in shown[0]


def test_sums_are_rounded_only_when_they_are_shown(cli):
    rows = [(*HEADER, "note"), *((f"e{k}", "Paver", "Council", "0.0040", "x") for k in range(8))]
    networks = write_csv("n.csv", NETWORKS)
    cli("settle", f"--networks={networks}", f"--cancellations={as_folder('c', rows)}", "--out=o")
    assert "0.03 under 'x'" in warnings_of()[0]


def test_columns_with_no_values_and_pandas_index_get_no_warning(cli):
    empty = {"text": ["", " ", None, ""], "nan": [float("nan")] * 4, "null": [None] * 4}
    claims = frame(CLAIMS).to_arrow()
    for name, values in (empty | {"__index_level_0__": [3, 1, 4, 5]}).items():
        claims = claims.append_column(name, pa.array(values))
    claims = claims.append_column("list", pa.array([None] * 4, pa.list_(pa.int8())))
    pq.write_table(claims, "c.parquet")
    settle(cli, "c.parquet", "--strict")
    assert booked() == 3800


def test_a_column_of_any_type_is_shown_and_stops_nothing(cli):
    odd = {
        "flag": pa.array([True, False, None, True]),
        "day": pa.array([1, 2, 3, 4], pa.date32()),
        "blob": pa.array([b"\xff"] * 4),
        "tags": pa.array([["a"], [], None, ["b"]]),
        "a.b": pa.array([{"x": 1}] * 4),
        "span": pa.array([1, 2, 3, 4], pa.duration("s")),
        "torn": pa.array([b"\xff"] * 4).view(pa.string()),
        "kind": pa.array(["a", None, "b", "a"]).dictionary_encode(),
    }
    claims = frame(CLAIMS).to_arrow()
    for name, values in (*odd.items(), ("flag", pa.array([1, 2, 3, 4]))):
        claims = claims.append_column(name, values)
    pq.write_table(claims, "c.parquet")
    settle(cli, "c.parquet")
    assert [warning.split("'")[1] for warning in warnings_of()] == [*odd, "#13"]
    assert booked() == 3800


def test_members_and_shocks_show_their_columns_but_other_tables_do_not(caplog):
    networks = frame(NETWORKS).with_columns(note=pl.lit("rail"))
    members = pl.DataFrame({"party": ["Quarry", "Kiln"], "cap": [25000, None]})
    shocks = pl.DataFrame({"source": ["Quarry"], "active": ["no"]})
    owners = pl.DataFrame({"agent": ["Yard"], "owner": ["Kiln"], "country": ["SE"]})
    run_tables(networks, shocks=shocks, members=members, owners=owners, out="o")
    assert [warning.split("'")[1::2][:2] for warning in warnings_of()] == [
        ["active", "no"],
        ["cap", "25000"],
    ]
    assert "the column 'cap' is not read" in caplog.text


def test_a_loss_that_cannot_be_read_is_not_shown_as_nothing(cli):
    rows = [*CLAIMS, ("strike", "Paver", "Council", -20), ("strike", "Quarry", "Paver", 250)]
    documents = ["INV-1", "INV-2", "INV-3", "INV-4", "CN-1", "INV-5"]
    printed = settle(cli, write_csv("c.csv", with_column(rows, "document", documents)), code=2)
    assert "'-20' is negative" in printed
    assert "If it is a credit note" in printed
    assert "250.00 here but 1000.00" in printed
    assert "--column claim_id=document" in printed
    assert " 0.00" not in printed
    assert "keep one row" not in printed


@pytest.mark.parametrize("text", ["(20.00)", "20,00-", "$(1,020.50)", "(20 €)", "20.00 CR"])
def test_a_credit_as_accounts_write_it_is_negative(text):
    claims = frame([HEADER, ("strike", "Paver", "Council", text)])
    with pytest.raises(InputError, match="is negative"):
        settle_tables(frame(NETWORKS), claims)


@pytest.mark.parametrize(
    ("heading", "column"),
    [
        ("Rate per year", "annual_rate"),
        ("Failures a year", "annual_rate"),
        ("Freq. (p.a.)", "annual_rate"),
        ("Likelihood of a shock", "probability"),
    ],
)
def test_shocks_are_not_taken_as_equally_likely_beside_a_column_of_chances(cli, heading, column):
    write_csv("n.csv", NETWORKS)
    write_csv("s.csv", [("Source", heading), ("Quarry", 0.1), ("Kiln", 0.5)])
    flags = ["--networks=n.csv", "--shocks=s.csv", "--out=o"]
    assert f"--column '{column}={heading}'" in cli("run", *flags, code=2)
    if column == "annual_rate":
        flags.append("--annual")
    cli("run", *flags, f"--column={column}={heading}", "--strict")
    chances = pl.read_parquet("o/source_risk").sort("source")["probability"]
    assert chances[0] / chances[1] == pytest.approx(5)


def test_a_column_of_blank_probabilities_gets_a_warning(cli):
    write_csv("n.csv", NETWORKS)
    Path("s.csv").write_text("source,probability\nQuarry,\nKiln,\n")
    cli("run", "--networks=n.csv", "--shocks=s.csv", "--out=o")
    assert warnings_of() == [
        "s.csv: every probability is blank, so a network's rows are equally likely"
    ]

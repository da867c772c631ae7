"""Whatever we write, we read back exactly, and no spreadsheet runs it."""

import csv
import random
import re
import shutil
import subprocess
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from liability_jobs import run_tables
from liability_jobs.results.table_file import table_bytes
from liability_jobs.storage.location import Location
from tests.support import save, table

AWKWARD = [
    *("Mine\xa0SA", "Mine SA", "Cafe\u0301", "Caf\xe9", "\u212b", " a", "a ", "\ta", "a\u202f"),
    *("a\nb", "a\r\nb", "a\r", "\\N", "a\\", '"', '"a"', "12", "12.0", "007", "1E5", "#N/A"),
    *("1.23E+15", "\ufeffa", "a\u200b", "\ufffd", "\x0112", '="007"', '=""&"a"', "=1+1", "-", "@"),
    *("x;=1+1;", "x\t=1+1", "x,+1", 'x;"=1+1"', "x\n=1+1", "a|b", "UNICHAR(65533)", "---"),
]

LONG = ['"' * 1024, "=" * 1024, "\xa0x" * 341, "\ufffd" * 341, "y" * 1024]
NUMBERS = [0.125, 1.234, 123.456, 1.234e-7, 1.234e20, 1000.0, 0.1 + 0.2]
MARKS = ["point", "comma"]
EXPORT_COLUMNS = ["run_id", "scenario_id", "source", "rule", "step"]


def awkward_ids(seed):
    """All of the above, and some that are joined from them."""
    generator = random.Random(seed)
    joined = ("".join(generator.choices(AWKWARD, k=3)) for _ in range(60))
    ids = list(dict.fromkeys([*AWKWARD, *LONG, 'a\\"b', *joined]))
    generator.shuffle(ids)
    return ids


def chain_of(ids, losses):
    rows = [(ids[k], ids[k + 1], losses[k % len(losses)]) for k in range(len(ids) - 1)]
    return pl.DataFrame(rows, ["from_agent", "to_agent", "loss"], orient="row")


def write(frame, name, mark="point"):
    Path(name).write_bytes(table_bytes(frame, Location.of(name), mark == "comma"))
    return name


def edges_read_from(path, **options):
    """A chain has one path, so its cancellations are its edges."""
    steps = run_tables(path, tables=["cancellations"], **options)["cancellations"]
    return steps.sort("step").select("from_agent", "to_agent", "loss")


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("seed", range(3))
def test_a_network_is_read_back_exactly(seed, mark):
    edges = chain_of(awkward_ids(seed), NUMBERS)
    read = edges_read_from(write(edges, "n.csv", mark), assume=["literal-ids"])
    assert read.rows() == edges.rows()


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("number", NUMBERS[:5])
def test_a_number_alone_in_its_column_needs_no_flag(number, mark):
    edges = chain_of(["a", "b"], [number])
    assert edges_read_from(write(edges, "n.csv", mark)).rows() == edges.rows()


@pytest.mark.parametrize("seed", range(2))
def test_an_export_is_read_back_exactly(cli, seed):
    edges = chain_of(awkward_ids(seed), NUMBERS)
    run_tables(edges, assume=["literal-ids"], out="o")
    cli("export", "o", "--tables=cancellations", "--out=csv")
    read = edges_read_from(
        "csv/cancellations.csv", ignore_columns=EXPORT_COLUMNS, assume=["literal-ids"]
    )
    assert read.rows() == edges.rows()


@pytest.mark.parametrize("mark", MARKS)
def test_terms_in_csv_give_the_same_books_as_in_parquet(cli, mark):
    edges = chain_of(awkward_ids(0), [1.0, 2.0, 5.0]).with_columns(network_id=pl.lit("n\xa01"))
    given = f"--networks={save('n', edges.to_dict())}", f"--decimal-mark={mark}"
    given += ("--assume=literal-ids",)
    cli("run", *given, "--rule=shapley", "--rule=local", "--out=o")
    for kind in ("csv", "parquet"):
        cli("design", "o", f"--out=terms.{kind}")
        cli("run", *given, "--rule=designed", f"--terms=terms.{kind}", f"--out={kind}")
    assert table("csv", "ledger").equals(table("parquet", "ledger"))
    assert table("csv", "ledger")["agent"].n_unique() == len(edges)


def test_a_converted_matrix_keeps_its_ids_and_amounts(cli):
    save("m.parquet", {"": ["Mine\xa0SA", "x;=1"], "Mine\xa0SA": [0, 0], "x;=1": [1.234, 0]})
    cli("convert", "matrix", "m.parquet", "--decimal-mark=comma", "--out=n.csv")
    assert edges_read_from("n.csv").rows() == [("Mine\xa0SA", "x;=1", 1.234)]


def test_another_programs_formula_is_still_tidied():
    Path("n.csv").write_text('from,to,loss\n"=""Mine\xa0SA""",b,1\n', "utf-8")
    assert edges_read_from("n.csv").rows() == [("Mine SA", "b", 1)]


@pytest.mark.parametrize("separator", ",;\t| ")
def test_no_separator_starts_a_cell_with_a_formula_from_an_id(separator):
    ids = [f"x{mark}{gap}=1+1" for mark in ",;\t|\n" for gap in ("", " ", '"')]
    ids += [f"x{mark}{sign}1+1" for mark in ",;\t|\n" for sign in "+-@"]
    with open(write(chain_of(["s", *ids], [1.0]), "n.csv"), newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert len(cells) > len(ids)
    assert not [cell for cell in cells if re.match(r"\s*[-=+@]1", cell)]


@pytest.mark.parametrize("separator", ",;\t")
def test_libreoffice_runs_no_id_under_any_separator(cli, tmp_path, separator):
    office = shutil.which("soffice")
    if not office:
        pytest.skip("LibreOffice is not on the PATH")
    ids = ["x;=1+1;", "x\t=1+1\t", "x,=1+1,", "=1+1", "Mine\xa0SA", "a\ufffd", "t"]
    run_tables(chain_of(ids, [7.0]), out="o")
    cli("export", "o", "--tables=summary", "--out=csv")
    write(chain_of(ids, [7.0]), "csv/edges.csv")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    opening = "--headless", f"--infilter=CSV:{ord(separator)},34,76", "--convert-to", "xlsx"
    files = "csv/summary.csv", "csv/edges.csv"
    subprocess.run([office, profile, *opening, *files], check=True, timeout=180)
    for name in ("summary", "edges"):
        sheet = openpyxl.load_workbook(f"{name}.xlsx", data_only=True).active
        shown = {value for row in sheet.values for value in row}
        assert 2 not in shown
        if separator == ",":
            assert shown >= set(ids)


def test_a_backslash_and_a_quote_that_we_wrote_are_read_back(cli):
    save("m.parquet", {"id": ['a\\"b'], "c": [1.0]})
    cli("convert", "matrix", "m.parquet", "--out=n.csv")
    cli("run", "--networks=n.csv", "--out=o")
    assert table("o", "sources")["source"].to_list() == ['a\\"b']

"""A value that could mean two things is read as its writer meant it, or is refused."""

import json
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from liability_jobs import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint
from liability_jobs.steps.read.table import Reader
from tests.support import TRIANGLE, save, table

HEADER = ["from_agent", "to_agent", "loss"]


def csv(*lines, name="n.csv", header="from_agent,to_agent,loss"):
    Path(name).write_text("\n".join([header, *lines, ""]))
    return name


def workbook(*rows):
    """As XlsxWriter saves it. A pair is a formula and the value to store for it."""
    with xlsxwriter.Workbook("n.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(number, column, cell[0], None, cell[1])
                else:
                    sheet.write(number, column, cell)
    return "n.xlsx"


def edges(path, *assumed, findings=None):
    findings, reading = findings or Findings(), Reading(assumed=assumed)
    files = fingerprint(discover(path, reading, findings))
    reader = Reader(INPUTS["networks"].for_flags([]), reading, None, "default", findings)
    rows = reader.whole([piece for file in files for piece in file.pieces])
    if findings.counts:
        raise findings.error()
    tails, heads = rows.ids["from_agent"], rows.ids["to_agent"]
    return [(tails.text(k), heads.text(k), loss) for k, loss in enumerate(rows.amounts["loss"])]


def part(name, loss):
    return save(f"n/{name}", {"from_agent": ["a"], "to_agent": [f"b{loss}"], "loss": [loss]})


def test_a_merged_cell_holds_for_its_own_rows_even_if_it_is_blank(cli):
    csv("a,z,1", "b,z,1", "c,z,1", "d,z,1")
    csv("dry,a,z,8", "wet,d,z,801", name="s.csv", header="scenario_id,from_agent,to_agent,loss")
    book = openpyxl.Workbook()
    book.active.append(["source", "scenario_id", "probability"])
    for source in "abcd":
        book.active.append([source, "dry" if source == "a" else None, 0.125])
    book.active.merge_cells("B2:B3")
    book.active.merge_cells("B4:B5")
    book.save("k.xlsx")
    cli("run", "--networks=n.csv", "--scenarios=s.csv", "--shocks=k.xlsx", "--out=o")
    # a and b are hit only when it is dry; c and d in either scenario.
    assert table("o", "comparison")["expected_loss"].item() == (8 + 1 + 1 + (1 + 801) / 2) / 8


def test_a_formula_that_was_never_calculated_is_not_zero_unless_vouched_for():
    workbook(HEADER, ["a", "b", 6], ["b", "c", "=C2-6"])
    with pytest.raises(InputError, match=r"row 3: a formula was never calc.*zero-formulas"):
        edges("n.xlsx")
    assert edges("n.xlsx", "zero-formulas") == [("a", "b", 6), ("b", "c", 0)]


def test_a_formula_with_a_value_or_in_an_unread_column_is_no_obstacle():
    workbook([*HEADER, "double"], ["a", "b", ("=3*7", 21), "=C2*2"])
    assert edges("n.xlsx") == [("a", "b", 21)]


def test_escapes_in_a_workbook_are_undone_once():
    workbook(HEADER, ["a", "b\r", 1], ["b", "c_x000D_", 2])
    assert edges("n.xlsx") == [("a", "b", 1), ("b", "c_x000D_", 2)]


@pytest.mark.parametrize("written", [r'"Bolt 3\" Inc"', r"Bolt 3\" Inc"])
def test_a_quote_after_a_backslash_is_an_escape_only_when_vouched_for(written):
    csv(f"a,{written},1")
    with pytest.raises(InputError, match="--assume backslash-escapes"):
        edges("n.csv")
    assert edges("n.csv", "backslash-escapes") == [("a", 'Bolt 3" Inc', 1)]


def test_a_backslash_before_a_quote_can_be_meant():
    assert edges(csv(r"a,b\"c,1"), "literal-ids") == [("a", r"b\"c", 1)]
    assert edges(csv(r'a,"depot\",1')) == [("a", "depot\\", 1)]


@pytest.mark.parametrize("assumed", [(), ("backslash-escapes",)])
def test_a_databases_null_marker_is_null(assumed):
    with pytest.raises(InputError, match="line 3: to_agent is null"):
        edges(csv("a,b,1", r"b,\N,2"), *assumed)


@pytest.mark.parametrize("word", ["NULL", "NaN", "None", "n/a"])
def test_a_word_for_null_is_kept_as_an_id_with_a_warning(word):
    findings = Findings()
    assert edges(csv(f"a,{word},1"), findings=findings) == [("a", word, 1)]
    assert findings.warning_counts == {"ids that look like a null, and are kept as ids": 1}


def test_an_id_that_is_wrapped_as_a_formula_is_unwrapped():
    csv('a,="004",1', '"=""004""",c,2', "004,d,3")
    assert edges("n.csv") == [("a", "004", 1), ("004", "c", 2), ("004", "d", 3)]


@pytest.mark.parametrize("spelling", ["3e+05", '"300,000"'])
def test_one_number_in_two_spellings_does_not_cut_a_chain(cli, spelling):
    csv("1,300000,1", f"{spelling},2,2")
    said = cli("validate", "--networks=n.csv", code=2)
    assert "one id written as two numbers" in said
    assert "--assume literal-ids" in said


@pytest.mark.parametrize("cell", ['"1,2"', "1FS+2 days", "\"['1', '2']\""])
def test_a_list_or_a_link_is_not_billed_as_an_agent(cli, cell):
    csv("0,1,1", "0,2,1", f"{cell},3,1")
    said = cli("validate", "--networks=n.csv", code=2)
    assert "line 4" in said
    assert "liability convert" in said


def test_ids_that_are_vouched_for_are_billed_as_they_stand(cli):
    csv("Ash,300000,1", "3e+05,Oak,2", '"Ash,Oak",z,4')
    cli("run", "--networks=n.csv", "--assume=literal-ids", "--tables=ledger", "--out=o")
    billed = dict(table("o", "ledger").select("agent", "liability").rows())
    assert billed == {"Ash": 1, "3e+05": 2, "Ash,Oak": 4}


def test_leading_zeros_and_undirected_edges_are_warned_of_but_a_firms_comma_is_not(cli):
    csv('"Ash, Inc",042,1,Directed', "42,z,2,Undirected", header="from,to,loss,Type")
    said = cli("validate", "--networks=n.csv")
    assert "look alike, kept apart: 1 ('042' and '42'" in said
    assert "to_agent: 1 (n.csv, line 3)" in said.partition("marked as undirected")[2]
    assert "Ash" not in said


def test_only_the_files_of_a_committed_write_are_read():
    kept = Path(part("part-0-tid-7-a.parquet", 1)).name
    part("part-0-tid-7-retried.parquet", 2)
    part("part-0-tid-8-aborted.parquet", 3)
    replaced = Path(part("part-0-tid-6-old.parquet", 4)).name
    for transaction in (7, 8):
        Path(f"n/_started_{transaction}").touch()
    Path("n/_committed_7").write_text(json.dumps({"added": [kept], "removed": [replaced]}))
    findings = Findings()
    assert edges("n", findings=findings) == [("a", "b1", 1)]
    assert list(findings.warning_counts.values()) == [3]


def test_only_the_finished_batches_of_a_stream_are_read():
    entry = json.dumps({"path": f"s3://lake/{part('part-0.parquet', 1)}"})
    part("part-1.parquet", 2)
    Path("n/_spark_metadata").mkdir()
    Path("n/_spark_metadata/0").write_text(f"v1\n{entry}")
    assert edges("n") == [("a", "b1", 1)]


def test_a_write_in_progress_is_refused_unless_the_table_is_vouched_for():
    part("part-0.parquet", 1)
    save("n/_temporary/0/part-1.parquet", TRIANGLE)
    with pytest.raises(InputError, match=r"has not finished.*--assume finished-files"):
        edges("n")
    assert edges("n", "finished-files") == [("a", "b1", 1)]

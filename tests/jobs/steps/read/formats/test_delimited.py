"""CSV, TSV and xlsx as people save and type them, and the matching of columns."""

import datetime
import gzip
import unicodedata
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from liability_jobs import InputError
from liability_jobs.model.findings import Findings
from liability_jobs.spec import limits
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint
from liability_jobs.steps.read.table import Reader
from tests.support import DEMO, EXAMPLES, assert_same_rows

CLEAN = "from_agent,to_agent,loss\nMüller,007,1234.5\n007,NA,20\nNA,Café Z,0.25\n"
ROWS = [("Müller", "007", 1234.5), ("007", "NA", 20), ("NA", "Café Z", 0.25)]
GERMAN = "from_agent;to_agent;loss\nMüller;007;1.234,50 €\n007;NA;20 €\nNA;Café Z;0,25 €\n"


def read(content, name="t.csv", table="networks", **reading):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    findings, layout = Findings(), INPUTS[table].for_flags([])
    (scanned,) = fingerprint(discover(name, Reading(**reading), findings))
    if scanned.problem:
        raise InputError(scanned.problem)
    rows = Reader(layout, Reading(**reading), None, "default", findings).whole(scanned.pieces)
    if findings.counts:
        raise findings.error()
    ids = [
        [rows.ids[c].text(r) for r in range(len(rows.usable))]
        for c in layout.required
        if c in rows.ids
    ]
    return list(zip(*ids, *(column.tolist() for column in rows.amounts.values()), strict=True))


def losses(*texts, separator=";", **reading):
    lines = [("from", "to", "loss"), *(("a", "b", f'"{text}"') for text in texts)]
    return [row[2] for row in read("\n".join(map(separator.join, lines)), **reading)]


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "excel's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": GERMAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.replace(",", "\t").encode()),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons and commas": GERMAN,
    "dollars": CLEAN.replace("1234.5", '"$1,234.50"').replace(",20", ", $ 20"),
    "spaces in thousands": GERMAN.replace("1.234", "1\u202f234"),
    "apostrophes": CLEAN.replace("1234.5", "CHF 1'234.50"),
    "title": "Supply chain, 2026\nExported: today; by us\n\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n007", "\n\n  \n,,\n007") + ",,\n\n",
    "stray spaces": CLEAN.replace(",", " , ").replace("Café Z", "Café\xa0Z\u200b"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\nNA", "\nfrom_agent,to_agent,loss\nNA"),
    "a note over two lines": CLEAN.replace("\n", ',"a\nb,c,d,e"\n').replace(
        '"a\nb,c,d,e"', "note", 1
    ),
    "a wrapped header": CLEAN.replace("from_agent,to_agent", '"From\nagent","To\nagent"'),
    "files joined with their marks": CLEAN.replace("\nNA", "\n\ufefffrom_agent,to_agent,loss\nNA"),
    "half a pair": CLEAN.replace("to_agent", "Customer ID"),
    "a percent column beside it": CLEAN.replace("\n", ",5\n").replace("loss,5", "Loss,Loss %"),
    "header words": CLEAN.replace("from_agent,to_agent,loss", "From Agent, TO-AGENT ,Loss"),
    "from and to": CLEAN.replace("from_agent,to_agent", "From,To"),
    "source and target": CLEAN.replace("from_agent,to_agent", "source,target"),
    "supplier and customer": CLEAN.replace("from_agent,to_agent", "Supplier,Customer"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_and_typed_forms_read_the_same(form):
    assert read(FORMS[form]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN + "Total,,1254.75\n", "line 5: to_agent is null or empty"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2: there are 4 values under 3"),
        (CLEAN.replace(",20", ""), "line 3: there are 2 values under 3"),
        (CLEAN.replace(",20", ",n/a"), "line 3: .* 'n/a' is not a number"),
        (CLEAN.replace(",20", ",(20)"), "is not a number"),
        (CLEAN.replace(",20", ",10²"), "is not a number"),
        (CLEAN.replace(",20", ",20 MIO"), "may be a magnitude"),
        (CLEAN.replace("NA,C", "#N/A,C"), "a spreadsheet put there"),
        (CLEAN.replace("NA,C", "1.23457E+12,C"), "a spreadsheet put there"),
        (CLEAN.replace(",20", ",20%"), "is not a number"),
        (CLEAN.replace(",20", ",−$20"), "is negative"),
        (GERMAN.replace("20 €", "$20"), "one currency"),
        (
            CLEAN.replace("\n", ",note\n").replace("5,note", '5,"note', 1),
            "line 2: a quote is left open",
        ),
        (CLEAN.encode().replace("é".encode(), b"\xe9"), "--encoding"),
        (CLEAN.replace("Müller", "Завод").replace("é", "e").encode("cp1251"), "--encoding"),
        ("from,to\nŁódź,Częstochowa\n".encode("cp1250"), "--encoding"),
        ("from,to\n华为,中兴\n".encode("gbk"), "--encoding"),
        (gzip.compress(CLEAN.encode())[:-9], "is damaged"),
        ("from,to,source,target\na,b,c,d\n", "'from' and 'source' could each be from_agent"),
        ("from,to,loss,loss\na,b,1,2\n", "could each be loss"),
        ("Vendor;Buyer\na;b\n", "its columns are 'Vendor', 'Buyer'.*--column from_agent=NAME"),
        ("from,to,netwrk_id\na,b,c\n", "'netwrk_id' looks like the optional column network_id"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_unclear_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_code_page_can_be_named():
    assert read("from,to,loss\nЗавод,b,1\n".encode("cp1251"), encoding="cp1251") == [
        ("Завод", "b", 1)
    ]


@pytest.mark.parametrize(
    ("text", "separator"),
    [("12.000 €", ","), ("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("12.000", "\t")],
)
def test_a_number_with_two_readings_needs_a_flag(text, separator):
    with pytest.raises(InputError, match="pass --decimal-mark"):
        losses(text, "20", separator=separator)


def test_the_flag_or_the_rest_of_the_column_decides():
    assert losses("1,234", decimal_mark="point") == [1234]
    assert losses("1,234", decimal_mark="comma") == [1.234]
    assert losses("1,234", "0,5") == [1.234, 0.5]
    assert losses("1,234", "1,234,567", "1,23,456.5") == [1234, 1234567, 123456.5]
    assert losses("1.234", "2,5e1") == [1234, 25]
    assert losses("HK$5", " HK$ -  ") == losses("NZD 5", "0") == [5, 0]
    assert losses("1.234", separator=",") == [1.234]
    assert losses("1,234", *["7"] * 100_000, "0,5")[0] == 1.234
    with pytest.raises(InputError, match="use one style"):
        losses("0,5", "0.5")


def test_probabilities_may_be_percentages_and_their_column_is_never_ignored():
    assert read("source,probability\na,12.5%\n", table="shocks") == [("a", 0.125)]
    with pytest.raises(InputError, match="'prob' looks like the optional column probability"):
        read("source,prob\na,0.5\n", table="shocks")
    assert read(None, table="shocks", columns=(("probability", "prob"),)) == [("a", 0.5)]
    assert read(None, table="shocks", ignored=("prob",)) == [("a", -1)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_a_workbook_with_a_title_numbers_formats_and_dates():
    rows = [["Losses"], [], [None, "Scenario ID", "From", "To", "Loss"], []]
    rows += [[None, datetime.date(2026, 1, 31), 7, " NA ", 1.234], [None, "x", 12.0, "007", "2,5"]]
    book = workbook("t.xlsx", Notes=[["about"]], Data=rows)
    book["Data"]["C5"].number_format = "000"
    book.save("t.xlsx")
    assert read(None, "t.xlsx", "scenarios") == [
        ("2026-01-31", "007", "NA", 1.234),
        ("x", "12", "007", 2.5),
    ]


def test_workbooks_that_are_unclear(monkeypatch):
    header = ["from", "to", "loss"]
    workbook(
        "t.xlsx", A=[header, ["a", "b", 1]], B=[header, ["a", "#N/A", 2]], C=[header, [1.1, "b", 1]]
    )
    assert read(None, "t.xlsx#A") == [("a", "b", 1)]
    for name, message in (
        ("t.xlsx", "could each be the networks table"),
        ("t.xlsx#B", "sheet 'B', row 2: a cell shows #N/A"),
        ("t.xlsx#C", "the number 1.1"),
        ("t.xlsx#D", "no sheet 'D'"),
    ):
        with pytest.raises(InputError, match=message):
            read(None, name)
    monkeypatch.setattr(limits, "SPREADSHEET_BYTES", 1000)
    with pytest.raises(InputError, match="past the limit"):
        read(None, "t.xlsx#A")


def test_one_workbook_gives_the_ledger_of_the_clean_files(cli):
    def cells(table):
        lines = (EXAMPLES / f"{table}.csv").read_text().splitlines()
        return [[Decimal(c) if c[0].isdigit() else c for c in line.split(",")] for line in lines]

    tables = ("networks", "scenarios", "shocks")
    workbook("all.xlsx", **{table.title(): cells(table) for table in tables})
    cli("run", *DEMO, "--decimals=2", "--out=clean")
    cli("run", *(f"--{table}=all.xlsx" for table in tables), "--decimals=2", "--out=book")
    assert_same_rows("clean", "book")


def test_the_log_says_how_columns_were_read(cli):
    Path("t.csv").write_bytes(
        "networkid,Vendor,to_agent,loss\nn,Müller,b,1\nn,müller,b,1\n".encode("cp1252")
    )
    log = cli("validate", "--networks=t.csv", "--column=from_agent=Vendor")
    assert "networks: reading 'Vendor' as from_agent, 'networkid' as network_id" in log
    assert "read as Windows-1252" in log
    assert "ids that look alike" in log
    wrong = "--column=from_agent=Vendor", "--column=loss=Cost"
    assert "no input has a column 'Cost'" in cli("validate", "--networks=t.csv", *wrong, code=2)


def test_a_firm_with_and_without_its_full_stop_is_warned_of(cli):
    Path("t.csv").write_text("from,to,loss\na,Acme Inc.,1\nAcme Inc,b,1\nAcme Ind.,b,1\n")
    log = cli("validate", "--networks=t.csv")
    assert "look alike, kept apart: 1 ('Acme Inc' and 'Acme Inc.'" in log


def test_one_id_written_as_two_numbers_is_refused(cli):
    Path("t.csv").write_text("from,to,loss\n1,12.0,1\n12,13.0,1\n")
    assert "'12' and '12.0'" in cli("validate", "--networks=t.csv", code=2)


def test_scenarios_and_networks_typed_two_ways_are_named(cli):
    Path("s.csv").write_text(
        "scenario_id,from,to,loss\nFlood,Mine,Smelter,1\nflood,Mine,Refinery,2"
    )
    assert "scenario_id 'Flood' and 'flood'" in cli("validate", DEMO[0], "--scenarios=s.csv")
    Path("n.csv").write_text("network_id,from,to,loss\n1,a,b,1\n1.0,b,c,2")
    assert "network_id '1' and '1.0'" in cli("validate", "--networks=n.csv", code=2)


@pytest.mark.parametrize(
    "name", ["Annual prob.", "shock_prob", "Probability (%)", "Stress scenario", "Supply network"]
)
def test_other_names_for_optional_columns_stop_the_run(name):
    with pytest.raises(InputError, match="looks like the optional column"):
        read(f"source,{name}\na,1\n", table="shocks")


def test_no_column_goes_unread_in_silence(cli):
    Path("n.csv").write_text("from,to,Penalty,chain\nTotal,Wire  mill,1,x\nWire mill,t,1,x\n")
    log = cli("validate", "--networks=n.csv", code=2)
    assert "its columns are 'from', 'to', 'Penalty', 'chain'. Map one with --column loss=" in log
    Path("s.csv").write_text("scenario_id,probability,from,to,loss\nx,1,Wire mill,t,1\n")
    log = cli("validate", "--networks=n.csv", "--scenarios=s.csv", "--column=networks.loss=Penalty")
    for expected in ("not reading 'chain'", "belong in --shocks", "totals row", "'Wire  mill' and"):
        assert expected in log


def test_cells_that_only_look_empty_and_currency_formats():
    book = workbook(
        "t.xlsx",
        Sheet=[["scenario_id", "from", "to", "loss"], ["x", "a", "b", 1], [None, "b", "c", 2]],
    )
    book.active.merge_cells("A2:A3")
    book.active["D2"].number_format = book.active["D3"].number_format = '"$"#,##0'
    book.save("t.xlsx")
    assert read(None, "t.xlsx", "scenarios") == [("x", "a", "b", 1), ("x", "b", "c", 2)]
    book.active["D3"].number_format = "[$€-407]#,##0"
    book.save("t.xlsx")
    with pytest.raises(InputError, match="row 3: an amount is in €"):
        read(None, "t.xlsx", "scenarios")
    workbook("t.xlsx", Sheet=[["source", "probability"], ["a", "=1/5"]])
    with pytest.raises(InputError, match="row 2: a formula has no saved value"):
        read(None, "t.xlsx", "shocks")

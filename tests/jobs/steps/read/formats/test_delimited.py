"""CSV and TSV as people save and type them."""

import gzip
import unicodedata
from pathlib import Path

import pytest

from liability_jobs import InputError
from liability_jobs.steps.read.formats import delimited
from tests.jobs.input_files import HEADER, expected_loss_of, write_edges, write_text
from tests.jobs.steps.read.reading import read_edges, read_rows, refusal
from tests.support import TRIANGLE, save, table

CLEAN = "from_agent,to_agent,loss\nMüller,007,1234.5\n007,NA,20\nNA,Café Z,0.25\n"
ROWS = [("Müller", "007", 1234.5), ("007", "NA", 20), ("NA", "Café Z", 0.25)]
GERMAN = "from_agent;to_agent;loss\nMüller;007;1.234,50 €\n007;NA;20 €\nNA;Café Z;0,25 €\n"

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
    assert read_rows(FORMS[form]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN + "Total,,1254.75\n", "line 5: to_agent is null or empty"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 2: there are 4 values under 3"),
        (CLEAN.replace(",20", ""), "line 3: there are 2 values under 3"),
        (CLEAN.replace(",20", ",n/a"), "line 3: .* 'n/a' is not a number"),
        (CLEAN.replace(",20", ",(20)"), "is negative"),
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
        read_rows(content)


def test_a_code_page_can_be_named():
    assert read_rows("from,to,loss\nЗавод,b,1\n".encode("cp1251"), encoding="cp1251") == [
        ("Завод", "b", 1)
    ]


def test_a_stray_quote_matters_only_in_a_column_that_is_read():
    header = "from_agent,to_agent,loss,note\n"
    assert (
        expected_loss_of(write_text("a.csv", header + 's,i,100,"big" supplier\ni,t,150,\n')) == 250
    )
    with pytest.raises(InputError, match="line 2: a quote"):
        expected_loss_of(write_text("b.csv", header + '"s" one,i,100,\ni,t,150,\n'))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from_agent to_agent loss\na b 1\n", "separated by spaces"),
        ('"from" "to" "loss"\n"1" "a" "b" 1\n', "separated by spaces"),
        ('"from","to","loss"\n"1","a","b",1\n"2","b","c",2\n', "row.names=FALSE"),
    ],
)
def test_text_from_r_is_refused_for_its_real_cause(text, cause):
    Path("n.txt").write_text(text)
    assert cause in refusal("n.txt")


@pytest.mark.parametrize("written", [r'"Bolt 3\" Inc"', r"Bolt 3\" Inc"])
def test_a_quote_after_a_backslash_is_an_escape_only_when_vouched_for(written):
    write_edges(f"a,{written},1")
    with pytest.raises(InputError, match="--assume backslash-escapes"):
        read_edges("n.csv")
    assert read_edges("n.csv", "backslash-escapes") == [("a", 'Bolt 3" Inc', 1)]


def test_a_backslash_before_a_quote_can_be_meant():
    assert read_edges(write_edges(r"a,b\"c,1"), "literal-ids") == [("a", r"b\"c", 1)]
    assert read_edges(write_edges(r'a,"depot\",1')) == [("a", "depot\\", 1)]


@pytest.mark.parametrize("fast_from", [0, 1 << 60], ids=["fast", "careful"])
def test_both_readers_of_text_take_a_long_cell(validate, monkeypatch, fast_from):
    monkeypatch.setattr(delimited, "FAST_FROM_BYTES", fast_from)
    assert "1 event" in validate(f"{HEADER},note", f"a,b,1,{'x' * 140_000}", "b,c,2,y")


@pytest.mark.parametrize("start", ["sep=,\n", "\ufeffsep=;\r\n", '"sep=,"\n', "SEP=|\n"])
def test_excels_line_that_names_the_separator_is_no_row(cli, start):
    Path("members.csv").write_text(f"{start}party\ns\ni\n")
    networks = save("n.parquet", TRIANGLE)
    cli("run", f"--networks={networks}", "--members=members.csv", "--out=o", "--strict")
    assert table("o", "members")["party"].to_list() == ["i", "s"]


def test_the_separator_that_excels_line_names_is_used():
    Path("n.csv").write_text("sep=^\nfrom^to^loss\na,b^c;d^1\n")
    assert read_edges("n.csv") == [("a,b", "c;d", 1)]
    Path("bare.csv").write_text("sep=;\na;b;1\n")
    by_position = (("from_agent", "#1"), ("loss", "#3"), ("to_agent", "#2"))
    assert read_edges("bare.csv", columns=by_position) == [("a", "b", 1)]

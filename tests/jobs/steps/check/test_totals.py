"""Tables in which a row does not mean what its own columns say."""

from pathlib import Path
from random import Random

import openpyxl
import polars as pl
import pytest

from liability_jobs.steps.read.formats import cells, delimited
from tests import oracles
from tests.support import TRIANGLE, save, table

HEADER = "from_agent,to_agent,loss"


def text(name, *lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n")
    return name


@pytest.fixture
def validate(cli):
    """The log for a networks table with these lines."""

    def run(*lines, flags=(), code=0):
        return cli("validate", f"--networks={text('n.csv', *lines)}", *flags, code=code)

    return run


@pytest.mark.parametrize(
    "total",
    [
        "Mine Total,(blank),250",
        "Mine Ergebnis,(Leer),250",
        "Jumla Mine,(tupu),250",
        "Mine,Total,250",
        "Grand Total,(blank),290",
    ],
)
def test_the_totals_of_a_pivot_table_are_refused(validate, total):
    lines = HEADER, "Mine,Smelter,100", "Mine,Refinery,150", total, "Smelter,Shop,40"
    log = validate(*lines, code=2)
    assert "line 4" in log
    assert "is the sum of other rows" in log
    assert "may be totals" in validate(*lines, flags=["--assume=literal-ids"])


def test_correct_networks_of_small_whole_losses_hold_no_totals(validate):
    random, lines = Random(0), [f"network_id,{HEADER}"]
    for network in range(1500):
        for tail, head in oracles.random_graph(random, random.randint(3, 8)):
            lines.append(f"{network},Plant {tail},Plant {head},{random.randint(1, 3)}")
    assert "of other" not in validate(*lines)


@pytest.mark.parametrize(
    "lines",
    [
        ["Mine,a,1", "Mine,b,1", "Mine 2,Shop,2"],
        [f"{mine},{end}" for mine in "xyz" for end in ("a,10", "b,10", "c,20")],
    ],
)
def test_sums_that_chance_explains_are_not_refused(validate, lines):
    assert "The inputs are valid" in validate(HEADER, *lines)


def test_a_network_has_one_currency_across_files(cli):
    text("n/1.csv", f"{HEADER},currency", "a,b,900,EUR")
    text("n/2.csv", f"{HEADER},Währung", "a,c,15000,JPY")
    assert "EUR (n/1.csv, line 2) and in JPY" in cli("validate", "--networks=n", code=2)
    cli("validate", "--networks=n", "--ignore-column=currency", "--ignore-column=Währung")


def test_a_network_has_one_currency_across_tables(validate):
    text("s/currency=USD/1.csv", f"scenario_id,{HEADER}", "x,a,b,5")
    log = validate(f"{HEADER},currency", "a,b,9,EUR", flags=["--scenarios=s"], code=2)
    assert "has losses in EUR" in log


def test_two_networks_in_two_currencies_are_warned_of(validate):
    log = validate(f"network_id,{HEADER},ccy", "x,a,b,9,EUR", "x,b,c,9,€", "y,a,b,9,JPY")
    assert "several currencies" in log


@pytest.mark.parametrize("amount", ["5 BIL", "5 KGS", "M$ 5", "5 PCS"])
def test_a_magnitude_or_a_unit_is_refused(validate, amount):
    assert "--assume currency-codes" in validate(HEADER, f"a,b,{amount}", code=2)
    validate(HEADER, f"a,b,{amount}", flags=["--assume=currency-codes"])
    validate(HEADER, "a,b,5 RMB")


def two_claims(layout, invoices):
    """One cancellation twice, in the folder c."""
    claim = {"scenario_id": "flood", "from_agent": "a", "to_agent": "b", "loss": 500}
    rows = pl.DataFrame([claim | {"invoice": invoice} for invoice in invoices])
    Path("c").mkdir()
    if layout == "row groups":
        rows.write_parquet("c/1.parquet", row_group_size=1)
    elif layout == "files":
        rows[:1].write_csv("c/1.csv")
        rows[1:].write_parquet("c/2.parquet")
    else:
        for number, invoice in enumerate(invoices):
            save(f"c/invoice={invoice}/{number}.parquet", rows[:1].drop("invoice").to_dict())
    return "settle", f"--networks={text('n.csv', HEADER, 'a,b,1')}", "--cancellations=c", "--out=o"


@pytest.mark.parametrize("layout", ["row groups", "files", "folders"])
def test_two_invoices_are_not_one_claim(cli, monkeypatch, layout):
    monkeypatch.setattr("liability_jobs.steps.read.files.fingerprint._PIECE_ROWS", 1)
    command = two_claims(layout, ["A17", "A18"])
    assert "--ignore-column 'invoice'" in cli(*command, code=2)
    cli(*command, "--ignore-column=invoice")
    assert table("o", "ledger")["liability"].sum() == 500


@pytest.mark.parametrize(
    ("layout", "invoice"), [("row groups", "A17"), ("files", 17), ("files", 1.5), ("folders", 17)]
)
def test_one_invoice_twice_counts_once(cli, layout, invoice):
    assert "repeated identical rows" in cli(*two_claims(layout, [invoice, invoice]))
    assert table("o", "ledger")["liability"].sum() == 500


def test_other_tables_warn_of_the_column_that_tells_repeats_apart(validate):
    text("s.csv", f"scenario_id,{HEADER},memo", "x,a,b,5,one", "x,a,b,5,two")
    log = validate(f"{HEADER},order", "a,b,1,7", "a,b,1,8", flags=["--scenarios=s.csv"])
    assert "only in the column 'order'" in log
    assert "only in the column 'memo'" in log


def test_a_blank_means_as_above_across_batches(cli, validate, monkeypatch):
    monkeypatch.setattr(cells, "_BATCH_CELLS", 6)
    lines = HEADER, "a,b,1", ",c,2", ",d,3", ",e,4", ",f,5", "b,g,6", ",h,7"
    assert "--assume fill-down" in validate(*lines, code=2)
    cli("run", "--networks=n.csv", "--assume=fill-down", "--out=o")
    edges = table("o", "edge_risk").select("from_agent", "to_agent").rows()
    assert edges == [("a", "c")]
    assert table("o", "sources")["source"].to_list() == ["a"]


def test_a_hidden_row_is_read_unless_the_user_says_otherwise(cli):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), ("a", "b", 9), ("a", "c", 2)):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save("n.xlsx")
    assert "--assume visible-rows" in cli("run", "--networks=n.xlsx", "--out=all")
    cli("run", "--networks=n.xlsx", "--assume=visible-rows", "--out=shown")
    assert [table(out, "ledger")["liability"].sum() for out in ("all", "shown")] == [2, 9]


def test_a_hidden_column_is_warned_of_only_if_it_is_read(cli):
    book = openpyxl.Workbook()
    for row in (("from_agent", "to_agent", "note", "loss"), ("a", "b", "old", 9)):
        book.active.append(row)
    book.active.column_dimensions["C"].hidden = True
    book.save("n.xlsx")
    assert "hidden" not in cli("validate", "--networks=n.xlsx")
    book.active.column_dimensions.group("C", "D", hidden=True)
    book.save("n.xlsx")
    log = cli("run", "--networks=n.xlsx", "--out=o")
    assert "hidden columns, read like the others: 1 ('loss'" in log
    assert table("o", "ledger")["liability"].sum() == 9


@pytest.mark.parametrize("pasted", ["<b>Mine</b>&nbsp;", "\x1b[32mMine\x1b[0m", "Ｍｉｎｅ"])
def test_an_owners_row_for_an_agent_in_markup_is_a_slip(validate, pasted):
    Path("o.csv").write_text(f"agent,owner\n{pasted},Group\n", "utf-8")
    log = validate(HEADER, "Mine,Smelter,1", flags=["--owners=o.csv"], code=2)
    assert "did you mean 'Mine'" in log


def test_a_master_list_of_owners_is_read_but_a_slip_is_refused(validate):
    lines, owners = (HEADER, "Mine,Smelter,1"), ["--owners=o.csv"]
    text("o.csv", "agent,owner", "Mine,Group", "Bakery,Group")
    assert "not used: 1 ('Bakery'" in validate(*lines, flags=owners)
    text("o.csv", "agent,owner", "Mine,Group", "Smeltr,Group")
    assert "did you mean 'Smelter'" in validate(*lines, flags=owners, code=2)
    validate(*lines, flags=[*owners, "--assume=literal-ids"])


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["False,Mill,1"], "ids that look like a null"),
        (["a,Wire-mill,1", "Wire mill,b,2"], "'Wire mill' and 'Wire-mill'"),
    ],
)
def test_doubtful_ids_are_warned_of(validate, lines, warning):
    assert warning in validate(HEADER, *lines)


def test_empty_terms_are_warned_of(validate):
    flags = [f"--terms={text('t.csv', 'party,factor')}", "--rule=designed"]
    assert "the terms table is empty" in validate(HEADER, "a,b,1", flags=flags)


def test_a_web_page_is_called_one(cli):
    text("n.xls", "<html><body><table><tr><th>from_agent</th></tr></table></body></html>")
    assert "n.xls is HTML" in cli("validate", "--networks=n.xls", code=2)


@pytest.mark.parametrize("log", ["_delta_log/0.json", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("part", ["", "/day=1", "/day=1/p.parquet", "/*/*.parquet", "/day=1/p*"])
def test_part_of_a_lake_table_is_refused(cli, log, part):
    data = "t" if "delta" in log else "t/data"
    save(f"{data}/day=1/p.parquet", TRIANGLE)
    text(f"t/{log}", "{}")
    said = "log cannot be read" if data + part == "t" else "Delta, Hudi or Iceberg"
    assert said in cli("validate", f"--networks={data}{part}", code=2)
    cli("validate", f"--networks={data}/day=1", "--assume=finished-files")


@pytest.mark.parametrize("fast_from", [0, 1 << 60], ids=["fast", "careful"])
def test_both_readers_of_text_take_a_long_cell(validate, monkeypatch, fast_from):
    monkeypatch.setattr(delimited, "FAST_FROM_BYTES", fast_from)
    assert "1 event" in validate(f"{HEADER},note", f"a,b,1,{'x' * 140_000}", "b,c,2,y")


def test_a_backslash_and_a_quote_that_we_wrote_are_read_back(cli):
    save("m.parquet", {"id": ['a\\"b'], "c": [1.0]})
    cli("convert", "matrix", "m.parquet", "--out=n.csv")
    cli("run", "--networks=n.csv", "--out=o")
    assert table("o", "sources")["source"].to_list() == ['a\\"b']

"""Every sheet or file that may bear on a result is either used in the open, or warned of."""

from pathlib import Path

import pytest

from liability_jobs import propose
from tests.jobs.steps.read.quarry import (
    FROST,
    HEADER,
    NETWORKS,
    STRIKE,
    booked,
    frame,
    settle,
    warnings_of,
    write_book,
    write_csv,
)
from tests.support import manifest, table

POOL = {"networks": NETWORKS, "cancellations": [HEADER, *FROST]}
MORE = [HEADER, *STRIKE]
SHOCKS = [("source", "annual_rate"), ("Quarry", 0.1), ("Kiln", 0.5)]
OWNERS = [("agent", "owner"), ("Kiln", "Stone group"), ("Quarry", "Stone group")]
FEW = {"draws": 100, "spreads": [0.5]}


def settle_all(cli, inputs, *flags, code=0):
    flags = f"--inputs={inputs}", "--decimals=2", "--out=o", "--overwrite", *flags
    return cli("settle", *flags, code=code)


def as_folder(sheets):
    for name, rows in sheets.items():
        write_csv(f"pool/{name}.csv", rows)
    return "pool"


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_that_is_used_gets_a_warning(cli, state):
    def hide(book):
        book["members"].sheet_state = state

    def bill_of_kiln():
        return table("o", "ledger").filter(agent="Kiln")["liability"].item()

    write_book("pool.xlsx", POOL | {"members": [("party",), ("Quarry",), ("Paver",)]}, hide)
    settle_all(cli, "pool.xlsx")
    (warning,) = warnings_of()
    assert "the sheet 'members' is hidden, but is used" in warning
    assert bill_of_kiln() == 1900
    assert "members" not in settle_all(cli, "pool.xlsx", "--ignore-table=Members", "--strict")
    assert bill_of_kiln() == 900


@pytest.mark.parametrize("kind", ["workbook", "folder"])
@pytest.mark.parametrize(
    ("name", "rows", "likeness"),
    [
        ("cancellations (2)", MORE, "is named nearly like the cancellations"),
        ("Claims March", [("a", "b")], "is named nearly like the cancellations"),
        ("Member", [("Name",), ("Kiln",)], "is named nearly like the members"),
        ("March", [("Title",), *MORE], "has the columns of the cancellations"),
        ("Groups", OWNERS, "has the columns of the owners"),
    ],
)
def test_an_unused_part_that_may_be_a_table_gets_a_warning(cli, kind, name, rows, likeness):
    sheets = POOL | {name: rows}
    inputs = write_book("pool.xlsx", sheets) if kind == "workbook" else as_folder(sheets)
    settle_all(cli, inputs)
    (warning,) = warnings_of()
    assert name in warning
    assert likeness in warning
    assert booked() == 2700
    assert name not in settle_all(cli, inputs, f"--ignore-table={name}", "--strict")


def test_a_folders_parquet_files_workbooks_and_subfolders_are_looked_into(cli):
    as_folder(POOL)
    frame(MORE).write_parquet("pool/april.parquet")
    write_book("pool/may.xlsx", {"Notes": [("None",)], "Late": MORE})
    write_csv("pool/june/part-0.csv", MORE)
    Path("pool/july.csv").write_text("\n".join(";".join(map(str, row)) for row in MORE), "utf-16")
    settle_all(cli, "pool")
    names = [warning.split("'")[1] for warning in warnings_of()]
    assert names == ["april.parquet", "july.csv", "june", "may.xlsx"]


def test_parts_that_are_left_out_on_purpose_or_are_no_tables_get_none(cli):
    as_folder(POOL | {"shocks": SHOCKS, "scenarios": MORE, "notes": [("Ask Kiln",)], "late": MORE})
    Path("pool/broken.xlsx").write_bytes(b"PK\x03\x04")
    Path("pool/README.md").write_text("party\nKiln\n")
    cli("settle", "--inputs=pool", "--cancellations=pool/late.csv", "--out=pool/books", "--strict")
    assert booked("pool/books") == 1100
    settle_all(cli, "pool", "--cancellations=pool/late.csv", "--strict")


@pytest.mark.parametrize(
    ("rows", "state"), [(MORE, "visible"), (MORE, "hidden"), ([("Amount",), (1100,)], "visible")]
)
def test_a_second_sheet_of_claims_in_a_workbook_that_a_flag_names(cli, rows, state):
    def show(book):
        book["cancellations (2)"].sheet_state = state

    write_book("c.xlsx", POOL | {"cancellations (2)": rows, "Calculations": [("a",)]}, show)
    settle(cli, "c.xlsx")
    (warning,) = warnings_of()
    assert "the sheet 'cancellations (2)' is not read" in warning
    settle(cli, "c.xlsx", "--ignore-table=cancellations (2)", "--strict")
    settle(cli, "c.xlsx#cancellations", "--strict")
    assert booked() == 2700


@pytest.mark.parametrize("name", ["owners", "members"])
def test_a_blank_side_sheet_counts_as_absent(cli, name):
    settle_all(cli, write_book("plain.xlsx", POOL))
    without = table("o", "ledger")
    settle_all(cli, write_book("pool.xlsx", POOL | {name: [(" ",)]}))
    (warning,) = warnings_of()
    assert f"the sheet {name!r} is blank" in warning
    assert table("o", "ledger").equals(without)
    assert booked() == 2700


def test_blank_claims_are_still_an_error(cli):
    inputs = write_book("pool.xlsx", POOL | {"cancellations": []})
    assert "has no column" in settle_all(cli, inputs, code=2)


@pytest.mark.parametrize("title", ["Network", "Contracts"])
def test_a_proposal_uses_its_side_sheets_whatever_the_networks_sheet_is_called(title):
    sides = {"shocks": SHOCKS, "owners": OWNERS, "cancellations": MORE}
    named = propose(write_book("a.xlsx", {"networks": NETWORKS} | sides), "a", **FEW)
    other = propose(write_book("b.xlsx", {title: NETWORKS} | sides), "b", strict=True, **FEW)
    assert set(manifest("b/runs/view-0.5")["inputs"]) == {"networks", "shocks", "owners"}
    assert other.facts | {"out": None} == named.facts | {"out": None}


def test_a_proposal_from_a_folder_or_with_a_stray_sheet_drops_nothing_in_silence(cli):
    as_folder({"Network": NETWORKS, "shocks": SHOCKS, "claims": MORE})
    assert propose("pool", "a", strict=True, **FEW).facts["is_yearly"]
    Path("pool/Network.csv").rename("pool/contracts.csv")
    assert "call the file of contracts networks" in cli("propose", "pool", "--out=b", code=2)
    write_book("b.xlsx", {"Sheet1": NETWORKS, "Risks": SHOCKS})
    printed = cli("propose", "b.xlsx", "--out=b", "--strict", code=2)
    assert "the sheet 'Risks' is not used, but has the columns of the shocks table" in printed
    assert not Path("b").exists()


def test_our_own_output_among_the_inputs_is_no_stray_table(cli):
    as_folder(POOL)
    for _ in range(2):
        cli("settle", "--inputs=pool", "--out=pool/claims-march", "--strict")
        cli("propose", "pool", "--out=pool", "--draws=100", "--spreads=0.5", "--strict")
    assert warnings_of("pool/claims-march") == []


def test_a_hidden_sheet_of_contracts_beside_those_of_a_proposal_gets_a_warning(cli):
    def hide(book):
        book["More"].sheet_state = "hidden"

    write_book("b.xlsx", {"Contracts": NETWORKS, "More": NETWORKS}, hide)
    assert "the sheet 'More' is not read" in cli("propose", "b.xlsx", "--out=b", "--strict", code=2)


def test_a_proposal_from_one_sheet_warns_of_the_side_sheets_that_it_leaves(cli):
    write_book("b.xlsx", {"Contracts": NETWORKS, "shocks": SHOCKS})
    printed = cli("propose", "b.xlsx#Contracts", "--out=b", "--strict", code=2)
    assert "the sheet 'shocks' is not used, as only the sheet 'Contracts' was named" in printed
    assert propose("b.xlsx#Contracts", "b", strict=True, ignore_tables="shocks", **FEW).reference

"""Write small input tables as text or workbooks, and run a job on them."""

import gzip
from pathlib import Path

import openpyxl

from liability_jobs import run_tables
from tests.support import table

COLUMNS = ["from_agent", "to_agent", "loss"]
HEADER = "from_agent,to_agent,loss"
HEADER_LINE = HEADER + "\n"
TRIANGLE_ROWS = [("s", "i", 1), ("s", "t", 4), ("i", "t", 2)]


def write_edges(*lines, name="n.csv", header=HEADER):
    Path(name).write_text("\n".join([header, *lines, ""]))
    return name


def write_lines(name, *lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def write_text(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def expected_loss_of(networks, **options):
    return run_tables(networks, tables="comparison", **options)["comparison"]["expected_loss"].sum()


def write_cells(name, rows, separator=","):
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell or None for cell in row])
        book.save(name)
    else:
        text = "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()
        Path(name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    return name


def ledger_rows(out="o"):
    return table(out, "ledger").select("network_id", "agent", "liability").rows()


def write_sheets(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("n.xlsx")
    return "n.xlsx"


def networks_flag(*edges):
    lines = (",".join(map(str, edge)) for edge in [("from", "to", "loss"), *edges])
    Path("n.csv").write_text("\n".join(lines))
    return "--networks=n.csv"


def run_on_lines(cli, lines, *flags, code=0):
    return cli("run", f"--networks={write_lines('n.csv', *lines)}", *flags, "--out=o", code=code)

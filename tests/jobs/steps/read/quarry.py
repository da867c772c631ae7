"""A small chain with two disruptions, for the tests of what is read and what is not."""

from pathlib import Path

import openpyxl
import polars as pl

from tests.support import manifest, table

NETWORKS = [
    ("from_agent", "to_agent", "loss"),
    ("Quarry", "Kiln", 900),
    ("Quarry", "Paver", 1200),
    ("Kiln", "Builder", 2500),
    ("Kiln", "Yard", 2000),
    ("Paver", "Council", 150),
]
HEADER = ("scenario_id", "from_agent", "to_agent", "loss")
# The frost comes to 2,700, and the strike to 1,100.
FROST = [("frost", "Quarry", "Kiln", 800), ("frost", "Kiln", "Yard", 1900)]
STRIKE = [("strike", "Quarry", "Paver", 1000), ("strike", "Paver", "Council", 100)]
CLAIMS = [HEADER, *FROST, *STRIKE]


def with_column(rows, name, values):
    return [(*row, value) for row, value in zip(rows, [name, *values], strict=True)]


def frame(rows):
    return pl.DataFrame(rows[1:], list(rows[0]), orient="row")


def write_csv(name, rows):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


def write_book(name, sheets, change=None):
    """Write rows by their sheet's title. `change` may alter the workbook before it is saved."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(name)
    return name


def settle(cli, claims, *flags, code=0):
    """Settle claims on the chain into the folder o, and return what was printed."""
    given = f"--networks={write_csv('networks.csv', NETWORKS)}", f"--cancellations={claims}"
    return cli("settle", *given, "--decimals=2", "--out=o", "--overwrite", *flags, code=code)


def booked(out="o"):
    return table(out, "ledger")["liability"].sum()


def warnings_of(out="o"):
    return manifest(out)["warnings"]

"""Very large inputs are read or refused in bounded memory."""

import gzip
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import psutil

from tests.processes import client, finish, wait_until
from tests.support import TRIANGLE, save

MOST_BYTES = 550_000_000


def validate_in_bounded_memory(name, code):
    """What `validate` says. Its process is ended as soon as it grows too large."""
    with (
        open("said", "w") as said,
        client("validate", f"--networks={name}", stdout=said) as process,
    ):

        def has_ended():
            with suppress(psutil.NoSuchProcess):
                assert process.memory_info().rss < MOST_BYTES
            return process.poll() is not None

        wait_until(has_ended)
        return finish(process, code) + Path("said").read_text()


def write_bomb(header, starts, ending):
    """A small gzip file in which every row has the same long ending."""
    packed = gzip.compress(ending)
    rows = (gzip.compress(start.encode()) + packed for start in starts)
    Path("n.csv.gz").write_bytes(gzip.compress(header) + b"".join(rows))
    return "n.csv.gz"


def test_200_000_suppliers_of_one_buyer_validate(cli):
    count = 200_000
    suppliers = [f"s{k}" for k in range(count)]
    save("n", {"from_agent": suppliers, "to_agent": ["buyer"] * count, "loss": [1.0] * count})
    assert "valid: 1 network, 200,000 events" in cli("validate", "--networks=n")


def test_rows_padded_to_16_000_columns_are_read_in_bounded_memory():
    padding = b"," * 16_000 + b"\n"
    name = write_bomb(b"from,to,loss" + padding, (f"s{k},buyer,1" for k in range(4_000)), padding)
    assert "4,000 events" in validate_in_bounded_memory(name, 0)


def test_ids_of_100_kb_are_refused_in_bounded_memory():
    starts = (f"1,buyer,s{k}" for k in range(2_000))
    name = write_bomb(b"loss,to,from\n", starts, b"x" * 100_000 + b"\n")
    assert "over 1,024 bytes long" in validate_in_bounded_memory(name, 2)


def test_whole_columns_that_are_merged_are_read_in_bounded_memory():
    book = openpyxl.Workbook()
    book.active.append(list(TRIANGLE))
    for row in zip(*TRIANGLE.values(), strict=True):
        book.active.append(row)
    book.save("plain.xlsx")
    columns = map(openpyxl.utils.get_column_letter, range(5, 85))
    merges = "".join(f'<mergeCell ref="{column}1:{column}1048576"/>' for column in columns)
    ending = f"</sheetData><mergeCells>{merges}</mergeCells>".encode()
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("n.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", ending))
    assert "valid: 1 network, 1 event" in validate_in_bounded_memory("n.xlsx", 0)

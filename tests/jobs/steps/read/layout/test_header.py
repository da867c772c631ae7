"""Every row of every file is read, or is counted in a message that says why not."""

import gzip
import random
import re
from collections import Counter
from pathlib import Path

import openpyxl
import pytest
from fsspec.implementations.local import LocalFileSystem

from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint
from liability_jobs.steps.read.raw import NOT_OURS
from liability_jobs.steps.read.table import Reader
from tests.support import TRIANGLE, manifest, save, table

HEADER = ["from_agent", "to_agent", "loss"]


def write(name, rows, separator=","):
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell or None for cell in row])
        book.save(name)
    else:
        text = "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()
        Path(name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    return name


def read(name, **flags):
    """The usable edges of a networks table, and all that was said of it."""
    findings, reading = Findings(), Reading(**flags)
    (file,) = fingerprint(discover(name, reading, findings))
    reader = Reader(INPUTS["networks"].for_flags([]), reading, None, "default", findings)
    rows = reader.whole(file.pieces)
    tails, heads, losses = rows.ids["from_agent"], rows.ids["to_agent"], rows.amounts["loss"]
    edges = [(tails.text(k), heads.text(k), losses[k]) for k in rows.usable.nonzero()[0]]
    return edges, findings


def bills(out="o"):
    return table(out, "ledger").select("network_id", "agent", "liability").rows()


@pytest.mark.parametrize("name", ["n.csv", "n.xlsx"])
def test_data_above_the_header_is_refused_unless_it_is_called_a_title(name):
    write(name, [["Budget", "year", 2031], HEADER, ["a", "b", 7]])
    edges, findings = read(name)
    assert edges == []
    assert re.search("1 looks like data.*--assume header-row", str(findings.error()))
    edges, findings = read(name, assumed=("header-row",))
    assert edges == [("a", "b", 7)]
    assert findings.warning_counts == {"rows above the header, not read": 1}


def test_a_sorted_file_does_not_lose_the_scenario_above_its_header(cli):
    write("s.csv", [["fire", "s", "i", 900], ["scenario_id", *HEADER], ["storm", "s", "i", 2]])
    said = cli("run", f"--networks={save('n', TRIANGLE)}", "--scenarios=s.csv", "--out=o", code=2)
    assert "s.csv, line 1 looks like data" in said


@pytest.mark.parametrize("name", ["n.csv", "n.xlsx"])
def test_the_advice_for_a_file_with_no_header_keeps_every_row(name):
    write(name, [["a", "b", 1, ""], ["b", "c", 2, "checked"], ["c", "d", 4, ""]])
    message = str(read(name)[1].error())
    assert "no header" in message
    advised = tuple(re.findall(r"--column '([\w.]+)=(#\d)'", message))
    assert read(name, columns=advised)[0] == [("a", "b", 1), ("b", "c", 2), ("c", "d", 4)]


def test_a_row_of_data_is_not_taken_for_the_header_because_flags_name_its_cells():
    write("n.csv", [["a", "b", 1], ["b", "c", 2]])
    edges, findings = read("n.csv", columns=(("from_agent", "a"), ("to_agent", "b")))
    assert edges == []
    assert "no header" in str(findings.error())


@pytest.mark.parametrize(
    ("given", "closed"),
    [("n", "network_id=b"), ("n", "deep"), ("n/*/*/*.parquet", "deep"), ("n/**", "network_id=b")],
)
def test_a_folder_that_cannot_be_listed_stops_the_run(cli, monkeypatch, given, closed):
    save("n/network_id=a/open/0.parquet", TRIANGLE)
    save("n/network_id=b/deep/0.parquet", TRIANGLE)
    listing = LocalFileSystem.ls

    def guarded(self, path, *arguments, **options):
        if Path(path).name == closed:
            raise PermissionError(13, "Permission denied", path)
        return listing(self, path, *arguments, **options)

    monkeypatch.setattr(LocalFileSystem, "ls", guarded)
    assert f"{closed} cannot be listed" in cli("run", f"--networks={given}", "--out=o", code=1)
    assert not Path("o/_SUCCESS").exists()


@pytest.mark.parametrize("order", [1, -1])
def test_networks_that_disagree_on_the_decimal_mark_are_not_skipped_one_by_one(cli, order):
    others = [["east", "a", "b", "0.5"], ["west", "a", "b", "7,5"]][::order]
    write("n.csv", [["network_id", *HEADER], ["good", "a", "b", "3.125"], *others], ";")
    assert "use one style" in cli("run", "--networks=n.csv", "--on-error=skip", "--out=o", code=2)


def test_a_skipped_network_does_not_decide_the_decimal_mark_of_another(cli):
    rows = [["good", "a", "b", "3.125"], ["loop", "a", "a", "7,5"]]
    write("n.csv", [["network_id", *HEADER], *rows], ";")
    given = "run", "--networks=n.csv", "--on-error=skip", "--out=o"
    assert "pass --decimal-mark" in cli(*given, code=2)
    cli(*given, "--decimal-mark=comma", code=3)
    assert bills() == [("good", "a", 3125)]


@pytest.mark.parametrize(
    ("stray", "flags", "booked"),
    [
        ("harbuor", [], {"inland": 5}),
        ("harbuor", ["--assume=retired-networks"], {"harbour": 30, "inland": 5}),
        ("closed-2019", [], {"harbour": 30, "inland": 5}),
    ],
)
def test_a_network_is_left_out_with_a_row_that_misspells_it(cli, stray, flags, booked):
    edges = [["harbour", "a", "b"], ["harbour", "b", "c"], ["inland", "x", "y"]]
    write("n.csv", [["network_id", *HEADER[:2]], *edges])
    cancelled = [
        [stray, 1, "a", "b", 700],
        ["harbour", 1, "b", "c", 30],
        ["inland", 1, "x", "y", 5],
    ]
    write("c.csv", [["network_id", "scenario_id", *HEADER], *cancelled])
    given = "--networks=n.csv", "--cancellations=c.csv", "--on-error=skip", "--out=o"
    cli("settle", *given, *flags, code=3)
    assert {network: amount for network, _, amount in bills()} == booked
    assert set(table("o", "rejects")["network_id"]) == {stray, "harbour"} - set(booked)


def test_repeated_lists_of_tables_are_joined(cli):
    lists = "--tables=ledger,sources", "--tables=weights"
    cli("run", f"--networks={save('n', TRIANGLE)}", *lists, "--out=o")
    assert set(manifest("o")["tables"]) == {"ledger", "sources", "weights"}


def test_a_printed_list_is_read_between_its_rules():
    lines = ["Open orders", "-" * 24, "|Supplier|Customer|Loss|", "|" + "-" * 22 + "|"]
    lines += ["|a    |b    | 2.040,25 |", "|b    |c    |     6,00 |", "-" * 24]
    Path("n.csv").write_text("\n".join(lines))
    edges, findings = read("n.csv")
    assert edges == [("a", "b", 2040.25), ("b", "c", 6)]
    assert findings.warning_counts == {
        "rows above the header, not read": 2,
        "ruled lines, not read": 2,
    }


# Rows that are no edge, by the message that must count them. The last column is not ours.
UNTIDY = {
    "ruled lines, not read": ["-----", "---", "---", "---"],
    "repeats of the header, not read": ["FROM_AGENT", "To_Agent", "loss", "remark"],
    NOT_OURS: ["", "", "", "see the annex"],
    "null id": ["Total", "", 99, ""],
}


@pytest.mark.parametrize("name", ["n.csv", "n.csv.gz", "n.xlsx"])
def test_rows_in_are_rows_used_plus_rows_reported(name):
    for seed in range(30):
        draw = random.Random(seed)
        titles = [["Contracts in force"]] * draw.randrange(3)
        edges = [(f"f{k}", f"f{k + 1}", draw.randint(1, 999)) for k in range(draw.randint(1, 25))]
        kinds = draw.choices(list(UNTIDY), k=draw.randrange(12))
        body = [[*edge, draw.choice(["", "ok"])] for edge in edges] + [UNTIDY[k] for k in kinds]
        below = [*body, *[[""] * 4] * draw.randrange(3)]
        draw.shuffle(below)
        write(name, [*titles, [*HEADER, "remark"], *below], draw.choice(",;\t|"))

        used, findings = read(name)
        reported = Counter(findings.warning_counts) + Counter(findings.counts)
        assert len(used) + reported.total() == len(titles) + len(body), seed
        assert sorted(used) == sorted(edges), seed
        assert reported == Counter(kinds + ["rows above the header, not read"] * len(titles)), seed

"""Finding the header. Every other row is read, or is counted in a message that says why not."""

import random
import re
from collections import Counter
from pathlib import Path

import pytest

from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint
from liability_jobs.steps.read.raw import NOT_OURS
from liability_jobs.steps.read.table import Reader
from tests.jobs.input_files import COLUMNS, write_cells
from tests.support import TRIANGLE, save


def read_with_findings(name, **flags):
    """The usable edges of a networks table, and all that was said of it."""
    findings = Findings()
    reading = Reading(**flags)
    (file,) = fingerprint(discover(name, reading, findings))
    reader = Reader(INPUTS["networks"].for_flags([]), reading, None, "default", findings)
    rows = reader.whole(file.pieces)
    tails = rows.ids["from_agent"]
    heads = rows.ids["to_agent"]
    losses = rows.amounts["loss"]
    edges = [(tails.text(k), heads.text(k), losses[k]) for k in rows.usable.nonzero()[0]]
    return edges, findings


@pytest.mark.parametrize("name", ["n.csv", "n.xlsx"])
def test_data_above_the_header_is_refused_unless_it_is_called_a_title(name):
    write_cells(name, [["Budget", "year", 2031], COLUMNS, ["a", "b", 7]])
    edges, findings = read_with_findings(name)
    assert edges == []
    assert re.search("1 looks like data.*--assume header-row", str(findings.error()))
    edges, findings = read_with_findings(name, assumed=("header-row",))
    assert edges == [("a", "b", 7)]
    assert findings.warning_counts == {"rows above the header, not read": 1}


def test_a_sorted_file_does_not_lose_the_scenario_above_its_header(cli):
    write_cells(
        "s.csv", [["fire", "s", "i", 900], ["scenario_id", *COLUMNS], ["storm", "s", "i", 2]]
    )
    said = cli("run", f"--networks={save('n', TRIANGLE)}", "--scenarios=s.csv", "--out=o", code=2)
    assert "s.csv, line 1 looks like data" in said


@pytest.mark.parametrize("name", ["n.csv", "n.xlsx"])
def test_the_advice_for_a_file_with_no_header_keeps_every_row(name):
    write_cells(name, [["a", "b", 1, ""], ["b", "c", 2, "checked"], ["c", "d", 4, ""]])
    message = str(read_with_findings(name)[1].error())
    assert "no header" in message
    advised = tuple(re.findall(r"--column '([\w.]+)=(#\d)'", message))
    assert read_with_findings(name, columns=advised)[0] == [
        ("a", "b", 1),
        ("b", "c", 2),
        ("c", "d", 4),
    ]


def test_a_row_of_data_is_not_taken_for_the_header_because_flags_name_its_cells():
    write_cells("n.csv", [["a", "b", 1], ["b", "c", 2]])
    edges, findings = read_with_findings("n.csv", columns=(("from_agent", "a"), ("to_agent", "b")))
    assert edges == []
    assert "no header" in str(findings.error())


def test_a_printed_list_is_read_between_its_rules():
    lines = ["Open orders", "-" * 24, "|Supplier|Customer|Loss|", "|" + "-" * 22 + "|"]
    lines += ["|a    |b    | 2.040,25 |", "|b    |c    |     6,00 |", "-" * 24]
    Path("n.csv").write_text("\n".join(lines))
    edges, findings = read_with_findings("n.csv")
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
        write_cells(name, [*titles, [*COLUMNS, "remark"], *below], draw.choice(",;\t|"))

        used, findings = read_with_findings(name)
        reported = Counter(findings.warning_counts) + Counter(findings.counts)
        assert len(used) + reported.total() == len(titles) + len(body), seed
        assert sorted(used) == sorted(edges), seed
        assert reported == Counter(kinds + ["rows above the header, not read"] * len(titles)), seed
